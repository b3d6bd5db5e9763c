package placement_test

import (
	"math"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/placement"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

func TestSidecarIsAdvisedOnlyWhereItSaves(t *testing.T) {
	goal, err := convert.Goal(v1alpha1.ServerFarmSpec{Target: v1alpha1.Target{ResponseTime: "1s"}})
	if err != nil {
		t.Fatal(err)
	}
	// One server of 200m and its sidecar of 25m are enough, beside two dispatchers of 50m.
	goal.Workload, goal.Cores.Server = predictor.Workload{Rate: 5, ServiceTime: 20 * time.Millisecond}, 0.2
	if s := placement.Sidecar(goal); s == nil || s.Servers != 1 || math.Abs(s.Cores-0.225) > 1e-9 || math.Abs(s.DedicatedCores-0.325) > 1e-9 {
		t.Errorf("a small farm: %+v", s)
	}
	// Near an idle server's p95 of 600 ms, only dispatchers that hold requests make nearly one queue.
	goal.Target.ResponseTime = 650 * time.Millisecond
	goal.Workload.Rate, goal.Workload.ServiceTime, goal.Cores.Server = 300, 200*time.Millisecond, 2
	if s := placement.Sidecar(goal); s != nil {
		t.Errorf("a large farm: %+v", s)
	}
}
