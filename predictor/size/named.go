package size

import (
	"fmt"
	"strings"
)

// MaxSCV is the largest squared coefficient of variation that a named distribution may have.
const MaxSCV = 1000

const (
	exponentialName = "exponential"
	measuredName    = "measured"
	// minSCV keeps shape parameters finite. Anything steadier is deterministic in practice.
	minSCV = 1e-4
)

type family struct {
	name             string
	usual, low, high float64 // the default SCV, and its range
	build            func(scv float64) law
}

func families() []family {
	return []family{
		{exponentialName, 1, 1, 1, nil},
		{"deterministic", 0, 0, 0, newUniform},
		{"uniform", 1.0 / 3, minSCV, 1.0 / 3, newUniform},
		{"erlang", 0.5, minSCV, 1, newGamma},
		{"gamma", 0.5, minSCV, MaxSCV, newGamma},
		{"hyperexponential", 4, 1, MaxSCV, newHyperexponential},
		{"degenerate-hyperexponential", 4, 1, MaxSCV, newDegenerate},
		{"bimodal", 2.25, minSCV, MaxSCV, newBimodal},
		{"weibull", 5, minSCV, MaxSCV, newWeibull},
		{"lognormal", 4, minSCV, MaxSCV, newLognormal},
		{"bounded-pareto", 4, minSCV, MaxSCV, newBoundedPareto},
		// The cases of Gupta, Harchol-Balter, Sigman and Whitt, under their names.
		{"erlang-2", 0.5, 0.5, 0.5, newGamma},
		{"bimodal-1", 2.25, 2.25, 2.25, newBimodal},
		{"bimodal-2", 24.75, 24.75, 24.75, newBimodal},
		{"weibull-1", 5, 5, 5, newWeibull},
		{"weibull-2", 19, 19, 19, newWeibull},
	}
}

// Names lists the names that [New] accepts.
func Names() []string {
	var names []string
	for _, f := range families() {
		names = append(names, f.name)
	}
	return names
}

// New returns the named distribution with the given squared coefficient of
// variation. An scv of 0 takes the family's usual value. Letter case and
// hyphens in the name don't matter.
//
// A bimodal distribution has half the mean as its small size. The two phases of
// a hyperexponential bring equal work, and the degenerate one mixes size zero
// with an exponential. A bounded Pareto has tail index 1.1. An Erlang whose SCV
// is not one over a whole number is the gamma distribution.
func New(name string, scv float64) (Distribution, error) {
	plain := strings.NewReplacer("-", "", "_", "", " ", "")
	for _, f := range families() {
		if strings.EqualFold(plain.Replace(name), plain.Replace(f.name)) {
			return f.with(scv)
		}
	}
	return Distribution{}, fmt.Errorf("unknown size distribution %q: use one of %s", name, strings.Join(Names(), ", "))
}

// ForSCV returns a distribution for a workload of which only the variability is
// known: deterministic at 0, gamma below 1, exponential at 1 and lognormal above.
func ForSCV(scv float64) (Distribution, error) {
	switch {
	case !(scv >= 0 && scv <= MaxSCV):
		return Distribution{}, fmt.Errorf("scv is %g: give a squared coefficient of variation from 0 to %d", scv, MaxSCV)
	case scv < minSCV:
		return New("deterministic", 0)
	case scv < 1:
		return New("gamma", scv)
	case scv == 1:
		return Distribution{}, nil
	}
	return New("lognormal", scv)
}

func (f family) with(scv float64) (Distribution, error) {
	if scv == 0 {
		scv = f.usual
	}
	if f.low == f.high && scv != f.low {
		return Distribution{}, fmt.Errorf("scv is %g, but %s sizes always have %g: leave it out, or choose a family such as lognormal",
			scv, f.name, f.low)
	}
	if !(scv >= f.low && scv <= f.high) {
		return Distribution{}, fmt.Errorf("scv is %g: %s sizes need one from %.4g to %.4g", scv, f.name, f.low, f.high)
	}
	if f.build == nil {
		return Distribution{}, nil
	}
	return Distribution{spec: spec{Name: f.name, SCV: scv}, law: f.build(scv)}, nil
}

// String returns the name and the variability, as in "lognormal (SCV 4)".
func (d Distribution) String() string {
	if name := d.Name(); name == exponentialName || name == "deterministic" {
		return name
	}
	return fmt.Sprintf("%s (SCV %.3g)", d.Name(), d.SCV())
}
