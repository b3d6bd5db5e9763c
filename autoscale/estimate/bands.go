package estimate

import (
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry/histogram"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// band is what servers did with some numbers of requests in flight, and how the requests fared whose arrival made it so many.
type band struct {
	completions, seconds, requestSeconds float64
	arrivals, stays                      float64
	times                                histogram.Coarse
}

func (b band) rate() float64     { return b.completions / b.seconds }
func (b band) inFlight() float64 { return b.requestSeconds / b.seconds }

// meanStay takes the longer of two means that err low. The first counts arrivals whose stays have yet
// to end, which are most of those at the top as a line builds up. The second may end at a first byte.
func (b band) meanStay() float64 { return max(b.stays/b.arrivals, b.times.Mean()) }

func (b *band) add(other band) {
	b.completions += other.completions
	b.seconds += other.seconds
	b.requestSeconds += other.requestSeconds
	b.arrivals += other.arrivals
	b.stays += other.stays
	b.times.Merge(other.times)
}

// bands is keyed by the [telemetry.Band] of the other requests in flight.
type bands map[int]*band

func (bs bands) at(others int) *band {
	key := telemetry.Band(others)
	if bs[key] == nil {
		bs[key] = &band{}
	}
	return bs[key]
}

func (bs bands) add(levels curve, times map[int]histogram.Coarse) {
	for n, level := range levels {
		if level.Stays > 0 || level.Arrivals > level.Sheds {
			b := bs.at(n)
			b.arrivals, b.stays = b.arrivals+float64(level.Arrivals)-float64(level.Sheds), b.stays+level.Stays
		}
		if n > 0 && level.Seconds > 0 {
			bs.at(n - 1).add(band{completions: float64(level.Completions), seconds: level.Seconds, requestSeconds: float64(n) * level.Seconds})
		}
	}
	for found, more := range times {
		bs.at(max(found, 0)).times.Merge(more)
	}
}

// rows joins neighbouring bands until each has the given completions, and half as many response
// times. What is left at the top joins the row below.
func rows(fewest float64, windows ...bands) []band {
	all := bands{}
	for _, window := range windows {
		for key, b := range window {
			all.at(key).add(*b)
		}
	}
	var joined []band
	var open band
	for _, key := range slices.Sorted(maps.Keys(all)) {
		// A backlog has few requests at each of many counts, so rows are also kept an eighth apart.
		open.add(*all[key])
		apart := len(joined) == 0 || open.inFlight() >= max(1.125*joined[len(joined)-1].inFlight(), joined[len(joined)-1].inFlight()+0.99)
		if open.completions >= fewest && float64(open.times.Count()) >= fewest/2 && open.arrivals > 0 && apart {
			joined, open = append(joined, open), band{}
		}
	}
	if len(joined) > 0 {
		joined[len(joined)-1].add(open)
	}
	return joined
}

// shares are closest in the tail, where targets lie.
var shares = []float64{0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99, 0.995, 0.999, 1}

// quantile takes a share that a target can name.
func quantile(level predictor.Level, share float64) float64 {
	i, _ := slices.BinarySearch(shares, share)
	return level.Times[i]
}

// levels smooths the rows into those of a profile.
func levels(rows []band) []predictor.Level {
	result := make([]predictor.Level, len(rows))
	counted := rows
	usual, backlog := splitBacklog(rows)
	rows = slices.Concat(flatter(usual), backlog)
	// Completions lag while a backlog grows and lead while it drains, so only its whole gives a true rate.
	for i := len(usual); i < len(rows); i++ {
		rows[i].completions = total(backlog).rate() * rows[i].seconds
	}
	// No request is faster for having company, so rows that say so are pooled. A few long requests can make any one row seem slow.
	paces := isotonic(rows, func(b band) float64 { return b.requestSeconds / b.completions })
	stays := isotonic(rows, func(b band) float64 { return b.times.Mean() })
	for i, row := range rows {
		inFlight := max(int(math.Round(row.inFlight())), 1)
		if i > 0 {
			inFlight = max(inFlight, result[i-1].InFlight+1)
		}
		level := predictor.Level{InFlight: inFlight, Rate: paces[i].completions / paces[i].requestSeconds * row.inFlight(), Mean: stays[i].meanStay(), Times: make([]float64, len(shares))}
		for j, share := range shares {
			level.Times[j] = min(stays[i].times.Quantile(share), predictor.MaxDuration.Seconds())
		}
		result[i] = level
	}
	// Once the curve is flat, the request in service is partly done when another arrives, so the stays too are short by up to
	// half a service. The counts' excess says how far that holds.
	if first := flatten(result, rows); first < len(rows)-1 {
		top := total(rows[first:])
		excess := max(total(counted[first:]).completions/top.completions-1, 0)
		capacity := result[len(rows)-1].Rate * (1 - min(0.5/top.inFlight(), excess/2))
		for i := range result {
			result[i].Rate = min(result[i].Rate, capacity)
		}
	}
	return result
}

// splitBacklog sets apart the rows from which requests stay far longer than at the lightest.
func splitBacklog(rows []band) (usual, backlog []band) {
	// A line that long is well past any knee.
	const slowdown = 4
	if at := slices.IndexFunc(rows, func(row band) bool { return row.meanStay() > slowdown*rows[0].meanStay() }); at > 0 {
		return rows[:at], rows[at:]
	}
	return rows, nil
}

// flatter chooses between two measures of the rate, each of which can rise too steeply and so overstate the capacity.
//
// Counted completions are exact for a server that shares itself. But where requests of like sizes wait in line,
// a rare count lasts only for what is left of one service (the inspection paradox), and seems up to twice as fast.
// There the arrival theorem does better: the rate at n is n over the stay of a request that makes it n.
func flatter(rows []band) []band {
	inFlight, excess, weights := make([]float64, len(rows)), make([]float64, len(rows)), make([]float64, len(rows))
	byStays := slices.Clone(rows)
	for i, row := range rows {
		if !(row.stays > 0) {
			return rows
		}
		byStays[i].completions = row.requestSeconds / row.meanStay()
		inFlight[i], excess[i], weights[i] = math.Log(row.inFlight()), math.Log(row.completions/byStays[i].completions), row.completions
	}
	if len(rows) > 1 && stat.Covariance(inFlight, excess, weights) > 0 {
		return byStays
	}
	return rows
}

// flatten pools rows whose rate falls. At the top it also pools a rise that may be chance, since the last rate is the capacity.
// It returns the first row of that top.
func flatten(result []predictor.Level, rows []band) int {
	smoothed := make([]band, len(rows))
	for i, row := range rows {
		smoothed[i] = band{completions: result[i].Rate * row.seconds, seconds: row.seconds}
	}
	top, first := smoothed[len(rows)-1], len(rows)-1
	for ; first > 0; first-- {
		const sure = 1.5 // standard deviations
		below := smoothed[first-1]
		if (count{events: below.completions, exposure: below.seconds}).rise(count{events: top.completions, exposure: top.seconds}) > sure {
			break
		}
		top.add(below)
	}
	for i := first; i < len(rows); i++ {
		smoothed[i].completions = top.rate() * smoothed[i].seconds
	}
	for i, pool := range isotonic(smoothed, band.rate) {
		result[i].Rate = pool.rate()
	}
	return first
}

// isotonic pools adjacent rows until a figure never falls from one to the next. It returns the pool of each row.
func isotonic(rows []band, figure func(band) float64) []band {
	var pooled []band
	var starts []int
	for i, row := range rows {
		var pool band
		start := i
		for pool.add(row); start > 0 && figure(pooled[start-1]) > figure(pool); starts = starts[:len(starts)-1] {
			pool.add(pooled[start-1])
			start = starts[len(starts)-1]
		}
		pooled, starts = append(pooled[:start], slices.Repeat([]band{pool}, i+1-start)...), append(starts, start)
	}
	return pooled
}
