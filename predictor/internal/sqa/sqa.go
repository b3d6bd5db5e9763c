// Package sqa is the single queue approximation: one server of a farm is a
// birth–death chain whose arrival rate depends on its own count.
//
// Rates are in units of the slowest server's service rate.
package sqa

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// Queue is a single server with conditional arrival rates.
type Queue struct {
	Speed float64
	// Head holds the first arrival rates, from an empty server on. Cycle then repeats for ever.
	Head, Cycle []float64
}

// Rate is the arrival rate while the server holds n requests.
func (q Queue) Rate(n int) float64 {
	if n < len(q.Head) {
		return q.Head[n]
	}
	return q.Cycle[(n-len(q.Head))%len(q.Cycle)]
}

// Distribution returns the probability of each count, as far as any is worth having.
func (q Queue) Distribution() []float64 {
	p := []float64{1}
	for n := 0; n < len(q.Head) || p[n] > 1e-15; n++ {
		p = append(p, p[n]*q.Rate(n)/q.Speed)
	}
	floats.Scale(1/floats.Sum(p), p)
	return p
}

// polynomial evaluates coefficients given from the highest power down.
func polynomial(x float64, coefficients ...float64) (y float64) {
	for _, c := range coefficients {
		y = y*x + c
	}
	return y
}

// JSQ is one of k equal servers at a load from 0.3 to 0.95. The rates are equations 7, 9, 11 and 12 of
// Gupta, Harchol-Balter, Sigman and Whitt, "Analysis of join-the-shortest-queue routing for web server farms".
func JSQ(servers int, load float64) Queue {
	k := float64(servers)
	limit := math.Pow(load, k)

	b := polynomial(load, -0.0263, 0.0054, 0.1155) / polynomial(load, 1, -1.939, 0.9534)
	c := polynomial(load, -6.2973, 14.3382, -12.3532, 6.2557, -1.005)
	d := polynomial(load, -226.1839, 342.3814, 10.2851) / polynomial(load, 1, -146.2751, -481.1256, 599.9166)
	e := polynomial(load, 0.4462, -1.8317, 2.4376, -0.0512)
	empty := load/(1-load) - b*math.Pow(c, k) - d*math.Pow(e, k)

	two := polynomial(load, -0.29, 0.8822, -0.5349, 1.0112) * math.Pow(polynomial(load, -0.1864, 1.195, -0.016), k)
	one := (load*(1-limit)/((1-load)*empty) + limit - 1) / (1 + two - limit)
	// In a large farm the rate at one request is zero but for rounding.
	return Queue{Speed: 1, Head: []float64{empty, max(one, 0), two}, Cycle: []float64{limit}}
}

// GJSQ is two servers of speeds 1 and s, for s from 1 to 4 and a load from 0.3 to 0.99. The rates are Theorem 4.3
// and equations 4.4 to 4.7 of Selen, Adan and Kapodistria, "Approximate performance analysis of generalized join the shortest queue routing".
func GJSQ(speed int, load float64) (slow, fast Queue) {
	s := float64(speed)
	limit, root := math.Pow(load, 1+s), math.Pow(load, 1/s)
	slow = Queue{Speed: 1, Cycle: []float64{limit}, Head: []float64{
		limit * (0.669*s*load - 1.90*s + 1.23*s/load + 1.86 - 0.192*load*load/(s*s)),
		limit * (-0.00856*s*load*load + 1.37 - 0.0578/load + 0.123/(s*load) - 0.254*root),
		limit * (1 + (-0.131*s*load-0.820/(s*load)-6.48*load/(s*s)+10.4/(s*s)+0.893*root)/100),
	}}
	if speed == 1 {
		return slow, slow
	}
	fast = Queue{Speed: s, Cycle: limitingRates(speed, load)}
	for n := range 2 * speed {
		rate := load * (1 + s)
		if n >= speed-1 {
			rate = (1 + math.Ldexp(1/s-load/(2*s-1), speed-1-n)) * fast.Cycle[n%speed]
		}
		fast.Head = append(fast.Head, rate)
	}
	return slow, fast
}
