package simulator

import (
	"fmt"
	"testing"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/test/kit/reference"
)

// referenceFarm is a row of reference.Farms.
type referenceFarm struct {
	Policy                                                policy.Name
	Servers, Parallelism, Dispatchers, Choices, Threshold int
	Speeds                                                []float64
	Discipline                                            predictor.Discipline
	Fallback                                              policy.Fallback
	Jobs                                                  int64
	LIFO                                                  bool
	Sizes                                                 string
	Load, SCV, Mean, MeanCI95, P50, P95, P99              float64
}

func (f referenceFarm) scenario(t *testing.T) Scenario {
	t.Helper()
	s := atLoad(f.Policy, f.Servers, f.Load)
	s.Parallelism, s.Dispatchers, s.Speeds, s.Discipline = f.Parallelism, f.Dispatchers, f.Speeds, f.Discipline
	s.Policy.Choices, s.Policy.Threshold, s.Policy.Fallback = f.Choices, f.Threshold, f.Fallback
	if f.LIFO {
		s.Policy.Order = policy.LIFO
	}
	s.Sizes = mustSizes(t, f.Sizes, f.SCV)
	return withLoad(s, f.Load)
}

// quickRows are the rows of make test, by line: between them they have each option that settles quickly.
var quickRows = map[int]bool{7: true, 23: true, 30: true, 42: true, 48: true, 76: true, 82: true, 86: true}

func TestAgreesWithReferenceFarms(t *testing.T) {
	for i, farm := range reference.Rows[referenceFarm](t, reference.Farms) {
		if !*full && !quickRows[i+1] {
			continue
		}
		t.Run(fmt.Sprintf("line %d %s %d servers load %g", i+1, farm.Policy, farm.Servers, farm.Load), func(t *testing.T) {
			s, options := farm.scenario(t), Options{}
			if *full {
				options = Options{Precision: 0.015, Statistic: predictor.P99, MaxRequests: 100e6}
			}
			// A full run is at least as long as the row's own.
			s.Requests, s.Replications = length(250_000, farm.Jobs), int(length(4, 8))
			result, err := Run(t.Context(), s, options)
			if err != nil {
				t.Fatal(err)
			}
			got := result.ResponseTime
			checkWithin(t, "mean", got.Mean, farm.Mean, max(result.ResponseTimeCI95.Mean+farm.MeanCI95, 0.015*farm.Mean))
			checkWithin(t, "p50", got.P50, farm.P50, 0.04*farm.P50)
			checkWithin(t, "p95", got.P95, farm.P95, 0.04*farm.P95)
			checkWithin(t, "p99", got.P99, farm.P99, 0.04*farm.P99)
			t.Logf("off by %+.2f%% in the mean, %+.2f%% in p50, %+.2f%% in p95, %+.2f%% in p99, after %d requests",
				100*(got.Mean/farm.Mean-1), 100*(got.P50/farm.P50-1), 100*(got.P95/farm.P95-1), 100*(got.P99/farm.P99-1), result.Requests)
		})
	}
}
