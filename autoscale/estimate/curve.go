package estimate

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

// curve is a server's completion rate by its requests in flight. With n in flight, parallelism c
// and service time S, the rate is min(n, c)/S.
type curve []telemetry.Level

func (c curve) plus(other curve) curve {
	total := telemetry.Service{Levels: c}
	total.Merge(telemetry.Service{Levels: other})
	return total.Levels
}

func curveOf(services []telemetry.Service) (total curve) {
	for _, service := range services {
		total = total.plus(service.Levels)
	}
	return total
}

// failedQuickly returns the time of the requests that didn't finish, and whether that was too little to have been a request's work.
func failedQuickly(services []telemetry.Service, usual time.Duration) (seconds float64, quick bool) {
	var unfinished, finished, served float64
	for _, service := range services {
		for _, level := range service.Levels {
			seconds, unfinished = seconds+level.Stays, unfinished+float64(level.Unfinished)
		}
		for _, times := range service.Times {
			finished, served = finished+float64(times.Count()), served+times.Mean()*float64(times.Count())
		}
	}
	seconds -= served
	return seconds, unfinished > 0 && 4*seconds < unfinished*cmp.Or(usual.Seconds(), served/max(finished, 1), math.Inf(1))
}

func (c curve) completions() float64 { return c.between(0, len(c)).completions }

// between sums the levels from one up to another.
func (c curve) between(from, to int) (sum band) {
	for _, level := range c[min(from, len(c)):max(min(to, len(c)), min(from, len(c)))] {
		sum.completions, sum.seconds = sum.completions+float64(level.Completions), sum.seconds+level.Seconds
	}
	return sum
}

// gained is the rise in the requests in flight.
func (c curve) gained() (requests float64) {
	for _, level := range c {
		requests += float64(level.Arrivals) - float64(level.Sheds) - float64(level.Completions)
	}
	return requests
}

// departures counts an unfinished request's end as a completion, so that its work counts once. Beyond the
// parallelism some are given up while they wait, having had no service. So there, only as large a share counts as below it.
func (c curve) departures(parallelism int) curve {
	var finished, unfinished float64
	all := slices.Clone(c)
	for n, level := range c {
		if n <= parallelism {
			finished, unfinished = finished+float64(level.Completions), unfinished+float64(level.Unfinished)
			all[n].Completions += level.Unfinished
		} else if level.Unfinished > 0 && finished > 0 {
			all[n].Completions += min(level.Unfinished, uint64(math.Ceil(float64(level.Completions)*unfinished/finished)))
		}
	}
	return all
}

// work is the seconds of service given. Over the completions, it is the most likely S for that parallelism.
func (c curve) work(parallelism int) float64 {
	var work float64
	for inFlight, level := range c {
		work += level.Seconds * float64(min(inFlight, parallelism))
	}
	return work
}

// requestSeconds is the time that requests have spent at the servers.
func (c curve) requestSeconds() float64 { return c.work(math.MaxInt) }

// swampedSlowdown is how many times their service requests must take for a backlog to be the cause.
const swampedSlowdown = 8

// swamped says that the servers hold a backlog, in which the requests that finish are no fair sample.
func (c curve) swamped(parallelism int) bool {
	return c.requestSeconds() > swampedSlowdown*c.work(parallelism)
}

// likelihoods returns, for each parallelism from 1 to the highest level seen, the log-likelihood
// of the completions as Poisson counts, less a constant.
func (c curve) likelihoods() []float64 {
	var secondsAbove, completionsAbove float64
	for _, level := range c[1:] {
		secondsAbove += level.Seconds
		completionsAbove += float64(level.Completions)
	}
	total := completionsAbove
	var work, logRatesBelow float64
	likelihoods := make([]float64, len(c)-1)
	for n := 1; n < len(c); n++ {
		work += secondsAbove
		logRate := math.Log(float64(n))
		likelihoods[n-1] = logRatesBelow + completionsAbove*logRate - total*math.Log(work)
		secondsAbove -= c[n].Seconds
		completionsAbove -= float64(c[n].Completions)
		logRatesBelow += float64(c[n].Completions) * logRate
	}
	return likelihoods
}

