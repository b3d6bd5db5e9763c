package predictor_test

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Ten streams a second of 5 s fill 50 slots. Erlang's formula has 64 slots make 4% wait, and 48 can't keep up.
func TestFirstByteTargetBoundsTheWaitForASlot(t *testing.T) {
	plan, err := predictor.Plan(predictor.Request{
		Workload: predictor.Workload{Rate: 10, ServiceTime: 5 * time.Second, Parallelism: 16},
		Target:   predictor.Target{ResponseTime: time.Second}, FirstByte: true,
	})
	if err != nil || plan.Outcome != predictor.Met || plan.Farm.Servers != 4 {
		t.Errorf("%s (%v)", plan.Reason, err)
	}
}

// In M/M/1 at half load, the mean wait is one service time.
func TestFirstByteOfOneServerIsItsWait(t *testing.T) {
	request := predictor.Request{Workload: predictor.Workload{Rate: 5, ServiceTime: 100 * time.Millisecond}, FirstByte: true}
	prediction, err := predictor.Predict(request.Farm(policy.Config{Name: policy.Random}, 1, 1))
	if wait := prediction.ResponseTime.Mean; err != nil || math.Abs(wait-0.1) > 0.005 {
		t.Errorf("a mean of %g s (%v)", wait, err)
	}
}

func TestEachMinuteTakesMoreServersAndQuotesTheSameTarget(t *testing.T) {
	request := predictor.Request{
		Workload: predictor.Workload{Rate: 10, ServiceTime: time.Second}, Routing: predictor.Routing{Name: policy.Random},
		Target: predictor.Target{ResponseTime: 6 * time.Second},
	}
	longRun, err := predictor.Plan(request)
	if err != nil {
		t.Fatal(err)
	}
	request.EachMinute = true
	plan, err := predictor.Plan(request)
	if err != nil || plan.Farm.Servers <= longRun.Farm.Servers || !strings.Contains(plan.Reason, "target of 6s") {
		t.Errorf("%s For the long run: %s (%v)", plan.Reason, longRun.Reason, err)
	}
	request.MaxServers = longRun.Farm.Servers
	if plan, err = predictor.Plan(request); err != nil || plan.Outcome != predictor.Met {
		t.Errorf("at a maximum that keeps the target: %s (%v)", plan.Reason, err)
	}
}
