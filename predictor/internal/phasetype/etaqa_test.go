package phasetype

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/serverfarm-operator/serverfarm/test/kit/proptest"
	"github.com/serverfarm-operator/serverfarm/test/kit/reference"
)

func TestMain(m *testing.M) { proptest.Main(m, 100) }

func TestMeanOfAnyMixtureIsPollaczekKhinchine(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		var d Distribution
		var mean, square float64
		parts := rapid.IntRange(1, 4).Draw(rt, "parts")
		for range parts {
			m, scv := rapid.Float64Range(0.01, 100).Draw(rt, "mean"), math.Exp(rapid.Float64Range(-5, 5).Draw(rt, "log scv"))
			weight := 1 / float64(parts)
			d, mean, square = d.Add(Fit(m, scv, 200), weight), mean+weight*m, square+weight*m*m*(1+scv)
		}
		load := rapid.Float64Range(0.01, 0.99).Draw(rt, "load")
		rate := load / mean
		want := load + rate*rate*square/(2*(1-load))
		if got := d.QueueMoments(rate, 1)[0]; math.Abs(got/want-1) > 1e-6 {
			rt.Fatalf("E[N] is %g, want %g", got, want)
		}
	})
}

// The matrix-geometric solution has π(j) = (1-ρ)βRʲ, with R = λ(λI − λ1β − P)⁻¹.
func TestHigherMomentsAreThoseOfTheMatrixGeometricSolution(t *testing.T) {
	d := Distribution{}.Add(Fit(0.4, 3, 10), 0.5).Add(Fit(1, 0.4, 10), 0.3).Add(Fit(2.5, 0.21, 10), 0.2)
	const load, order = 0.8, 5
	n := len(d)
	m := mat.NewDense(n, n, nil)
	for i, p := range d {
		for j, q := range d {
			m.Set(i, j, -q.Entry)
		}
		m.Set(i, i, m.At(i, i)+1+p.Rate/load)
		if !p.Last {
			m.Set(i, i+1, m.At(i, i+1)-p.Rate/load)
		}
	}
	var r mat.Dense
	if err := r.Inverse(m); err != nil {
		t.Fatal(err)
	}
	level := mat.NewDense(1, n, d.entries())
	want := make([]float64, order)
	for j := 1.0; j < 1000; j++ {
		level.Mul(mat.DenseCopyOf(level), &r)
		for k := range want {
			want[k] += (1 - load) * mat.Sum(level) * math.Pow(j, float64(k+1))
		}
	}
	for k, got := range d.QueueMoments(load, order) {
		reference.Near(t, "moment", got, want[k], 1e-9)
	}
}
