package equiload

import (
	"math"
	"testing"

	"github.com/serverfarm-operator/serverfarm/predictor/size"
	"github.com/serverfarm-operator/serverfarm/test/kit/reference"
)

// Sizes uniform on [0, 2] bring work x²/4 up to x, so the i-th of n boundaries is 2√(i/n).
func TestBoundariesOfUniformSizes(t *testing.T) {
	sizes, err := size.New("uniform", 0)
	if err != nil {
		t.Fatal(err)
	}
	in := Between(sizes, 0.25, 0.5)
	low, high := 1.0, math.Sqrt2
	reference.Near(t, "low", in.Low, low, 1e-9)
	reference.Near(t, "high", in.High, high, 1e-9)
	reference.Near(t, "share", in.Share, (high-low)/2, 1e-9)
	reference.Near(t, "SCV", in.SCV(), (high-low)*(high-low)/(3*(high+low)*(high+low)), 1e-6)
	reference.Near(t, "share below the mean", in.PartialMoment(0, 1), 0.5, 1e-6)
}

// Nine requests in ten have size 0.5 and bring 45% of the work. The tenth has size 5.5.
func TestABoundaryCanSplitOneSize(t *testing.T) {
	sizes, err := size.New("bimodal-1", 0)
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []float64{0.5, 0.4 + 0.05/5.5, 0.25 / 5.5, 0.25 / 5.5} {
		reference.Near(t, "share", Between(sizes, float64(i)/4, float64(i+1)/4).Share, want, 1e-9)
	}
}
