package autoscale_test

import (
	"slices"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale"
)

// once begins at one time, and never again.
type once struct{ time.Time }

func (o once) Next(after time.Time) time.Time {
	if after.Before(o.Time) {
		return o.Time
	}
	return time.Time{}
}

func scheduledGoal(schedule autoscale.Schedule) autoscale.Goal {
	goal := quickGoal()
	goal.Origin = time.Date(2030, 1, 1, 8, 50, 0, 0, time.UTC)
	schedule.Name, schedule.Begins, schedule.Length = "sale", once{goal.Origin.Add(10 * time.Minute)}, 5*time.Minute
	goal.Schedules = []autoscale.Schedule{schedule}
	return goal
}

func TestScheduledServersAreReadyInTimeAndGoAfterwards(t *testing.T) {
	// 150 requests a second are 15 pods' worth of work.
	for name, schedule := range map[string]autoscale.Schedule{"a count": {MinServers: 18}, "a rate": {Rate: 150}} {
		t.Run(name, func(t *testing.T) {
			f := newFarm(t, usualApp, scheduledGoal(schedule), 1)
			f.run(7*time.Minute, 15)
			f.wantServers(2, 5)
			f.run(3*time.Minute, 15)
			if _, ready := f.pods.Count(f.goal.Revision); ready < 17 || !slices.ContainsFunc(f.Record[:], func(s autoscale.Step) bool { return s.Reason == autoscale.Scheduled }) {
				t.Errorf("%d servers are ready when it begins: %v", ready, f.Record)
			}
			if f.run(time.Minute, 150); f.feltP95() > f.goal.Target.ResponseTime.Seconds() {
				t.Errorf("its first minute had a p95 of %.3f s", f.feltP95())
			}
			f.restart()
			if f.run(4*time.Minute, 15); slices.Min(f.counts) < 17 {
				t.Errorf("while it lasted the servers went %v", slices.Compact(f.counts))
			}
			f.run(2*time.Minute, 15)
			f.wantServers(2, 5)
		})
	}
}

func TestScheduleWakesAFarmAndKeepsToTheMaximum(t *testing.T) {
	goal := scheduledGoal(autoscale.Schedule{MinServers: 50})
	goal.MaxServers, goal.Sleep = 6, autoscale.Sleep{After: time.Minute, ColdStartTimeout: time.Minute}
	scaler := autoscale.New(autoscale.Setup{Dispatchers: 2}, autoscale.Memory{}, nil)
	for _, want := range []struct{ minute, servers int }{{1, 0}, {9, 6}, {14, 6}} {
		if decision, err := scaler.Decide(time.Duration(want.minute)*time.Minute, goal, nil); err != nil || decision.Servers != want.servers {
			t.Errorf("minute %d: %d servers, want %d (%v)", want.minute, decision.Servers, want.servers, err)
		}
	}
}
