package counts

import (
	"math"

	"github.com/serverfarm-operator/serverfarm/predictor/internal/numeric"
)

// emptyQueues gives the share of dispatchers with no listing, from the number of listings.
type emptyQueues struct {
	dispatchers float64
	// length and logEmpty tabulate the infinite system: a queue's mean length, and the log of its chance to be empty.
	length, logEmpty []float64
	// own is the part of a dispatcher that is left out when the listings are shared among the others.
	own float64
}

func newEmptyQueues(dispatchers, choices float64) emptyQueues {
	e := emptyQueues{dispatchers: dispatchers}
	if choices == 1 || dispatchers == 1 {
		return e
	}
	d := effectiveChoices(dispatchers, choices)
	for logit := -8.0; logit < 34; logit += 0.4 {
		logBusy := -math.Log1p(math.Exp(-logit))
		var length float64
		for power := 1.0; power*logBusy > -30; power = power*d + 1 {
			length += math.Exp(power * logBusy)
		}
		e.length, e.logEmpty = append(e.length, length), append(e.logEmpty, logBusy-logit)
	}
	// One listing is at exactly one dispatcher.
	e.own = dispatchers - 1/numeric.Root(func(length float64) float64 {
		return math.Log1p(-1/dispatchers) - numeric.Interpolate(e.length, e.logEmpty, length)
	}, 0, 10)
	return e
}

// effectiveChoices is the number of choices that gives an infinite system the same
// decay in a queue's chance of falling behind as m dispatchers have, drawn with replacement.
func effectiveChoices(m, choices float64) float64 {
	gain := m * -math.Expm1(choices*math.Log1p(-1/m))
	return math.Exp(numeric.Root(func(t float64) float64 {
		own, other := t*(m-1)/m, t/m
		return (gain*math.Expm1(-own) + math.Expm1(own) + (m-gain)*math.Expm1(other) + (m-1)*math.Expm1(-other)) / t
	}, 1e-3, 10))
}

func (e *emptyQueues) share(listings float64) float64 {
	m := e.dispatchers
	switch {
	case listings < 1:
		return 1 - listings/m
	case e.length == nil:
		// With one choice, all arrangements of the listings are equally likely.
		return (m - 1) / (listings + m - 1)
	}
	return math.Exp(numeric.Interpolate(e.length, e.logEmpty, listings/(m-e.own)))
}
