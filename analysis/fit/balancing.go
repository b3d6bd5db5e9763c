package fit

import (
	"maps"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// Balancing is how the requests were spread over the pods.
type Balancing string

// The ways that a log can show. Uneven is worse than random, as with sticky sessions or long-lived connections.
const (
	Random     Balancing = "random"
	Uneven     Balancing = "uneven"
	RoundRobin Balancing = "round-robin"
	ByLoad     Balancing = "load-aware"
)

// Routing is a simulation's stand-in for a way of balancing.
type Routing struct {
	Policy    policy.Name `json:"policy"`
	Balancers int         `json:"balancers"`
}

// The two routings that most teams have.
var (
	PlainService = Routing{policy.Random, 1}
	LeastRequest = Routing{policy.LeastOutstanding, 2}
)

// routings are those that may have given a balancing. The zero value is for one that is not known.
func (b Balancing) routings() []Routing {
	switch b {
	case Random, Uneven:
		return []Routing{PlainService}
	case RoundRobin:
		return []Routing{{policy.RoundRobin, 1}, {policy.RoundRobin, 4}}
	case ByLoad:
		return []Routing{{policy.LeastOutstanding, 1}, LeastRequest, {policy.PowerOfTwo, 2}}
	}
	return []Routing{PlainService, LeastRequest, {policy.LeastOutstanding, 1}}
}

// balancing looks at the busier half of the traffic, since idle pods give a balancer nothing to go by.
func (t *Traffic) balancing(visits []visit, pods *Pods) Balancing {
	l := t.levels()
	high := slices.Max(l.Rates) / 2
	busy := slices.DeleteFunc(slices.Clone(visits), func(v visit) bool { return l.rate(v.at) < high })
	// Random choices give 1. Taking turns gives nearly 0, and a balancer that avoids busy pods lies between.
	// Longer batches tell the two apart better, since a pod's count under turns is off by a request or two however long they are.
	each := min(max(len(busy)/(25*pods.Peak), 50), 200)
	switch d, known := dispersion(busy, pods, each); {
	case !known:
		return ""
	case d < max(0.04, 5/float64(each)):
		return RoundRobin
	case d < 0.5 || preference(visits, func(v visit) bool { return l.rate(v.at) >= high }) > 0.25:
		return ByLoad
	case d > 2:
		return Uneven
	}
	return Random
}

// dispersion is the variance of the pods' counts of requests over their mean, in the median batch with that many for each.
// The median passes over batches in which pods came or went.
func dispersion(visits []visit, pods *Pods, each int) (d float64, known bool) {
	const leastCounts = 20
	var all []float64
	counted := 0
	for len(visits) > 0 {
		n := int(float64(each) * max(pods.At(time.Unix(0, visits[0].at)), 1))
		if n > len(visits) {
			break
		}
		byPod := map[podID]float64{}
		for _, v := range visits[:n] {
			byPod[v.pod]++
		}
		if counts := slices.Sorted(maps.Values(byPod)); len(counts) > 1 {
			// This is Wilson and Hilferty's median of a chi-squared variable over its degrees of freedom.
			root := 1 - 2/(9*float64(len(counts)-1))
			all, counted = append(all, stat.Variance(counts, nil)/stat.Mean(counts, nil)/(root*root*root)), counted+len(counts)-1
		}
		visits = visits[n:]
	}
	if counted < leastCounts {
		return 0, false
	}
	slices.Sort(all)
	return all[len(all)/2], true
}

// preference is 0 if requests went to pods as busy as the average, and 1 if always to the least busy.
func preference(visits []visit, counts func(visit) bool) float64 {
	// A sample is enough, and looking at every pod for every request would be slow. A pod that has been silent this long has gone.
	const samples, gone = 5000, 10.0
	ends, last := map[podID][]float64{}, map[podID]float64{}
	var gained, possible float64
	for i, v := range visits {
		ended := func(end float64) bool { return end <= v.start }
		ends[v.pod], last[v.pod] = slices.DeleteFunc(ends[v.pod], ended), v.start
		if i%(len(visits)/samples+1) == 0 && v.telling() && counts(v) {
			var loads []float64
			for pod := range ends {
				if ends[pod] = slices.DeleteFunc(ends[pod], ended); len(ends[pod]) == 0 && last[pod] < v.start-gone {
					delete(ends, pod)
					continue
				}
				loads = append(loads, float64(len(ends[pod])))
			}
			mean := floats.Sum(loads) / float64(len(loads))
			gained, possible = gained+mean-float64(len(ends[v.pod])), possible+mean-slices.Min(loads)
		}
		ends[v.pod] = append(ends[v.pod], v.end)
	}
	return gained / max(possible, 1)
}
