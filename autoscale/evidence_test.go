package autoscale_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// slots keeps one pod busy for each 40 requests a second.
var slots = otherApp{App: simulator.App{Parallelism: 4, Discipline: predictor.FCFS}, work: around(0.1), rate: 130, target: 300 * ms}

func TestErrorsThatIgnoreTheLoadBuyNoPods(t *testing.T) {
	failing := slots
	failing.ErrorShare = 0.2
	f := newOtherFarm(t, failing, 4)
	f.run(8*time.Minute, slots.rate)
	// The work is 3.25 pods, whether or not a request ends in an error.
	f.wantServers(4, 5)
	f.wantNear("the share of errors", f.Errors, 0.2)
	f.wantNear("the work", f.Workload.Demand(), 3.25)
	if !math.IsInf(f.Observed, 1) {
		t.Errorf("the observed p95 is %.3f s while a fifth of the requests fail", f.Observed)
	}
}

func TestShedderIsHeldAtItsLimit(t *testing.T) {
	f := newOtherFarm(t, shedder, 3)
	f.run(time.Minute, shedder.rate)
	if f.restart(); f.MaxConcurrency(f.goal) != 4 {
		t.Errorf("a server is given %d requests at once, and has 4 slots", f.MaxConcurrency(f.goal))
	}
	if f.run(3*time.Minute, shedder.rate); f.failedShare() > 0 {
		t.Errorf("%.2f%% failed after a restart", 100*f.failedShare())
	}
}

func TestWorkForClientsThatLeaveCountsOnce(t *testing.T) {
	t.Parallel()
	// A quarter of the clients leave before their reply, and the app then stops. Lognormal sizes
	// of 100 ms, cut off at 125 ms, have a mean of 88.2 ms.
	cancelling := slots.App
	cancelling.Cancels = true
	f := &farm{T: t, goal: usualGoal(), rng: rand.New(rand.NewPCG(1, 2)), batch: 1, kind: cancelling, draw: slots.work, patience: 125 * ms}
	f.start(6)
	f.run(4*time.Minute, slots.rate)
	f.wantNear("the work", f.Workload.Demand(), slots.rate*0.0882/4)
}

func TestShiftInTheMixOfRoutesIsFollowed(t *testing.T) {
	app := workers
	app.target = 1200 * ms
	f := newOtherFarm(t, app, 5)
	f.wantKept("with a tenth of slow requests", app.rate)
	f.draw = mixedRoutes(0.25)
	// 15% of 1 ms, 60% of 80 ms and 25% of 600 ms keep 7.4 pods busy.
	if most := f.wantKept("with a quarter", app.rate); most > 10 {
		t.Errorf("it ran %d servers", most)
	}
}

// Nothing shows that a server thrashes until it has done so once, so this asks only for the recovery.
func TestCollapsedServersAreHeldAndRecover(t *testing.T) {
	app := otherApp{App: simulator.App{Parallelism: 4, Thrashing: 0.05, Cancels: true}, work: around(0.1), rate: 150, target: 350 * ms}
	f := newOtherFarm(t, app, 6)
	f.run(5*time.Minute, app.rate)
	f.run(10*time.Second, 3*app.rate)
	f.run(3*time.Minute, app.rate)
	if f.run(3*time.Minute, app.rate); f.failedShare() > 0 || f.feltP95() > app.target.Seconds() || f.Service.Limit == 0 {
		t.Errorf("after a burst, p95 is %.3f s and %.1f%% fail, with the limit %d", f.feltP95(), 100*f.failedShare(), f.Service.Limit)
	}
}

func TestFarmDoesNotShrinkWhileItMisses(t *testing.T) {
	f := newFarm(t, usualApp, quickGoal(), 20)
	f.tamper = stretchReplies(1.8)
	if f.run(90*time.Second, 30); f.Servers < 20 || f.Record.Refusal() != "TargetMissed" {
		t.Errorf("the servers went %v, and the decision is %v", slices.Compact(f.counts), f.Record)
	}
}

func TestLostPodsAreReplacedWithinABound(t *testing.T) {
	scaler, goal := autoscale.New(autoscale.Setup{Servers: 14}, autoscale.Memory{}, nil), usualGoal()
	goal.Declared, goal.Workload = true, usualApp
	goal.Workload.Rate = 100
	var now time.Duration
	settle := func(lost func(servers int) int) int {
		servers := 14
		for range 30 {
			now += period
			scaler.See(autoscale.Pods{Ready: servers - lost(servers), Scheduled: servers, Lost: lost(servers)})
			decision, err := scaler.Decide(now, goal, []estimate.Round{})
			if err != nil {
				t.Fatal(err)
			}
			servers = decision.Servers
		}
		return servers
	}
	usual := settle(func(int) int { return 0 })
	if got := settle(func(int) int { return 3 }); got != usual+3 {
		t.Errorf("%d servers with 3 lost, want %d", got, usual+3)
	}
	// A dead node that had most of the farm, and then got some of the stand-ins.
	if got := settle(func(servers int) int { return min(servers-4, usual+1) }); got != 2*usual+1 {
		t.Errorf("%d servers with %d lost, want %d", got, usual+1, 2*usual+1)
	}
	if got := settle(func(servers int) int { return servers }); got != 3*usual {
		t.Errorf("%d servers when every one is lost in turn, want %d", got, 3*usual)
	}
	if got := settle(func(int) int { return 0 }); got != usual {
		t.Errorf("%d servers afterwards, want %d", got, usual)
	}
}

func TestRestartKeepsAProfileAndItsPlan(t *testing.T) {
	f := newOtherFarm(t, eventLoop, 5)
	f.run(8*time.Minute, eventLoop.rate)
	before := f.Decision
	f.restart()
	f.run(30*time.Second, eventLoop.rate)
	if f.Service.Profile == nil || f.changes() > 0 {
		t.Fatalf("the servers went %v, with the profile %v", slices.Compact(f.counts), f.Service.Profile)
	}
	f.wantNear("the capacity", f.Service.Profile.Capacity(), 1/0.025)
	f.wantNear("the prediction", f.Plan.Predicted, before.Plan.Predicted)
}

// A new server is slow at first, so it holds more requests than the others, and finishes no more.
func TestWarmingServersDoNotHideTheParallelism(t *testing.T) {
	f := newFarm(t, predictor.Workload{ServiceTime: usualApp.ServiceTime, Parallelism: 8}, quickGoal(), 1)
	f.tamper = func(round *estimate.Round) {
		for i := range round.Intervals[0].Services {
			service := &round.Intervals[0].Services[i]
			service.Levels = slices.Clone(service.Levels)
			for n := 4; n < len(service.Levels) && f.pods.Now() < time.Minute; n++ {
				service.Levels[n].Seconds *= float64(min(n, 8)) / 3
			}
		}
	}
	f.run(5*time.Minute, 200)
	f.wantNear("the parallelism", float64(f.Service.Parallelism), 8)
	f.wantServers(3, 4)
}

func TestColdReleaseDoesNotRunAway(t *testing.T) {
	f := newOtherFarm(t, slots, 5)
	f.run(3*time.Minute, slots.rate)
	before, cold := f.Servers, slots
	cold.work = around(0.5)
	f.release("v2", cold)
	if f.run(time.Minute, slots.rate); slices.Max(f.counts) > 2*before+1 {
		t.Errorf("the servers went %v, want about twice as many for now", slices.Compact(f.counts))
	}
	// It was no warm-up: the work is now 16 pods' worth.
	f.run(3*time.Minute, slots.rate)
	f.wantServers(17, 40)
}
