package estimate

import (
	"math"

	"github.com/serverfarm-operator/serverfarm/internal/measure"
)

// curve is a server's completion rate by its requests in flight. With n in flight, parallelism c
// and service time S, the rate is min(n, c)/S.
type curve []measure.Level

// unbounded is the most parallelism when the curve never flattens.
const unbounded = math.MaxInt

func (c curve) completions() uint64 {
	var total uint64
	for _, level := range c {
		total += level.Completions
	}
	return total
}

// serviceTime is the work done over the requests completed: the most likely S for that parallelism.
func (c curve) serviceTime(parallelism int) float64 {
	var work float64
	for inFlight, level := range c {
		work += level.Seconds * float64(min(inFlight, parallelism))
	}
	return work / float64(c.completions())
}

// parallelismRange returns the least and the most parallelism that fit the curve about as well as the best.
func (c curve) parallelismRange() (least, most int) {
	// In log-likelihood: the best must be about 3,000 times as likely before another is ruled out.
	const margin = 8
	likelihoods := c.likelihoods()
	best := math.Inf(-1)
	for _, likelihood := range likelihoods {
		best = max(best, likelihood)
	}
	for i, likelihood := range likelihoods {
		if likelihood >= best-margin {
			most = i + 1
			if least == 0 {
				least = most
			}
		}
	}
	if most == len(likelihoods) {
		most = unbounded
	}
	return max(least, 1), most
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
