package estimate

import (
	"math"
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/histogram"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

var responseWindow = windowShape{slots: 4, shortest: 8 * time.Second, longest: 2 * time.Minute, fewestEvents: 700}

type responses struct {
	times  histogram.Histogram
	misses uint64
}

func (r *responses) merge(other responses) {
	r.times.Merge(other.times)
	r.misses += other.misses
}

func (r *responses) count() uint64 { return r.times.Count() + r.misses }

type responseTracker struct{ window window[responses] }

func (t *responseTracker) add(recent responses, elapsed time.Duration) {
	t.window.open(responseWindow, elapsed, recent.count()).merge(recent)
}

// ResponseTime returns a statistic of recent requests in seconds, and whether there were enough
// to tell. A miss counts as endless in a percentile, and as the given timeout in the mean.
func (e *Estimator) ResponseTime(statistic predictor.Statistic, timeout time.Duration) (float64, bool) {
	const fewestRequests = 20
	var recent responses
	for _, slot := range e.responses.window.slots {
		recent.merge(slot)
	}
	if recent.count() < fewestRequests {
		return 0, false
	}
	answered := float64(recent.times.Count()) / float64(recent.count())
	share, isPercentile := statistic.Probability()
	switch {
	case !isPercentile:
		return answered*recent.times.Mean() + (1-answered)*timeout.Seconds(), true
	case share > answered:
		return math.Inf(1), true
	default:
		return recent.times.Quantile(share / answered), true
	}
}
