package autoscale_test

import (
	"slices"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay/cluster"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

func TestMeasurementsThatStopAtPeakHoldTheCount(t *testing.T) {
	f := newFarm(t, usualApp, quickGoal(), 14)
	f.run(2*time.Minute, 100)
	f.tamper = func(round *estimate.Round) { round.Intervals, round.Complete = nil, false }
	f.run(3*time.Minute, 100)
	if f.changes() > 0 || f.Measuring || f.Observed != 0 {
		t.Errorf("while blind: counts %v, measuring %v, observed %v", slices.Compact(f.counts), f.Measuring, f.Observed)
	}
}

func TestRestartShrinksOnlyAfterAWholeWindow(t *testing.T) {
	f := newFarm(t, usualApp, usualGoal(), 14)
	f.run(6*time.Minute, 100)
	f.restart()
	before := f.Servers
	f.run(f.goal.Shrink.Delay, 10)
	if least := slices.Min(f.counts); least < before {
		t.Errorf("%d servers became %d within the delay", before, least)
	}
	f.run(2*period, 10)
	f.wantServers(1, before-1)
}

func TestSteadyLoadNeitherTrimsTooFarNorFlaps(t *testing.T) {
	for name, rate := range map[string]float64{"quiet": 6, "busy": 47} {
		t.Run(name, func(t *testing.T) {
			f := newFarm(t, usualApp, usualGoal(), 16)
			f.run(20*time.Minute, rate)
			if least := slices.Min(f.counts); least < f.needed(rate) {
				t.Errorf("trimmed to %d servers, where %d are needed", least, f.needed(rate))
			}
			f.run(time.Hour, rate)
			if f.changes() > 2 {
				t.Errorf("in an hour the count went %v", slices.Compact(f.counts))
			}
			f.wantServers(f.needed(rate), f.needed(1.3*rate))
		})
	}
}

func TestBacklogWhilePodsStartIsBounded(t *testing.T) {
	f := newFarm(t, usualApp, usualGoal(), 5)
	f.run(2*time.Minute, 30)
	f.run(2*period, 150)
	f.wantServers(f.needed(135), f.needed(150*1.6))
	f.run(3*time.Minute, 150)
	// At the worst some 2,000 requests are in flight, for which sizing by concurrency would ask as many pods.
	if most := slices.Max(f.counts); most > f.needed(150*1.6) {
		t.Errorf("grew to %d servers, where %d are needed", most, f.needed(150))
	}
	f.wantTargetMet()
}

func TestSlowDatabaseDoesNotRunToTheMaximum(t *testing.T) {
	f := newFarm(t, usualApp, usualGoal(), 7)
	f.run(3*time.Minute, 40)
	before := f.Servers
	// The database now answers 30 queries a second, however many pods ask.
	f.slowdown = func() float64 {
		_, ready := f.pods.Count(f.goal.Revision)
		return max(float64(ready)/3, 1)
	}
	f.run(4*time.Minute, 40)
	if most := slices.Max(f.counts); most > 2*before || !f.concerned(autoscale.MorePodsDontHelp) {
		t.Errorf("%d servers grew to %d, with the concerns %v", before, most, f.Concerns)
	}
	f.restart()
	if f.run(3*time.Minute, 40); slices.Max(f.counts) > 2*before || !f.concerned(autoscale.MorePodsDontHelp) {
		t.Errorf("after a restart the servers went %v, with the concerns %v", slices.Compact(f.counts), f.Concerns)
	}

	f.slowdown = nil
	// No request times out here, so seven minutes' backlog must drain first.
	f.run(6*time.Minute, 40)
	if f.run(10*time.Minute, 40); f.feltP95() > f.goal.Target.ResponseTime.Seconds() || len(f.Concerns) > 0 {
		t.Errorf("after the recovery, p95 is %.3f s with the concerns %v", f.feltP95(), f.Concerns)
	}
}

func TestSlowdownPastTheTargetGrowsOnlyToKeepUp(t *testing.T) {
	f := newFarm(t, usualApp, usualGoal(), 7)
	f.run(3*time.Minute, 40)
	f.slowdown = func() float64 { return 3 }
	f.run(8*time.Minute, 40)
	// The work is now 12 pods' worth, and even an idle pod misses the target.
	if f.wantServers(13, 27); f.pods.InFlight() > 100 || len(f.Concerns) == 0 {
		t.Errorf("%d in flight, with the concerns %v", f.pods.InFlight(), f.Concerns)
	}
}

func TestSlowdownThatPodsCureGrowsInSteps(t *testing.T) {
	goal := usualGoal()
	goal.Target.ResponseTime = 2 * time.Second
	f := newFarm(t, usualApp, goal, 5)
	f.run(3*time.Minute, 40)
	f.slowdown = func() float64 { return 4 }
	if f.run(time.Minute, 40); !f.concerned(autoscale.ServiceSlowed) {
		t.Errorf("while it is held back, the concerns are %v", f.Concerns)
	}
	first := f.counts
	f.run(5*time.Minute, 40)
	steps := slices.Compact(slices.Concat(first, f.counts))
	for i := 1; i < len(steps); i++ {
		if float64(steps[i]) > 1.5*float64(steps[i-1])+2 {
			t.Errorf("the count went %v", steps)
		}
	}
	f.wantTargetMet()
	f.run(10*time.Minute, 40)
	if f.wantServers(17, 24); len(f.Concerns) > 0 {
		t.Errorf("the new service time has not become the usual: %v", f.Concerns)
	}
}

func TestRolloutOfCrashingPodsLeavesTheCountToDemand(t *testing.T) {
	f := newFarm(t, usualApp, quickGoal(), 9)
	f.run(3*time.Minute, 60)
	before, old := f.Servers, cluster.Template{Revision: f.goal.Revision}
	// The old pods serve on beside surge pods, and no new one ever becomes ready.
	f.pods.Scale(old, before+3)
	f.goal.Revision, f.room = "v2", map[string]int{"v2": 0}
	f.run(3*time.Minute, 60)
	f.wantServers(before-1, before+1)
	f.run(time.Minute, 90)
	f.wantServers(f.needed(90), f.needed(120))
}

func TestUpstreamOutageShrinksAtALimitedPace(t *testing.T) {
	f := newFarm(t, usualApp, usualGoal(), 20)
	f.run(2*time.Minute, 150)
	before := f.Servers
	f.run(6*time.Minute, 0)
	// After the delay there is time for two steps of a quarter.
	f.wantServers(before*9/16, before-1)
}

func TestBigFleetThatIsEightPercentShortGrows(t *testing.T) {
	goal := usualGoal()
	goal.Headroom, goal.Routing.Name = 0, "jiq"
	f := newFarm(t, usualApp, goal, 106)
	f.run(40*time.Second, 1000)
	f.run(30*time.Second, 1080)
	f.wantServers(f.needed(1070), f.needed(1080*1.15))
}

func TestDeclaredWorkloadIsPlannedExactly(t *testing.T) {
	goal := usualGoal()
	goal.Declared, goal.Workload = true, predictor.Workload{Rate: 200, ServiceTime: usualApp.ServiceTime}
	f := newFarm(t, usualApp, goal, 50)
	f.run(2*period, 10)
	f.wantServers(f.needed(200), f.needed(200))
}
