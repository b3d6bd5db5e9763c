package size

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mathext"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/serverfarm-operator/serverfarm/predictor/internal/numeric"
)

// lowerGamma is the regularised lower incomplete gamma function, defined at infinity too.
func lowerGamma(a, x float64) float64 {
	if x > 1e3*(a+1) {
		return 1
	}
	return mathext.GammaIncReg(a, x)
}

type exponential struct{}

func (exponential) sample(r *rand.Rand) float64 { return r.ExpFloat64() }
func (exponential) quantile(p float64) float64  { return -math.Log1p(-p) }

func (exponential) partialMoment(k, x float64) float64 {
	switch {
	case k == 0:
		return -math.Expm1(-x)
	case k == 1 && x > 0.01 && x < 700:
		return 1 - (1+x)*math.Exp(-x)
	}
	return math.Gamma(k+1) * lowerGamma(k+1, x)
}

type gamma struct{ shape float64 }

func newGamma(scv float64) law { return gamma{shape: 1 / scv} }

func (g gamma) sample(r *rand.Rand) float64 {
	if g.shape == 2 {
		return (r.ExpFloat64() + r.ExpFloat64()) / 2
	}
	return distuv.Gamma{Alpha: g.shape, Beta: g.shape, Src: r}.Rand()
}

func (g gamma) quantile(p float64) float64 { return invert(g, p) }

func (g gamma) partialMoment(k, x float64) float64 {
	above, _ := math.Lgamma(g.shape + k)
	below, _ := math.Lgamma(g.shape)
	return math.Exp(above-below-k*math.Log(g.shape)) * lowerGamma(g.shape+k, x*g.shape)
}

// twoExponentials has mean long with probability pLong, and otherwise mean short, which may be 0.
type twoExponentials struct{ pLong, long, short float64 }

func newHyperexponential(scv float64) law {
	p := (1 - math.Sqrt((scv-1)/(scv+1))) / 2
	return twoExponentials{pLong: p, long: 1 / (2 * p), short: 1 / (2 * (1 - p))}
}

func newDegenerate(scv float64) law {
	return twoExponentials{pLong: 2 / (scv + 1), long: (scv + 1) / 2}
}

func (h twoExponentials) sample(r *rand.Rand) float64 {
	if r.Float64() < h.pLong {
		return h.long * r.ExpFloat64()
	}
	return h.short * r.ExpFloat64()
}

func (h twoExponentials) quantile(p float64) float64 { return invert(h, p) }

func (h twoExponentials) partialMoment(k, x float64) float64 {
	phase := func(mean float64) float64 {
		if mean == 0 {
			return math.Pow(0, k)
		}
		return math.Pow(mean, k) * exponential{}.partialMoment(k, x/mean)
	}
	return h.pLong*phase(h.long) + (1-h.pLong)*phase(h.short)
}

// weibull is scale times an exponential raised to power, the inverse of the usual shape.
type weibull struct{ power, scale float64 }

func newWeibull(scv float64) law {
	power := numeric.Root(func(a float64) float64 {
		return math.Log(math.Gamma(1+2*a)/math.Pow(math.Gamma(1+a), 2)) - math.Log1p(scv)
	}, 0, 10)
	return weibull{power: power, scale: 1 / math.Gamma(1+power)}
}

func (w weibull) sample(r *rand.Rand) float64 { return w.scale * math.Pow(r.ExpFloat64(), w.power) }
func (w weibull) quantile(p float64) float64  { return w.scale * math.Pow(-math.Log1p(-p), w.power) }

func (w weibull) partialMoment(k, x float64) float64 {
	return math.Pow(w.scale, k) * exponential{}.partialMoment(k*w.power, math.Pow(x/w.scale, 1/w.power))
}

type lognormal struct{ mu, sigma float64 }

func newLognormal(scv float64) law {
	variance := math.Log1p(scv)
	return lognormal{mu: -variance / 2, sigma: math.Sqrt(variance)}
}

func (l lognormal) sample(r *rand.Rand) float64 { return math.Exp(l.mu + l.sigma*r.NormFloat64()) }

func (l lognormal) quantile(p float64) float64 {
	return math.Exp(l.mu + l.sigma*distuv.UnitNormal.Quantile(p))
}

func (l lognormal) partialMoment(k, x float64) float64 {
	below := distuv.UnitNormal.CDF((math.Log(x)-l.mu)/l.sigma - k*l.sigma)
	if k == 0 {
		return below
	}
	return math.Exp(k*l.mu+k*k*l.sigma*l.sigma/2) * below
}

const paretoIndex = 1.1

// boundedPareto lies between low and low·span; mass is the unbounded law's probability of that range.
type boundedPareto struct{ low, span, mass float64 }

func newBoundedPareto(scv float64) law {
	fromOne := func(logSpan float64) boundedPareto {
		return boundedPareto{low: 1, span: math.Exp(logSpan), mass: -math.Expm1(-paretoIndex * logSpan)}
	}
	b := fromOne(numeric.Root(func(logSpan float64) float64 {
		b := fromOne(logSpan)
		return math.Log(b.partialMoment(2, b.span)/math.Pow(b.partialMoment(1, b.span), 2)) - math.Log1p(scv)
	}, 1e-3, 30))
	b.low = 1 / b.partialMoment(1, b.span)
	return b
}

func (b boundedPareto) sample(r *rand.Rand) float64 { return b.quantile(r.Float64()) }

func (b boundedPareto) quantile(p float64) float64 {
	return b.low * math.Pow(1-p*b.mass, -1/paretoIndex)
}

func (b boundedPareto) partialMoment(k, x float64) float64 {
	integral := math.Log(min(max(x/b.low, 1), b.span))
	if e := k - paretoIndex; e != 0 {
		integral = math.Expm1(e*integral) / e
	}
	return math.Pow(b.low, k) * paretoIndex * integral / b.mass
}

// invert finds a quantile of an unbounded law that has no formula for it.
func invert(l law, p float64) float64 {
	const logTiny, logHuge = -200, 20
	switch {
	case p == 1:
		return math.Inf(1)
	case p <= l.partialMoment(0, math.Exp(logTiny)):
		return 0
	}
	return math.Exp(numeric.Root(func(logX float64) float64 {
		return l.partialMoment(0, math.Exp(logX)) - p
	}, logTiny, logHuge))
}
