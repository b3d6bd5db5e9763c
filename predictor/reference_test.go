package predictor_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/internal/reference"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

// row is a simulated farm, with a mean service time of 1.
type row struct {
	Policy                                                policy.Name
	Servers, Dispatchers, Parallelism, Threshold, Choices int
	Speeds                                                []float64
	Discipline                                            predictor.Discipline
	Fallback                                              policy.Fallback
	LIFO                                                  bool
	Sizes                                                 string
	Load, SCV, Mean, MeanCI95, P50, P95, P99              float64
}

func (r row) farm(t testing.TB) predictor.Farm {
	t.Helper()
	f := predictor.Farm{
		Workload: predictor.Workload{ServiceTime: time.Second, Parallelism: r.Parallelism, Discipline: r.Discipline},
		Policy:   policy.Config{Name: r.Policy, Threshold: r.Threshold, Choices: r.Choices, Fallback: r.Fallback},
		Servers:  r.Servers, Dispatchers: r.Dispatchers, Speeds: r.Speeds,
	}
	if r.LIFO {
		f.Policy.Order = policy.LIFO
	}
	if r.Sizes != "" {
		f.Sizes = sizes(t, r.Sizes, r.SCV)
	}
	return atLoad(f, r.Load)
}

func sizes(t testing.TB, name string, scv float64) size.Distribution {
	t.Helper()
	d, err := size.New(name, scv)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func atLoad(f predictor.Farm, load float64) predictor.Farm {
	f.Rate = 1
	f.Rate = load / f.Load()
	return f
}

func predict(t testing.TB, f predictor.Farm) predictor.Prediction {
	t.Helper()
	p, err := predictor.Predict(f)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestPredictionsMatchIndependentlySimulatedFarms(t *testing.T) {
	for _, r := range reference.Rows[row](t, "testdata/farms.jsonl") {
		if r.Policy != policy.JSQ && r.Policy != policy.GJSQ && r.Policy != policy.JIQ {
			continue
		}
		name := fmt.Sprintf("%s %d×%d %s %s %v at %g", r.Policy, r.Servers, r.Parallelism, r.Discipline, r.Sizes, r.Speeds, r.Load)
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			got := predict(t, r.farm(t)).ResponseTime
			reference.Near(t, "mean", got.Mean, r.Mean, 0.03)
			reference.Near(t, "p50", got.P50, r.P50, 0.06)
			reference.Near(t, "p95", got.P95, r.P95, 0.06)
			reference.Near(t, "p99", got.P99, r.P99, 0.10)
		})
	}
}