// evidence holds a log-likelihood for each parallelism from 1. The last stands for all higher ones too.
//
// It sums short batches, each with a service time of its own. In one long curve, an app that
// slowed down, and so came to hold more requests, would look as if it had run out of parallelism.
type evidence []float64

const (
	// ruledOut is how far below the best a parallelism must be: about 3,000 times less likely.
	ruledOut = 8
	// doubtful is the same for about 7 times less likely.
	doubtful = 2
	// loudest is the most that one batch can say against a parallelism, in case the app changed within it.
	loudest = 6
	// fading is what is left of the evidence after each batch.
	fading = 0.998
)

// unbounded is the most parallelism when the curve never flattens.
const unbounded = math.MaxInt

func (e evidence) plus(batch curve) evidence {
	if !(batch.work(1) > 0) {
		return e
	}
	likelihoods := batch.likelihoods()
	if slices.ContainsFunc(likelihoods, math.IsNaN) {
		return e
	}
	if len(e) == 0 {
		e = evidence{0}
	}
	for len(e) < len(likelihoods) {
		e = append(e, e[len(e)-1])
	}
	best := slices.Max(likelihoods)
	// A batch that never went beyond the likeliest parallelism is no reason to doubt what is known of higher ones.
	likeliest := slices.Index(e, slices.Max(e)) + 1
	wentBeyond := slices.ContainsFunc(batch[min(likeliest+1, len(batch)):], func(l telemetry.Level) bool { return l.Seconds > 0 })
	for i := range e {
		if wentBeyond || i < likeliest {
			e[i] *= fading
		}
		e[i] += max(likelihoods[min(i, len(likelihoods)-1)]-best, -loudest)
	}
	return e
}

// bounds returns the least and the most parallelism that fit within a margin of the best.
func (e evidence) bounds(margin float64) (least, best, most int) {
	if len(e) == 0 {
		return 1, 1, unbounded
	}
	highest := slices.Max(e)
	for i, likelihood := range e {
		if likelihood >= highest-margin {
			most = i + 1
			if least == 0 {
				least = most
			}
		}
	}
	if most == len(e) {
		most = unbounded
	}
	return least, slices.Index(e, highest) + 1, most
}

// workers returns the size of a fixed pool of workers, if the order of completions shows one: no
// request finishes from a later place than that. Unlike the curve, this holds whatever the sizes.
func (c curve) workers() (int, bool) {
	// The app's order may differ a little from the sidecar's, when requests arrive together.
	const fewestMissing, tolerated = 30, 0.15
	var chances, beyond float64
	workers := 0
	for place := min(len(c)-1, telemetry.MostPlaces); place >= 1; place-- {
		// Were any request as likely to finish next as another, each place would have had so many chances.
		nextChances, seen := chances, float64(c[place].Places)
		chances += float64(c[place].Completions) / float64(place)
		if missing := seen * nextChances / chances; missing >= fewestMissing && beyond < tolerated*missing {
			workers = place
		}
		beyond += seen
	}
	return workers, workers > 0 && c.delaysArrivalsAt(workers)
}

// delaysArrivalsAt tells a line from requests that keep their order only because their sizes are alike.
func (c curve) delaysArrivalsAt(workers int) bool {
	earlyStays, early := c[:workers].stays()
	lateStays, late := c[workers : workers+1].stays()
	// Behind equal requests, the wait for the first free worker is 1/(workers+1) of a service time.
	return lateStays/late > earlyStays/early*(1+0.5/float64(workers+1))
}

// stays returns the seconds that the requests which arrived at these levels took, and their number.
func (c curve) stays() (seconds, arrivals float64) {
	for _, level := range c {
		seconds += level.Stays
		arrivals += float64(level.Arrivals) - float64(level.Sheds)
	}
	return seconds, arrivals
}
