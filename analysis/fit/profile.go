package fit

import (
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

// timelines holds each pod's visits in order of their starts, with the number that each found in flight.
//
// Given a parallelism and a discipline, starts and ends fix how much of each duration was work. The right pair is the one
// under which a request's work has nothing to do with how many it found on its pod.
type timelines struct {
	visits []visit
	found  []int
	// pods has the places of each pod's visits.
	pods [][]int
	// group is the same for the visits of one route at about one rate, whose work is taken to be alike. It is -1 for those that tell nothing.
	group  []int
	groups int
	// most is the most that were in flight on a pod.
	most int
}

func newTimelines(visits []visit, l levels) *timelines {
	type key struct {
		class *class
		level int
	}
	const rateLevels = 5
	tl := &timelines{visits: visits, found: make([]int, len(visits)), group: make([]int, len(visits))}
	pods, groups, highest := map[podID][]int{}, map[key]int{}, slices.Max(l.Rates)
	for i, v := range visits {
		if pods[v.pod], tl.group[i] = append(pods[v.pod], i), -1; !v.telling {
			continue
		}
		k := key{v.class, min(int(rateLevels*l.rate(v.at)/highest), rateLevels-1)}
		if _, seen := groups[k]; !seen {
			groups[k] = len(groups)
		}
		tl.group[i] = groups[k]
	}
	tl.groups = len(groups)
	for _, id := range slices.Sorted(maps.Keys(pods)) {
		tl.pods = append(tl.pods, pods[id])
		tl.eachStart(pods[id], func(i int, ends []float64) {
			if tl.found[i] = len(ends); visits[i].telling {
				tl.most = max(tl.most, len(ends)+1)
			}
		})
	}
	return tl
}

// eachStart gives each of a pod's visits the ends of those in flight at its start, soonest first.
func (tl *timelines) eachStart(pod []int, yield func(i int, ends []float64)) {
	var ends []float64
	for _, i := range pod {
		v := tl.visits[i]
		for len(ends) > 0 && ends[0] <= v.start {
			ends = ends[1:]
		}
		yield(i, ends)
		place, _ := slices.BinarySearch(ends, v.end)
		ends = slices.Insert(ends, place, v.end)
	}
}

// work returns the seconds of work in each visit. An error in the times may make one negative.
func (tl *timelines) work(parallelism int, discipline predictor.Discipline) []float64 {
	work := make([]float64, len(tl.visits))
	for _, pod := range tl.pods {
		if discipline == predictor.PS {
			tl.shared(pod, float64(parallelism), work)
			continue
		}
		tl.eachStart(pod, func(i int, ends []float64) {
			begins := tl.visits[i].start
			if len(ends) >= parallelism {
				begins = ends[len(ends)-parallelism]
			}
			work[i] = tl.visits[i].end - begins
		})
	}
	return work
}

// shared follows the service that any request in flight has attained.
func (tl *timelines) shared(pod []int, parallelism float64, work []float64) {
	var now, attained float64
	var flying []int
	advance := func(to float64) {
		attained, now = attained+(to-now)*min(1, parallelism/float64(len(flying))), to
	}
	landBy := func(to float64) {
		for ; len(flying) > 0 && tl.visits[flying[0]].end <= to; flying = flying[1:] {
			advance(tl.visits[flying[0]].end)
			work[flying[0]] += attained
		}
	}
	for _, i := range pod {
		v := tl.visits[i]
		landBy(v.start)
		advance(v.start)
		work[i] = -attained
		place, _ := slices.BinarySearchFunc(flying, v.end, func(j int, end float64) int { return int(math.Copysign(1, tl.visits[j].end-end)) })
		flying = slices.Insert(flying, place, i)
	}
	landBy(math.Inf(1))
}

type moments struct{ n, sum, squares float64 }

func (m *moments) add(x float64)    { m.n, m.sum, m.squares = m.n+1, m.sum+x, m.squares+x*x }
func (m moments) mean() float64     { return m.sum / m.n }
func (m moments) variance() float64 { return max(m.squares/m.n-m.mean()*m.mean(), 0) }

// dependence is the chi-squared statistic of an analysis of variance: of work, by the number found in flight.
func (tl *timelines) dependence(work []float64) (chiSquared float64) {
	// Logs round to a millisecond, and a smaller difference means nothing.
	const rounding = 1e-3
	groups := make([]moments, tl.groups)
	for i, g := range tl.group {
		if g >= 0 {
			groups[g].add(work[i])
		}
	}
	bins := make([]moments, binOf(tl.most)+1)
	for i, g := range tl.group {
		if g >= 0 {
			bins[binOf(tl.found[i])].add((work[i] - groups[g].mean()) / math.Sqrt(groups[g].variance()+rounding*rounding))
		}
	}
	for _, bin := range bins {
		chiSquared += bin.sum * bin.sum / max(bin.n, 1)
	}
	return chiSquared
}

// binOf keeps small numbers apart, and gives each doubling of larger ones eight bins.
func binOf(found int) int {
	if found < 16 {
		return found
	}
	return int(8*math.Log2(float64(found))) - 16
}

// overtaking is the share of the waiting in line that is impossible, since the request had ended by then.
func (tl *timelines) overtaking(parallelism int) float64 {
	var impossible, waiting float64
	for i, work := range tl.work(parallelism, predictor.FCFS) {
		if v := tl.visits[i]; v.telling {
			impossible, waiting = impossible+max(-work, 0), waiting+v.end-v.start-work
		}
	}
	return impossible / max(waiting, 1e-9)
}

// delay is the share of the durations that was not work.
func (tl *timelines) delay(work []float64) float64 {
	var all float64
	for _, v := range tl.visits {
		all += v.end - v.start
	}
	return 1 - floats.Sum(work)/all
}
