// Package phasetype fits phase-type distributions by moments and solves the M/PH/1
// queue by ETAQA, after Ciardo, Riska and Smirni, "EQUILOAD: a load balancing policy for clustered web servers".
package phasetype

import (
	"math"
	"slices"
)

// Distribution is a mixture of series of exponential stages. Its generator P is
// bidiagonal, so every operation takes time in proportion to the number of phases.
type Distribution []Phase

// Phase is one exponential stage.
type Phase struct {
	// Entry is the probability of starting here.
	Entry, Rate float64
	// Last says that the service ends after this phase. Otherwise it goes on to the next.
	Last bool
}

// Fit matches a mean and a squared coefficient of variation: with two parallel
// phases of equal work above 1, and with stages in series below it. A variation
// below 1/maxStages gets that Erlang distribution.
func Fit(mean, scv float64, maxStages int) Distribution {
	if scv > 1 {
		p := (1 - math.Sqrt((scv-1)/(scv+1))) / 2
		return Distribution{{Entry: p, Rate: 2 * p / mean, Last: true}, {Entry: 1 - p, Rate: 2 * (1 - p) / mean, Last: true}}
	}
	k := min(math.Ceil(1/scv-1e-6), float64(maxStages))
	// One stage is longer than the others, which are equal.
	long := mean * (1 + math.Sqrt((k-1)*max(k*scv-1, 0))) / k
	d := slices.Repeat(Distribution{{Rate: (k - 1) / (mean - long)}}, int(k))
	d[len(d)-1] = Phase{Rate: 1 / long, Last: true}
	d[0].Entry = 1
	return d
}

// Add mixes in another distribution with the given probability.
func (d Distribution) Add(other Distribution, probability float64) Distribution {
	for _, p := range other {
		p.Entry *= probability
		d = append(d, p)
	}
	return d
}

// entries is the row vector β.
func (d Distribution) entries() []float64 {
	beta := make([]float64, len(d))
	for i, p := range d {
		beta[i] = p.Entry
	}
	return beta
}

// solve returns v(shift·I − P)⁻¹.
func (d Distribution) solve(v []float64, shift float64) []float64 {
	x := make([]float64, len(d))
	var inflow float64
	for i, p := range d {
		x[i] = (v[i] + inflow) / (shift + p.Rate)
		if inflow = x[i] * p.Rate; p.Last {
			inflow = 0
		}
	}
	return x
}

// local returns v(P − shift·I).
func (d Distribution) local(v []float64, shift float64) []float64 {
	x := make([]float64, len(d))
	for i, p := range d {
		x[i] -= v[i] * (p.Rate + shift)
		if !p.Last {
			x[i+1] = v[i] * p.Rate
		}
	}
	return x
}

// exits returns v·μ, the rate of completions.
func (d Distribution) exits(v []float64) (rate float64) {
	for i, p := range d {
		if p.Last {
			rate += v[i] * p.Rate
		}
	}
	return rate
}
