package autoscale_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry/histogram"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

func TestRiseIsMetAheadByTheMeasuredStartup(t *testing.T) {
	f := newFarm(t, usualApp, usualGoal(), 2)
	f.run(2*time.Minute, 50)
	if f.Startup < startup || f.Startup > startup+2*period {
		t.Errorf("start-up is taken as %v, and is %v", f.Startup, startup)
	}
	f.ramp(2*time.Minute, 50, 410)
	// A pod asked for now meets 470 requests a second.
	f.wantServers(f.needed(450), f.needed(600))
}

func TestJumpIsNotTakenForARise(t *testing.T) {
	f := newFarm(t, usualApp, usualGoal(), 13)
	f.run(3*time.Minute, 100)
	f.run(2*time.Minute, 120)
	if most := slices.Max(f.counts); most > f.needed(150) || f.Servers < f.needed(120) {
		t.Errorf("the count went %v, where %d are needed", slices.Compact(f.counts), f.needed(120))
	}
}

func TestBunchedArrivalsGetMoreServersAndKeepTheTarget(t *testing.T) {
	f := newFarm(t, usualApp, usualGoal(), 9)
	f.batch = 8
	f.run(25*time.Minute, 60)
	f.wantServers(f.needed(60)+3, 3*f.needed(60))
	f.wantTargetMet()
}

// These are the schedule and the settings of the demo.
func TestQuickFarmShrinksSoonAfterAFall(t *testing.T) {
	goal := usualGoal()
	goal.Shrink = autoscale.Pace{Delay: 8 * time.Second, Share: 0.5, Interval: 4 * time.Second}
	app := usualApp
	app.ServiceTime, goal.Target.ResponseTime = 20*time.Millisecond, 100*time.Millisecond
	f := newFarm(t, app, goal, 4)
	f.run(44*time.Second, 100)
	low := f.Servers
	f.ramp(16*time.Second, 100, 400)
	f.run(60*time.Second, 400)
	f.wantServers(f.needed(400), f.needed(520))
	f.ramp(6*time.Second, 400, 100)
	f.run(22*time.Second, 100)
	f.wantServers(f.needed(100), low+1)
}

// stretchReplies makes the dispatchers report response times that are longer by a factor, of which the sidecars know nothing.
func stretchReplies(factor float64) func(*estimate.Round) {
	return func(round *estimate.Round) {
		times := &round.Intervals[0].ResponseTimes
		var stretched histogram.Histogram
		tail := times.Quantile(0.9)
		for bucket := range times.Buckets() {
			for range bucket.Count {
				// Only the tail, since a longer mean would count as the proxies' overhead.
				stretched.Add(bucket.Low * math.Pow(factor, min(math.Floor(bucket.Low/tail), 1)))
			}
		}
		*times = stretched
	}
}

func TestCorrectionIsBoundedReportedAndExpires(t *testing.T) {
	f := newFarm(t, usualApp, quickGoal(), 6)
	f.run(5*time.Minute, 30)
	if len(f.Concerns) > 0 {
		t.Errorf("a farm that fits the model has the concerns %v", f.Concerns)
	}
	// The tail is far longer than the model's until there are two servers more.
	cure := f.Servers + 2
	f.tamper = func(round *estimate.Round) {
		if f.Servers < cure {
			stretchReplies(1.6)(round)
		}
	}
	f.run(20*time.Minute, 30)
	modelled := f.Plan.Farm.Servers
	if f.wantServers(modelled+2, (modelled+1)*3/2+1); !f.concerned(autoscale.ModelDoesNotFit) {
		t.Errorf("concerns %v", f.Concerns)
	}
	corrected := f.Servers
	f.tamper = nil
	f.run(62*time.Minute, 30)
	f.wantServers(f.needed(30), corrected-1)
}

