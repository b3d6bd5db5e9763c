package replay_test

import (
	"slices"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// At half load, a pod behind a Service is M/M/1 with a mean of twice the service time. Balancers mostly find an idle pod.
func TestBalancersShortenTheWaitAndCostNothing(t *testing.T) {
	trace, err := replay.Counts(time.Minute, slices.Repeat([]float64{3000}, 10))
	if err != nil {
		t.Fatal(err)
	}
	s := replay.Scenario{
		Trace: trace, Workload: predictor.Workload{ServiceTime: 100 * time.Millisecond},
		Target: predictor.Target{ResponseTime: 145 * time.Millisecond, Statistic: predictor.Mean},
	}
	plain, plainErr := replay.Run(t.Context(), s, replay.HPA{Target: 0.5})
	balanced, err := replay.Run(t.Context(), s, replay.LeastRequest.Baseline("hpa-balanced").At(0.5))
	if plainErr != nil || err != nil {
		t.Fatal(plainErr, err)
	}
	if plain.Attainment > 0 || balanced.Attainment < 1 || balanced.DispatcherHours != 0 {
		t.Errorf("they kept %g and %g of the minutes, and the balancers took %g hours", plain.Attainment, balanced.Attainment, balanced.DispatcherHours)
	}
}
