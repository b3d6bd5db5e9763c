// Package size describes how much work requests bring, relative to the mean.
//
// Every [Distribution] has mean 1, so a request's service time is its size
// times the workload's mean service time.
package size

import (
	"math"
	"math/rand/v2"
	"slices"
)

// Distribution is a distribution of request sizes with mean 1.
// The zero value is the exponential distribution. A Distribution is immutable,
// safe for concurrent use, and survives a JSON round trip.
type Distribution struct {
	spec spec
	law  law
}

// law is the mathematics of one family of distributions.
type law interface {
	sample(r *rand.Rand) float64
	quantile(p float64) float64
	// partialMoment is E[X^k; X ≤ x] for x ≥ 0.
	partialMoment(k, x float64) float64
}

func (d Distribution) resolved() law {
	if d.law == nil {
		return exponential{}
	}
	return d.law
}

// Name returns the family's name as [New] spells it, or "measured".
func (d Distribution) Name() string {
	if d.law == nil {
		return exponentialName
	}
	return d.spec.Name
}

// Sample draws one size.
func (d Distribution) Sample(r *rand.Rand) float64 {
	if d.law == nil {
		return r.ExpFloat64()
	}
	return d.law.sample(r)
}

// CDF returns the probability of a size of at most x.
func (d Distribution) CDF(x float64) float64 { return min(d.PartialMoment(0, x), 1) }

// Quantile returns the least size whose CDF reaches p. It is NaN unless 0 ≤ p ≤ 1.
func (d Distribution) Quantile(p float64) float64 {
	if !(p >= 0 && p <= 1) {
		return math.NaN()
	}
	return d.resolved().quantile(p)
}

// Moment returns E[X^k], for k ≥ 0.
func (d Distribution) Moment(k float64) float64 { return d.PartialMoment(k, math.Inf(1)) }

// PartialMoment returns E[X^k; X ≤ x], for k ≥ 0. With k = 1 it is the share of
// all work that requests of size at most x bring.
func (d Distribution) PartialMoment(k, x float64) float64 {
	if x < 0 {
		return 0
	}
	return d.resolved().partialMoment(k, x)
}

// SCV returns the squared coefficient of variation, which for mean 1 is the variance.
func (d Distribution) SCV() float64 {
	switch d.Name() {
	case exponentialName:
		return 1
	case measuredName:
		return max(d.Moment(2)-1, 0)
	}
	return d.spec.SCV
}

// Equal reports whether both were built from the same description.
func (d Distribution) Equal(other Distribution) bool {
	return d.spec.Name == other.spec.Name && d.spec.SCV == other.spec.SCV &&
		slices.Equal(d.spec.Buckets, other.spec.Buckets)
}
