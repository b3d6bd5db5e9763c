// Package tagged follows one request through a server, and so turns a model's
// queue lengths into the distribution of the response time.
//
// Times are in mean service times at speed 1.
package tagged

import (
	"math"

	"github.com/serverfarm-operator/serverfarm/predictor/internal/numeric"
)

// Sizes is a distribution of request sizes.
type Sizes interface {
	// PartialMoment returns E[X^k; X ≤ x].
	PartialMoment(k, x float64) float64
}

// Delay is what the other requests at a server do to one request.
// It is a list of outcomes in order from the luckiest to the worst.
type Delay interface {
	// worse gives, for each outcome, the share of requests that fare worse.
	worse() []float64
	// served is the largest size that is done within time t in the given outcome.
	served(outcome int, t float64) float64
}

// Route is one kind of server and the requests that go to it.
type Route struct {
	Share, Speed float64
	Sizes        Sizes
	Delay        Delay
}

// Quantile returns the response time within which a share p of the requests end.
// The mean only tells it where to look.
func Quantile(routes []Route, mean, p float64) float64 {
	// Times go by their logarithm, which the offset keeps away from zero for the root's relative tolerance.
	const offset, tiny = 60, 1
	early := func(logT float64) float64 {
		var late float64
		for _, r := range routes {
			late += r.Share * r.late(mean*math.Exp(logT-offset))
		}
		return math.Log((1 - p) / max(late, 1e-300))
	}
	// By Markov's inequality the quantile is at most mean/(1-p). It is seldom far below the mean.
	usual := float64(offset - 2)
	logT := numeric.RootWithin(early, usual, offset+math.Log(1.1/(1-p)), 1e-12)
	if logT == usual {
		logT = numeric.RootWithin(early, tiny, usual, 1e-12)
	}
	if logT == tiny {
		return 0
	}
	return mean * math.Exp(logT-offset)
}

// late is the share of the route's requests that take longer than t.
func (r Route) late(t float64) float64 {
	worse := r.Delay.worse()
	before := newCut(r.Sizes, r.Delay.served(0, t*r.Speed))
	late := (1 - worse[0]) * before.above
	for i := 1; i < len(worse); i++ {
		x := r.Delay.served(i, t*r.Speed)
		next := before
		if x != before.size {
			next = newCut(r.Sizes, x)
		}
		late += (worse[i-1] - worse[i]) * meanAbove(next, before)
		before = next
	}
	return late + worse[len(worse)-1]*before.above
}

// cut holds P(X > size) and E[min(X, size)].
type cut struct{ size, above, capped float64 }

func newCut(sizes Sizes, x float64) cut {
	if x < 0 {
		return cut{size: x, above: 1, capped: x}
	}
	above := max(1-sizes.PartialMoment(0, x), 0)
	return cut{size: x, above: above, capped: sizes.PartialMoment(1, x) + x*above}
}

// meanAbove averages P(X > x) over x between two cuts. Averaging keeps
// percentiles continuous when sizes take only a few values.
func meanAbove(a, b cut) float64 {
	low, high := min(a.above, b.above), max(a.above, b.above)
	if math.Abs(a.size-b.size) < 1e-7*math.Abs(a.size) || low == high {
		return (low + high) / 2
	}
	return min(max((b.capped-a.capped)/(b.size-a.size), low), high)
}
