// Package phasetype fits phase-type distributions by moments and solves the M/PH/1
// queue by ETAQA, after Ciardo, Riska and Smirni, "EquiLoad: a load balancing policy for clustered web servers".
package phasetype

import (
	"math"
	"slices"
)

// Distribution is a mixture of series of exponential stages. Its generator P is
// bidiagonal, so every operation takes time in proportion to the number of phases.
type Distribution []phase

type phase struct {
	// entry is the probability of starting here.
	entry, rate float64
	// last says that the service ends after this phase. Otherwise it goes on to the next.
	last bool
}

// Fit matches a mean and a squared coefficient of variation: with two parallel
// phases of equal work above 1, and with stages in series below it. A variation
// below 1/maxStages gets that Erlang distribution.
func Fit(mean, scv float64, maxStages int) Distribution {
	if scv > 1 {
		p := (1 - math.Sqrt((scv-1)/(scv+1))) / 2
		return Distribution{{entry: p, rate: 2 * p / mean, last: true}, {entry: 1 - p, rate: 2 * (1 - p) / mean, last: true}}
	}
	k := min(math.Ceil(1/scv-1e-6), float64(maxStages))
	// One stage is longer than the others, which are equal.
	long := mean * (1 + math.Sqrt((k-1)*max(k*scv-1, 0))) / k
	d := slices.Repeat(Distribution{{rate: (k - 1) / (mean - long)}}, int(k))
	d[len(d)-1] = phase{rate: 1 / long, last: true}
	d[0].entry = 1
	return d
}

// Add mixes in another distribution with the given probability.
func (d Distribution) Add(other Distribution, probability float64) Distribution {
	for _, p := range other {
		p.entry *= probability
		d = append(d, p)
	}
	return d
}

// entries is the row vector β.
func (d Distribution) entries() []float64 {
	beta := make([]float64, len(d))
	for i, p := range d {
		beta[i] = p.entry
	}
	return beta
}

// solve returns v(shift·I − P)⁻¹.
func (d Distribution) solve(v []float64, shift float64) []float64 {
	x := make([]float64, len(d))
	var inflow float64
	for i, p := range d {
		x[i] = (v[i] + inflow) / (shift + p.rate)
		if inflow = x[i] * p.rate; p.last {
			inflow = 0
		}
	}
	return x
}

// local returns v(P − shift·I).
func (d Distribution) local(v []float64, shift float64) []float64 {
	x := make([]float64, len(d))
	for i, p := range d {
		x[i] -= v[i] * (p.rate + shift)
		if !p.last {
			x[i+1] = v[i] * p.rate
		}
	}
	return x
}

// exits returns v·μ, the rate of completions.
func (d Distribution) exits(v []float64) (rate float64) {
	for i, p := range d {
		if p.last {
			rate += v[i] * p.rate
		}
	}
	return rate
}
