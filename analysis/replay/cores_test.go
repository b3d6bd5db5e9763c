package replay_test

import (
	"math"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
)

func TestCoreHoursAreWhatThePodsRequest(t *testing.T) {
	t.Parallel()
	s := steady(t)
	s.Workload.Parallelism = 4
	goal, err := convert.Goal(v1alpha1.ServerFarmSpec{})
	if err != nil {
		t.Fatal(err)
	}
	inServers := goal
	inServers.Dispatchers.InServers = true
	for _, c := range []struct {
		replay.Autoscaler
		podCores, server, router float64
	}{
		{replay.LeastRequest.Baseline("").At(0.5), 0, 4, 0},
		{replay.HPA{Target: 0.5}, 0.5, 0.5, 0},
		{replay.Knative{Target: 0.7}, 0, 4.025, 0},
		{replay.ServerFarm{Goal: goal}, 0, 4.025, 0.05},
		{replay.ServerFarm{Goal: inServers}, 1, 1.025, 0},
	} {
		s.PodCores = c.podCores
		r, err := replay.Run(t.Context(), s, c.Autoscaler)
		if want := c.server*r.ServerHours + c.router*r.DispatcherHours; err != nil || want == 0 || math.Abs(r.CoreHours-want) > 1e-6 {
			t.Errorf("%v: %g core-hours, want %g (%v)", c.Autoscaler, r.CoreHours, want, err)
		}
	}
}

// An HPA keeps its pods equally busy, so they follow the work.
func TestAReleaseChangesTheWork(t *testing.T) {
	t.Parallel()
	s := steady(t)
	s.Release = replay.Release{At: 2 * time.Minute, Work: 2}
	r, err := replay.Run(t.Context(), s, replay.HPA{Target: 0.2})
	if err != nil {
		t.Fatal(err)
	}
	if before, after := r.Minutes[1].Servers, r.Minutes[len(r.Minutes)-1].Servers; math.Abs(after/before-2) > 0.4 {
		t.Errorf("%g servers became %g, want about twice as many", before, after)
	}
}
