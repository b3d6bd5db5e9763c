// Package numeric holds the few numerical routines that the models need and gonum lacks.
package numeric

import "math"

// Root returns where the increasing function f crosses zero between low and
// high, or the nearer end if it does not. At a jump it returns the jump's place.
func Root(f func(float64) float64, low, high float64) float64 {
	return RootWithin(f, low, high, 1e-14)
}

// RootWithin is [Root] to a relative tolerance, for an f that is costly.
// It is Chandrupatla's method: inverse quadratic steps where they are safe, else bisection.
func RootWithin(f func(float64) float64, low, high, tolerance float64) float64 {
	a, fa := low, f(low)
	if fa >= 0 {
		return low
	}
	b, fb := high, f(high)
	if fb <= 0 {
		return high
	}
	step := 0.5
	for range 200 {
		x := a + step*(b-a)
		fx := f(x)
		c, fc := a, fa
		if (fx < 0) != (fa < 0) {
			c, fc, b, fb = b, fb, a, fa
		}
		a, fa = x, fx
		least := (tolerance*math.Abs(a) + 1e-300) / math.Abs(b-a)
		if fa == 0 || least > 0.5 {
			break
		}
		step = 0.5
		if xi, phi := (a-b)/(c-b), (fa-fb)/(fc-fb); phi*phi < xi && (1-phi)*(1-phi) < 1-xi {
			step = fa/(fb-fa)*fc/(fb-fc) + (c-a)/(b-a)*fa/(fc-fa)*fb/(fc-fb)
		}
		step = min(max(step, least), 1-least)
	}
	if math.Abs(fb) < math.Abs(fa) {
		return b
	}
	return a
}
