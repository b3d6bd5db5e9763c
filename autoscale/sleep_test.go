package autoscale_test

import (
	"slices"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

// never is a rate at which no request comes in a test.
const never = 1e-12

// sleepyFarm has served some traffic, and may go to zero after two idle minutes. Its dispatcher says what edit has it say.
func sleepyFarm(t *testing.T, edit func(*estimate.Round, *telemetry.Report)) *farm {
	t.Helper()
	goal := usualGoal()
	goal.Sleep = autoscale.Sleep{After: 2 * time.Minute, ColdStartTimeout: time.Minute}
	f := newFarm(t, usualApp, goal, 3)
	f.run(time.Minute, 20)
	f.tamper = func(round *estimate.Round) {
		if round.Intervals[0].ColdStarts = true; edit != nil {
			edit(round, &round.Intervals[0])
		}
	}
	return f
}

func (f *farm) wantState(state autoscale.Wakefulness) {
	f.Helper()
	if f.Wakefulness != state || (f.Servers == 0) != (state == autoscale.Asleep) {
		f.Fatalf("the state is %d with %d servers, want %d: %v", f.Wakefulness, f.Servers, state, f.Record)
	}
}

func TestAnIdleFarmSleepsAndARequestWakesIt(t *testing.T) {
	f := sleepyFarm(t, nil)
	f.run(2*time.Minute-period, never)
	f.wantState(autoscale.Awake)
	f.run(period, never)
	f.wantState(autoscale.Asleep)

	f.restart()
	if f.run(time.Hour, never); slices.Max(f.counts) > 0 {
		t.Fatal("it woke with no request")
	}
	f.scaler.Wake()
	f.run(period, never)
	f.wantState(autoscale.Waking)
	f.run(startup+period, never)
	f.wantState(autoscale.Awake)
	f.run(2*time.Minute, never)
	f.wantState(autoscale.Asleep)

	// The counts alone wake it too, and it grows before its first server is ready.
	f.run(startup/2, 50)
	f.wantState(autoscale.Waking)
	f.wantServers(5, 12)
}

func TestOneRequestAMinuteKeepsAFarmAwake(t *testing.T) {
	f := sleepyFarm(t, nil)
	for range 60 {
		f.pods.Offer(f.pods.Now(), time.Millisecond)
		if f.run(time.Minute, never); slices.Min(f.counts) == 0 {
			t.Fatal("it went to zero")
		}
	}
	f.wantServers(1, 1)
}

func TestAFarmThatMayNotBeIdleStaysAwake(t *testing.T) {
	rounds := 0
	for name, edit := range map[string]func(*estimate.Round, *telemetry.Report){
		"a stream is open":                      func(_ *estimate.Round, r *telemetry.Report) { r.Active = 1 },
		"a dispatcher wouldn't hold requests":   func(_ *estimate.Round, r *telemetry.Report) { r.ColdStarts = false },
		"a dispatcher goes unread now and then": func(r *estimate.Round, _ *telemetry.Report) { rounds++; r.Complete = rounds%50 > 0 },
	} {
		t.Run(name, func(t *testing.T) {
			f := sleepyFarm(t, edit)
			if f.run(30*time.Minute, never); slices.Min(f.counts) == 0 {
				t.Error("it went to zero")
			}
		})
	}
}

func TestASleepingFarmWakes(t *testing.T) {
	for name, cause := range map[string]func(*farm){
		"when it can't be read": func(f *farm) { f.tamper = func(r *estimate.Round) { *r = estimate.Round{Elapsed: period} } },
		"for a release":         func(f *farm) { f.goal.Revision = "v2" },
	} {
		t.Run(name, func(t *testing.T) {
			f := sleepyFarm(t, nil)
			f.run(3*time.Minute, never)
			f.wantState(autoscale.Asleep)
			cause(f)
			f.run(startup/2, never)
			f.wantState(autoscale.Waking)
		})
	}
}

func TestPodsThatCannotStartDoNotPassForSleep(t *testing.T) {
	f := sleepyFarm(t, nil)
	f.run(3*time.Minute, never)
	f.room = map[string]int{"v1": 0}
	f.scaler.Wake()
	f.run(10*time.Minute, never)
	f.wantState(autoscale.Awake)
}
