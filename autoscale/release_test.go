package autoscale_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale"
)

func TestDelayHoldsWhenOnlyTheCapacityHasMoved(t *testing.T) {
	f := newFarm(t, usualApp, usualGoal(), 13)
	f.run(6*time.Minute, 100)
	before := f.Servers
	f.slowdown = func() float64 { return 0.3 }
	if f.run(f.goal.Shrink.Delay-2*period, 100); slices.Min(f.counts) < before {
		t.Errorf("within the delay the servers went %v", slices.Compact(f.counts))
	}
	f.run(time.Minute, 100)
	f.wantServers(4, before-1)
}

// The number that are ready never rises here, as in a rollout that replaces one pod at a time.
func TestReplacedPodsAreKnownToBeCold(t *testing.T) {
	f := newOtherFarm(t, slots, 5)
	f.goal.MinServers = 5
	f.run(3*time.Minute, slots.rate)
	f.release("v2", slots)
	if f.run(20*time.Second, slots.rate); f.Service.Revision != "v2" || !f.Service.Cold {
		t.Errorf("pods that are 20 s old gave %+v", f.Service)
	}
	if f.run(time.Minute, slots.rate); f.Service.Cold {
		t.Error("after 2,000 requests each, they still count as cold")
	}
}

func TestColdPodsAmongWarmOnesAreNotMeasured(t *testing.T) {
	f := newOtherFarm(t, slots, 5)
	f.run(3*time.Minute, slots.rate)
	cold := f.templates()[0]
	cold.Speed = 0.25
	f.pin(15)
	f.pods.Fill(cold, 15)
	f.run(50*time.Second, slots.rate)
	f.wantNear("the service time", f.Service.Time.Seconds(), 0.1)
}

func TestQuickFailuresTeachNothing(t *testing.T) {
	for name, share := range map[string]float64{"all": 1, "half": 0.5} {
		t.Run(name, func(t *testing.T) {
			f := newOtherFarm(t, slots, 5)
			f.run(3*time.Minute, slots.rate)
			failing := slots
			failing.ErrorShare, failing.FailsFast = share, true
			f.release("v2", failing)
			f.run(10*time.Second, slots.rate)
			f.wantNear("the share of errors", f.Errors, share)
			f.run(4*time.Minute, slots.rate)
			f.wantNear("the service time", f.Service.Time.Seconds(), 0.1)
			// Were they all served, the requests would be 3.25 pods' worth.
			f.wantServers(4, 6)
		})
	}
}

func TestMovingTrafficIsNamedSoAndTheTargetIsTheOwners(t *testing.T) {
	f := newFarm(t, usualApp, usualGoal(), 5)
	for _, rate := range []float64{30, 40, 30, 40} {
		f.run(6*time.Minute, rate)
	}
	if forecast, plan := f.Record[0], f.Record[1]; forecast.Reason != autoscale.Reason("Moving") || !strings.Contains(plan.Message, "target of 450ms") {
		t.Errorf("the forecast is %v, and the plan %v", forecast, plan)
	}
}