// With so long a tail even idle servers miss the target, though nothing at the sidecars shows it.
func TestCorrectionThatDoesNotHelpIsTakenBack(t *testing.T) {
	f := newFarm(t, usualApp, quickGoal(), 6)
	f.run(5*time.Minute, 30)
	before := f.Servers
	f.tamper = stretchReplies(1.8)
	f.run(20*time.Minute, 30)
	if most := slices.Max(f.counts); most <= before || most > 2*before || !f.concerned(autoscale.MorePodsDontHelp) {
		t.Errorf("the servers went %v, with the concerns %v", slices.Compact(f.counts), f.Concerns)
	}
	f.wantServers(before-1, before)
}

func TestOnlyALastingCalmCountsAgainstTheModel(t *testing.T) {
	f := newFarm(t, usualApp, quickGoal(), 6)
	f.run(11*time.Minute, 30)
	f.tamper = stretchReplies(0.6)
	if f.run(4*time.Minute, 30); len(f.Concerns) > 0 {
		t.Errorf("four calm minutes gave the concerns %v", f.Concerns)
	}
	if f.run(12*time.Minute, 30); !f.concerned(autoscale.ModelDoesNotFit) {
		t.Errorf("sixteen calm minutes gave the concerns %v", f.Concerns)
	}
}

func TestObservationOutranksSimulation(t *testing.T) {
	goal := quickGoal()
	goal.Validate = true
	f := newFarm(t, usualApp, goal, 13)
	f.run(4*time.Minute, 100)
	added := 0
	for range 150 {
		f.scaler.Judge(f.pods.Now(), f.Validation.Trial, autoscale.Verdict{Simulated: 0.6})
		f.run(period, 100)
		added = max(added, f.Validation.Added)
	}
	if added == 0 || f.Validation.Added != 0 {
		t.Errorf("a false verdict added %d servers at most and %d at the end, want some and then none", added, f.Validation.Added)
	}
}

func TestTrialFollowsACountThatASmallRiseHasMoved(t *testing.T) {
	goal := usualGoal()
	goal.Validate = true
	f := newFarm(t, usualApp, goal, 5)
	checked := 0
	for rate := 30.0; rate < 85; rate *= 1.025 {
		// Clear of a threshold, the measured farm has the same plan as the true one.
		if f.run(8*time.Minute, rate); f.Servers != f.needed(1.025*rate) || f.Servers != f.needed(1.075*rate) || f.Validation.Trial == nil {
			continue
		}
		if checked++; f.Validation.Trial.Servers != f.Servers {
			t.Errorf("at %.1f a second the plan is %d servers, and the trial has %d", rate, f.Servers, f.Validation.Trial.Servers)
		}
	}
	if checked < 10 {
		t.Errorf("only %d rates were clear of a threshold", checked)
	}
}

// Ten pods' worth of work needs at least eleven, so those must outlast the delay, and little more.
func TestServersThatWereNeededStayForTheDelayAndNoLonger(t *testing.T) {
	f := newFarm(t, usualApp, usualGoal(), 12)
	f.run(10*time.Minute, 100)
	if f.run(f.goal.Shrink.Delay-2*period, 20); slices.Min(f.counts) < 11 {
		t.Errorf("within the delay the servers went %v", slices.Compact(f.counts))
	}
	f.run(90*time.Second, 20)
	f.wantServers(3, 9)
}

// 300 requests of 100 ms come within 2 s, each minute. With 4.7 s to wait they take 4.5 servers, and served at once 15.
func TestBurstsGetTheServersThatClearThemInTime(t *testing.T) {
	goal, app := usualGoal(), usualApp
	goal.Target.ResponseTime, app.Discipline = 5*time.Second, predictor.FCFS
	f := newFarm(t, app, goal, 2)
	var felt []float64
	for minute := range 40 {
		f.run(period, 150)
		burst := f.felt
		if f.run(time.Minute-period, 1); minute >= 25 {
			felt = slices.Concat(felt, burst, f.felt)
			f.wantServers(4, 7)
		}
	}
	if f.felt = felt; f.feltP95() > 5 {
		t.Errorf("clients saw a p95 of %.2f s", f.feltP95())
	}
}
