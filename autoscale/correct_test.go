package autoscale_test

import (
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

func TestAMissThatTheModelForesawIsNoMisfit(t *testing.T) {
	for name, c := range map[string]struct {
		target time.Duration
		most   int
		want   predictor.Outcome
	}{
		"below an idle server's time": {250 * time.Millisecond, 500, predictor.Unreachable},
		"at the maximum":              {330 * time.Millisecond, 13, predictor.Capped},
	} {
		t.Run(name, func(t *testing.T) {
			goal := usualGoal()
			goal.Target.ResponseTime, goal.MaxServers, goal.Routing.Name = c.target, c.most, "jsq"
			f := newFarm(t, usualApp, goal, 13)
			f.run(5*time.Minute, 100)
			if f.feltP95() <= c.target.Seconds() || f.Plan.Outcome != c.want || f.concerned(autoscale.ModelDoesNotFit) {
				t.Errorf("clients felt %.3f s, the plan is %s, and the concerns are %v", f.feltP95(), f.Plan.Outcome, f.Concerns)
			}
		})
	}
}

func TestAMissOfANewTargetMustLastBeforeItCounts(t *testing.T) {
	goal := usualGoal()
	goal.Declared, goal.Workload, goal.Routing.Name = true, usualApp, "jsq"
	// So the model expects an idle server's p95 of 240 ms, where the truth is 300.
	goal.Workload.Rate, goal.Workload.ServiceTime, goal.MinServers = 100, 80*time.Millisecond, 30
	f := newFarm(t, usualApp, goal, 30)
	f.run(5*time.Minute, 100)
	f.goal.Target.ResponseTime = 260 * time.Millisecond
	if f.run(20*time.Second, 100); f.concerned(autoscale.ModelDoesNotFit) {
		t.Errorf("after 20 s the concerns are %v", f.Concerns)
	}
	if f.run(3*time.Minute, 100); !f.concerned(autoscale.ModelDoesNotFit) {
		t.Errorf("clients have felt %.3f s for three minutes, and there is no concern", f.feltP95())
	}
}
