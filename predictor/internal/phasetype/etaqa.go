package phasetype

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat/combin"
)

// QueueMoments returns E[N], E[N²] and so on up to the given order, for a stable M/PH/1 queue.
//
// The chain's blocks are F = λI, B = μβ and L = P − λI. The paper has L = P,
// with which the rows would not sum to zero.
func (d Distribution) QueueMoments(rate float64, order int) []float64 {
	beta := d.entries()
	// One request's time in each phase. Its sum is the mean.
	visit := d.solve(beta, 0)
	idle := 1 - rate*floats.Sum(visit)

	// Equation 6: the first two block columns give level 1, and the third all higher levels together.
	first := d.solve(beta, rate)
	floats.Scale(rate*idle/d.exits(first), first)
	rest := d.solve(first, 0)
	floats.AddScaled(rest, rate*floats.Sum(rest)/idle, visit)
	floats.Scale(rate, rest)

	// sums[k] is the paper's r[k]: the sum over levels j ≥ 2 of jᵏ times their probabilities.
	sums := [][]float64{rest}
	moments := make([]float64, order)
	for k := 1; k <= order; k++ {
		// Equation 8, with b and c negated.
		b := d.local(first, rate)
		floats.AddScaled(b, rate*idle, beta)
		floats.Scale(math.Exp2(float64(k)), b)
		floats.AddScaled(b, rate*math.Pow(3, float64(k)), first)
		c := math.Exp2(float64(k)) * rate * floats.Sum(first)
		for l := 1; l <= k; l++ {
			ways, lower := float64(combin.Binomial(k, l)), sums[k-l]
			floats.AddScaled(b, ways*math.Exp2(float64(l))*rate, lower)
			floats.AddScaled(b, ways, d.local(lower, rate))
			c += ways * rate * floats.Sum(lower)
		}
		// The first equation fixes r up to a multiple of one visit, and the second the multiple.
		r := d.solve(b, 0)
		floats.AddScaled(r, (c+rate*floats.Sum(r)-d.exits(r))/idle, visit)
		sums = append(sums, r)
		moments[k-1] = floats.Sum(first) + floats.Sum(r)
	}
	return moments
}
