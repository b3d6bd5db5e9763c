package sqa

import (
	"math"
	"math/cmplx"

	"gonum.org/v1/gonum/mat"

	"github.com/serverfarm-operator/serverfarm/predictor/internal/numeric"
)

// pair holds the symbols of the GJSQ paper's Appendix A, for speeds 1 and s.
type pair struct {
	s int
	// rate is the arrival rate, total that and both service rates, and alpha the load to the power 1+s.
	speed, rate, total, alpha float64
}

// limitingRates is Theorem 4.3: the fast server's arrival rates far from empty, by its count modulo s.
func limitingRates(speed int, load float64) []float64 {
	s := float64(speed)
	p := pair{s: speed, speed: s, rate: (1 + s) * load, total: (1 + s) * (load + 1), alpha: math.Pow(load, 1+s)}
	a := p.weights()
	rates := make([]float64, speed)
	for r := range speed - 1 {
		rates[r] = s * a[r+1] / a[r]
	}
	rates[speed-1] = s * p.alpha * a[0] / a[speed-1]
	return rates
}

// weights is A(r) of equation 4.3.
func (p pair) weights() []float64 {
	betas, plus := p.positiveRoots()
	beta, minus := p.negativeRoot()
	etas := p.coefficients(betas, plus, beta, minus)
	a := make([]float64, p.s)
	for i, eta := range etas {
		h := p.boundary(plus[i])
		for r := range a {
			a[r] += real(eta * (betas[i]/(complex(p.alpha, 0)-betas[i])*plus[i][r] + h[r]))
		}
	}
	for r := range a {
		a[r] += beta / (1 - beta) * minus[r]
	}
	return a
}

// positiveRoots returns the s roots of A.5 inside |β| < α, and the vector of A.1 for each.
//
// The base x of A.1 has xˢ = β, so A.5 becomes λx²ˢ + αs·xˢ⁺¹ − α·total·xˢ + α² = 0.
// Its s smallest roots are the ones wanted; they are eigenvalues of the companion matrix.
func (p pair) positiveRoots() (betas []complex128, vectors [][]complex128) {
	n := 2 * p.s
	companion := mat.NewDense(n, n, nil)
	for i := 1; i < n; i++ {
		companion.Set(i, i-1, 1)
	}
	companion.Set(0, n-1, -p.alpha*p.alpha/p.rate)
	companion.Set(p.s, n-1, p.alpha*p.total/p.rate)
	companion.Set(p.s+1, n-1, -p.alpha*p.speed/p.rate)
	var eigen mat.Eigen
	eigen.Factorize(companion, mat.EigenNone)
	for _, x := range eigen.Values(nil) {
		vector := []complex128{1}
		for r := range p.s {
			vector = append(vector, vector[r]*x)
		}
		if beta := vector[p.s]; cmplx.Abs(beta) < p.alpha {
			betas, vectors = append(betas, beta), append(vectors, vector[:p.s])
		}
	}
	return betas, vectors
}

// negativeRoot returns the root of A.6 below α, and its vector of A.2.
func (p pair) negativeRoot() (float64, []float64) {
	psi := func(beta float64) (upper, lower float64) {
		root := math.Sqrt((beta-p.total)*(beta-p.total) - 4*p.speed*p.rate)
		return (p.total - beta + root) / (2 * p.speed), (p.total - beta - root) / (2 * p.speed)
	}
	beta := numeric.Root(func(beta float64) float64 {
		upper, lower := psi(beta)
		return p.alpha*beta*(math.Pow(upper, p.speed)+math.Pow(lower, p.speed)) - p.alpha*p.alpha - beta*beta*math.Pow(p.rate/p.speed, p.speed)
	}, 0, p.alpha)
	upper, lower := psi(beta)
	big := func(psi float64) float64 { return p.rate / psi * (beta/p.alpha*math.Pow(psi, p.speed) - 1) }
	vector := make([]float64, p.s)
	for r := range vector {
		vector[r] = (big(lower)*math.Pow(upper, float64(r)) - big(upper)*math.Pow(lower, float64(r))) / (big(lower) - big(upper))
	}
	return beta, vector
}

// boundary is one vector's part of h in A.7.
func (p pair) boundary(vector []complex128) []complex128 {
	h := append([]complex128(nil), vector...)
	h[0] -= complex(p.rate/(2*p.alpha), 0) * h[p.s-1]
	return h
}

// coefficients solves A.8 for η, as a real system of twice the size.
func (p pair) coefficients(betas []complex128, plus [][]complex128, beta float64, minus []float64) []complex128 {
	s := p.s
	alpha, rate, speed := complex(p.alpha, 0), complex(p.rate, 0), complex(p.speed, 0)
	system, right := mat.NewDense(2*s, 2*s, nil), mat.NewVecDense(2*s, nil)
	for i, vector := range plus {
		h := p.boundary(vector)
		for r := range s {
			entry := betas[i]*rate*vector[r] - alpha*complex(p.total, 0)*h[r]
			if r > 0 {
				entry += alpha * rate * h[r-1]
			}
			if r < s-1 {
				entry += alpha * speed * h[r+1]
			} else {
				entry += betas[i] * alpha * speed * vector[0]
			}
			system.Set(r, i, real(entry))
			system.Set(r, s+i, -imag(entry))
			system.Set(s+r, i, imag(entry))
			system.Set(s+r, s+i, real(entry))
		}
		right.SetVec(i, -beta*p.alpha*minus[i])
	}
	right.SetVec(0, right.AtVec(0)-beta*p.rate*minus[s-1])
	var solution mat.VecDense
	// The only error is a warning of ill condition, which the tests rule out over the whole domain.
	_ = solution.SolveVec(system, right)
	etas := make([]complex128, s)
	for i := range etas {
		etas[i] = complex(solution.AtVec(i), solution.AtVec(s+i))
	}
	return etas
}
