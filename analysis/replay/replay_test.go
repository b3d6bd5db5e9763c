package replay_test

import (
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

func steady(t *testing.T) replay.Scenario {
	t.Helper()
	trace, err := replay.Counts(time.Minute, slices.Repeat([]float64{3000}, 10))
	if err != nil {
		t.Fatal(err)
	}
	return replay.Scenario{
		Trace: trace, Workload: predictor.Workload{ServiceTime: 100 * time.Millisecond},
		Target: predictor.Target{ResponseTime: 500 * time.Millisecond}, PodStartup: 30 * time.Second,
	}
}

func TestOurScalerCostsLessThanATunedHPAAndMoreThanTheBound(t *testing.T) {
	s := steady(t)
	goal := autoscale.Goal{Headroom: 0.05, Shrink: autoscale.Pace{Delay: time.Minute, Share: 0.25}}
	goal.MinServers, goal.Dispatchers = 1, predictor.Dispatchers{Min: 2, Max: 2}
	ours, err := replay.Run(t.Context(), s, replay.ServerFarm{Goal: goal})
	again, againErr := replay.Run(t.Context(), s, replay.ServerFarm{Goal: goal})
	cautious := replay.HPA{}.Baseline("hpa")
	cautious.Settings = cautious.Settings[8:]
	hpa, hpaErr := cautious.Tune(t.Context(), s, 1)
	least, leastErr := replay.Least(s)
	if err := errors.Join(err, againErr, hpaErr, leastErr); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(ours, again); diff != "" {
		t.Errorf("the same replay twice: %s", diff)
	}
	if ours.Attainment < 0.9 || hpa.Attainment < 1 || ours.PodHours > 0.75*hpa.PodHours || ours.ServerHours < least.PodHours {
		t.Errorf("ours %.2f at %v, the HPA %.2f at %v, the least %.2f", ours.PodHours, ours.Attainment, hpa.PodHours, hpa.Attainment, least.PodHours)
	}
	if math.Abs(ours.DispatcherHours-2.0/6) > 1e-9 || ours.Requests != hpa.Requests || math.Abs(float64(ours.Requests)/30000-1) > 0.02 {
		t.Errorf("%v dispatcher-hours; %d and %d requests", ours.DispatcherHours, ours.Requests, hpa.Requests)
	}
}

func TestRequestsCountInTheMinuteOfTheirArrival(t *testing.T) {
	// Alone on a pod, a request takes 2 s. Minute 1 is empty, and 30 requests come at once at the end of minute 2.
	trace, err := replay.Arrivals(slices.Concat([]float64{1000, 1200}, slices.Repeat([]float64{1179.5}, 30)))
	sizes, sizesErr := size.ForSCV(0)
	if err := errors.Join(err, sizesErr); err != nil {
		t.Fatal(err)
	}
	s := replay.Scenario{
		Trace: trace, Workload: predictor.Workload{ServiceTime: 2 * time.Second, Sizes: sizes, Discipline: predictor.FCFS},
		Target: predictor.Target{ResponseTime: 20 * time.Second, Statistic: predictor.Mean}, PodStartup: time.Hour,
	}
	result, err := replay.Run(t.Context(), s, replay.HPA{Target: 1})
	if err != nil {
		t.Fatal(err)
	}
	// On the one pod, the crowd's mean is 31 s, and the last request waits behind it until 60 s after the crowd came.
	if m := result.Minutes; len(m) != 4 || math.Abs(m[2].ResponseTime-31) > 1e-6 || math.Abs(m[3].ResponseTime-41.5) > 1e-6 {
		t.Errorf("minutes %+v", m)
	}
	if math.Abs(result.Attainment-1.0/3) > 1e-9 {
		t.Errorf("attainment %v, want one of the three minutes with requests", result.Attainment)
	}
}

func TestHopelessSettingIsGivenUp(t *testing.T) {
	s, played := steady(t), 0.0
	s.Progress = func(_ string, share float64) { played = share }
	if _, err := replay.RunAbove(t.Context(), s, replay.HPA{Target: 0.9}, 0.9); !errors.Is(err, replay.ErrHopeless) || played > 0.8 {
		t.Errorf("%v after %v of the run", err, played)
	}
}
