package counts

import (
	"math"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor/internal/numeric"
	"github.com/serverfarm-operator/serverfarm/predictor/internal/tagged"
)

// Reduced solves a farm of equal servers as a chain on two totals: the free
// slots, and the overflow of requests beyond their servers' parallelism.
func Reduced(f Farm) Queue {
	k, c, m := float64(f.Servers()), float64(f.Parallelism), float64(f.Dispatchers)
	rate := f.Rate / f.Capacity() * k * c
	evenness := 6.0
	switch {
	case f.Policy.Name != policy.JIQ:
		m = 1
	case f.Policy.Fallback == policy.FallbackRandom:
		evenness = 1
	default:
		evenness = 1 + 3/m
	}
	crowded := func(full, overflow float64) float64 {
		if overflow == 0 {
			return 0
		}
		a, b := math.Pow(full, -evenness), math.Pow(overflow, -evenness)
		return math.Pow(a+b-a*b, -1/evenness)
	}
	var outer, inner numeric.Chain
	var weights, crowds []float64
	var lastMiss, lastOverflow float64
	for overflow := 0.0; overflow == 0 || !outer.Spent(); overflow = tagged.NextLevel(overflow) {
		inner.Reset()
		var misses, drains []float64
		for free := 0.0; ; free = min(tagged.NextLevel(free), k*c) {
			open := k * (1 - math.Pow(1-free/(k*c), c))
			hit := 0.0
			if free > 0 {
				empty := math.Pow((m-1)/(free+m-1), 1+0.3*float64(min(f.Policy.Choices-1, 1)))
				hit = 1 - empty*(1-open/k)
			}
			drain := c * crowded(max(k-open, 1), overflow)
			inner.Add(free, (k*c-free+1-drain)/(rate*hit))
			misses, drains = append(misses, 1-hit), append(drains, drain)
			if free == k*c || inner.Spent() {
				break
			}
		}
		weights = inner.Weights(weights)
		var miss, drain float64
		for i, w := range weights {
			miss, drain = miss+w*misses[i], drain+w*drains[i]
		}
		outer.Add(overflow, rate*(miss+(lastMiss-miss)/max(overflow-lastOverflow, 1))/max(drain, 1e-300))
		lastMiss, lastOverflow = miss, overflow
		crowds = append(crowds, drain/c/k)
	}
	weights = outer.Weights(weights)
	load := rate / (k * c)
	crowd := tagged.NewCrowd(func(level float64) (p float64) {
		for i, w := range weights[1:] {
			mean, some := outer.States[i+1]/k, crowds[i+1]
			p += w * some * math.Pow(max(1-some/mean, 0), level-1) / load
		}
		return p
	})
	return Queue{Busy: load * c, BusySquare: load * c * (load*c + 1 - load), Crowd: crowd}
}
