package replay_test

import (
	"errors"
	"math"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

// The pods are event loops: a request waits, and then holds the one core. They are slow, so that a day has few requests.
func TestDailySwellOnPodsThatWait(t *testing.T) {
	t.Parallel()
	const minutes, serviceTime = 24 * 60, time.Second
	counts, work := make([]float64, minutes), 0.0
	for minute := range counts {
		counts[minute] = 60 * (15 - 9*math.Cos(2*math.Pi*float64(minute)/minutes))
		work += counts[minute] * serviceTime.Hours()
	}
	trace, traceErr := replay.Counts(time.Minute, counts)
	sizes, sizesErr := size.New("lognormal", math.Exp(0.25)-1)
	goal, err := convert.Goal(v1alpha1.ServerFarmSpec{})
	if err := errors.Join(traceErr, sizesErr, err); err != nil {
		t.Fatal(err)
	}
	result, err := replay.Run(t.Context(), replay.Scenario{
		Trace: trace, Workload: predictor.Workload{ServiceTime: serviceTime, WaitTime: 3 * serviceTime, Discipline: predictor.FCFS, Sizes: sizes},
		Target: predictor.Target{ResponseTime: 12 * serviceTime, Statistic: predictor.P95}, PodStartup: 30 * time.Second, ControlDelay: replay.UsualControlDelay,
	}, replay.ServerFarm{Goal: goal})
	if err != nil {
		t.Fatal(err)
	}
	servers := (result.PodHours - result.DispatcherHours) / work
	if t.Logf("%.2f%% of minutes, with %.3f times the work", 100*result.Attainment, servers); result.Attainment < 0.98 || servers > 1.3 {
		t.Error("want 98% of minutes, with at most 1.3 times the work")
	}
}
