package predictor_test

import (
	"cmp"
	_ "embed"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
	"github.com/serverfarm-operator/serverfarm/test/kit/reference"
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

func (r row) farm(tb testing.TB) predictor.Farm {
	tb.Helper()
	f := predictor.Farm{
		Workload: predictor.Workload{ServiceTime: time.Second, Parallelism: r.Parallelism, Discipline: r.Discipline},
		Policy:   policy.Config{Name: r.Policy, Threshold: r.Threshold, Choices: r.Choices, Fallback: r.Fallback},
		Servers:  r.Servers, Dispatchers: r.Dispatchers, Speeds: r.Speeds,
	}
	if r.LIFO {
		f.Policy.Order = policy.LIFO
	}
	if r.Sizes != "" {
		f.Sizes = sizes(tb, r.Sizes, r.SCV)
	}
	return atLoad(f, r.Load)
}

func sizes(tb testing.TB, name string, scv float64) size.Distribution {
	tb.Helper()
	d, err := size.New(name, scv)
	if err != nil {
		tb.Fatal(err)
	}
	return d
}

func atLoad(f predictor.Farm, load float64) predictor.Farm {
	f.Rate = 1
	f.Rate = load / f.Load()
	return f
}

func predict(tb testing.TB, f predictor.Farm) predictor.Prediction {
	tb.Helper()
	p, err := predictor.Predict(f)
	if err != nil {
		tb.Fatal(err)
	}
	return p
}

func TestPredictionsMatchIndependentlySimulatedFarms(t *testing.T) {
	for _, r := range reference.Rows[row](t, reference.Farms) {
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

//go:embed testdata/simulated.jsonl
var drawnFarms []byte

// These farms were drawn at random and simulated by `make model-accuracy`. No number was fitted to them.
func TestPredictionsMatchFarmsDrawnAtRandom(t *testing.T) {
	t.Parallel()
	type bounds struct{ mean, p95, p99 float64 }
	// The empirical corrections have wider ones.
	wider := map[string]bounds{
		"JIQ, other options": {0.07, 0.09, 0.14}, "JSQ and JIQ, other sizes, ps": {0.03, 0.06, 0.15},
		"JSQ and JIQ, other sizes, fcfs": {0.05, 0.1, 0.15}, "JSQ and JIQ, control delay": {0.09, 0.08, 0.1},
		"JIQ, wait fallback": {0.05, 0.06, 0.1}, "JIQ, wait fallback, control delay": {0.05, 0.06, 0.1},
	}
	for _, s := range reference.Rows[struct {
		Family          string
		Farm            predictor.Farm
		Simulated, CI95 predictor.ResponseTime
	}](t, drawnFarms) {
		got, b := predict(t, s.Farm).ResponseTime, cmp.Or(wider[s.Family], bounds{0.03, 0.06, 0.1})
		for statistic, tolerance := range map[predictor.Statistic]float64{predictor.Mean: b.mean, predictor.P95: b.p95, predictor.P99: b.p99} {
			if want := s.Simulated.Of(statistic); !(math.Abs(got.Of(statistic)-want) <= tolerance*want+s.CI95.Of(statistic)) {
				t.Errorf("%s: the %s is %.4g, want %.4g, for %+v", s.Family, statistic, got.Of(statistic), want, s.Farm)
			}
		}
	}
}
