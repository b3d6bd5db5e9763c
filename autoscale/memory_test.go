package autoscale_test

import (
	"slices"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale"
)

func TestRestartDuringACorrectionStillTakesItBack(t *testing.T) {
	f := newFarm(t, usualApp, quickGoal(), 6)
	f.run(5*time.Minute, 30)
	before := f.Servers
	for f.tamper = stretchReplies(1.8); f.Failure.RatePerServer == 0; f.run(period, 30) {
		if f.pods.Now() > 20*time.Minute {
			t.Fatal("no correction began")
		}
	}
	f.restart()
	if f.run(20*time.Minute, 30); !f.concerned(autoscale.MorePodsDontHelp) {
		t.Errorf("the servers went %v, with the concerns %v", slices.Compact(f.counts), f.Concerns)
	}
	f.wantServers(before-1, before)
}

func TestRestartKeepsTheSizes(t *testing.T) {
	f := newOtherFarm(t, workers, 6)
	f.run(5*time.Minute, workers.rate)
	before := f.Service.Sizes
	f.restart()
	f.run(period, workers.rate)
	// A tenth of the requests take 600 ms, and so half of those are the slowest twentieth. Their median is 530 ms, and the mean of all 120.
	f.wantNear("the p95 of the sizes", f.Service.Sizes.Quantile(0.95), 530.0/120)
	f.wantNear("their median", f.Service.Sizes.Quantile(0.5), before.Quantile(0.5))
}

func TestRecurringBurstIsKeptForAcrossARestartAndThenForgotten(t *testing.T) {
	f := newFarm(t, usualApp, quickGoal(), 2)
	for range 2 {
		f.run(6*time.Minute, 5)
		// One burst may never come again.
		f.wantServers(1, 3)
		f.run(40*time.Second, 80)
	}
	f.run(3*time.Minute, 5)
	f.restart()
	f.run(3*time.Minute, 5)
	if f.run(40*time.Second, 80); f.feltP95() > f.goal.Target.ResponseTime.Seconds() {
		t.Errorf("the third burst had a p95 of %.3f s on %v servers", f.feltP95(), slices.Compact(f.counts))
	}
	f.run(20*time.Minute, 5)
	f.wantServers(1, 3)
}

func TestLearnedLimitGoesWithTheReleaseThatLiftsIt(t *testing.T) {
	f := newOtherFarm(t, shedder, 3)
	f.run(2*time.Minute, shedder.rate)
	f.release("v2", shedder)
	// Finding that out may cost requests of one reading.
	if f.run(3*time.Minute, shedder.rate); f.Service.Limit != 4 || f.failedShare() > period.Minutes()/3 {
		t.Errorf("a release with the same 4 slots has the limit %d, and %.2f%% failed", f.Service.Limit, 100*f.failedShare())
	}
	wider := shedder
	wider.Parallelism, wider.ShedAt = 16, 0
	f.release("v3", wider)
	if f.run(2*time.Minute, shedder.rate); f.Service.Limit != 0 {
		t.Errorf("a release that refuses nothing has the limit %d", f.Service.Limit)
	}
	// The work is 10 slots.
	f.run(4*time.Minute, shedder.rate)
	f.wantServers(1, 2)
}

func TestMaxConcurrencyRaisesALearnedLimit(t *testing.T) {
	f := newOtherFarm(t, shedder, 3)
	f.run(2*time.Minute, shedder.rate)
	f.kind.Parallelism, f.kind.ShedAt, f.goal.MaxConcurrency = 12, 12, 12
	f.pods.Change(f.templates()[0])
	if f.run(time.Minute, shedder.rate); f.MaxConcurrency(f.goal) != 12 {
		t.Errorf("a server is given %d requests at once, and its owner says 12", f.MaxConcurrency(f.goal))
	}
}
