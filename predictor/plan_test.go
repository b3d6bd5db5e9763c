package predictor_test

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/test/kit/reference"
)

// forty is forty servers' worth of work, with a target of 1.5 times the unloaded p95.
// Independent simulation needs 43 servers under JSQ, and under JIQ 44 with two dispatchers or 46 with four.
func forty() predictor.Request {
	return predictor.Request{
		Workload:    predictor.Workload{Rate: 40, ServiceTime: time.Second},
		Target:      predictor.Target{ResponseTime: 4494 * time.Millisecond},
		Dispatchers: predictor.Dispatchers{Min: 2},
	}
}

func plan(tb testing.TB, r predictor.Request) predictor.Recommendation {
	tb.Helper()
	recommendation, err := predictor.Plan(r)
	if err != nil {
		tb.Fatal(err)
	}
	return recommendation
}

func TestAutoChangesPolicyOnlyForAClearGain(t *testing.T) {
	t.Parallel()
	jsq := policy.Config{Name: policy.JSQ, WarmUp: time.Minute}
	for name, c := range map[string]struct {
		change  func(*predictor.Request)
		policy  policy.Name
		servers int
	}{
		"a near tie goes to JIQ":       {func(*predictor.Request) {}, policy.JIQ, 44},
		"a near tie keeps JSQ running": {func(r *predictor.Request) { r.Running = jsq }, policy.JSQ, 43},
		// By the M/M/c formula, one central queue needs 42.
		"a clear gain goes to the wait fallback": {func(r *predictor.Request) { r.Dispatchers.Min = 4 }, policy.JIQ, 42},
		"a named policy keeps its own fallback": {
			func(r *predictor.Request) { r.Dispatchers.Min, r.Routing.Name = 4, policy.JIQ }, policy.JIQ, 46,
		},
		"without waiting, the gain goes to JSQ": {
			func(r *predictor.Request) { r.Dispatchers.Min, r.Routing.AvoidWait = 4, true }, policy.JSQ, 43,
		},
		"messages can undo that gain": {
			func(r *predictor.Request) {
				r.Dispatchers, r.Routing.AvoidWait = predictor.Dispatchers{Min: 4, Rate: 14, Cost: 1}, true
			}, policy.JIQ, 46,
		},
	} {
		r := forty()
		c.change(&r)
		if got := plan(t, r).Farm; got.Policy.Name != c.policy || got.Servers != c.servers {
			t.Errorf("%s: %d servers under %s, want %d under %s", name, got.Servers, got.Policy.Name, c.servers, c.policy)
		}
	}
}

func TestAControlDelayCountsAgainstJSQ(t *testing.T) {
	r := forty()
	r.Dispatchers.Min, r.Routing.Name, r.ControlDelay = 4, policy.JSQ, 200*time.Millisecond
	if got := plan(t, r).Farm.Servers; got <= 45 {
		t.Errorf("with stale loads JSQ needs only %d servers", got)
	}
}

// In the infinite farm, at ten servers a dispatcher, the early threshold takes the mean at load 0.95 from 2.68 to 2.34.
func TestThePlannerChoosesAThresholdOnlyIfFreeTo(t *testing.T) {
	t.Parallel()
	r := predictor.Request{
		Workload: predictor.Workload{Rate: 97, ServiceTime: time.Second}, Target: predictor.Target{ResponseTime: 3500 * time.Millisecond, Statistic: predictor.Mean},
		Routing: predictor.Routing{Name: policy.JIQ, Choices: 1, Fallback: policy.FallbackRandom}, Dispatchers: predictor.Dispatchers{Min: 16},
	}
	free := plan(t, r).Farm
	r.Routing.Threshold = new(0)
	fixed := plan(t, r).Farm
	if free.Policy.Threshold != 1 || fixed.Policy.Threshold != 0 || free.Servers >= fixed.Servers {
		t.Errorf("left free, %+v; fixed at 0, %+v", free, fixed)
	}
}

func TestDispatchersFollowTheRateWithOneToSpare(t *testing.T) {
	for _, c := range []struct {
		predictor.Dispatchers
		want int
	}{
		{predictor.Dispatchers{Rate: 15}, 3},
		{predictor.Dispatchers{Min: 2, Rate: 15}, 4},
		{predictor.Dispatchers{Min: 2, Rate: 40}, 2},
		{predictor.Dispatchers{Min: 2, Max: 3, Rate: 5}, 3},
	} {
		r := forty()
		r.Routing.Name, r.Dispatchers = policy.JIQ, c.Dispatchers
		got := plan(t, r)
		if got.Farm.Dispatchers != c.want || strings.Contains(got.Reason, "cannot carry") != (c.Max > 0) {
			t.Errorf("%+v gave %d dispatchers, want %d: %s", c.Dispatchers, got.Farm.Dispatchers, c.want, got.Reason)
		}
	}
}

func TestATargetNearOrBelowTheBestDoesNotRunAway(t *testing.T) {
	t.Parallel()
	best := -math.Log(0.05)
	for _, name := range []policy.Name{predictor.AutoPolicy, policy.Random} {
		for _, factor := range []float64{0.1, 0.999, 1.000001, 1.01} {
			r := forty()
			r.Routing.Name, r.Overhead = name, time.Second
			r.Target.ResponseTime = time.Duration((best + 1) * factor * float64(time.Second))
			got := plan(t, r)
			reference.Near(t, "best", got.Best, best+1, 1e-9)
			met := got.Prediction.ResponseTime.P95 <= r.Target.ResponseTime.Seconds()
			if got.Farm.Servers > 100 || met != (got.Outcome == predictor.Met) || got.Outcome == predictor.Capped {
				t.Errorf("%s at %g times the best is %s: %s", name, factor, got.Outcome, got.Reason)
			}
		}
	}
}

func TestBoundsAndAPinnedCount(t *testing.T) {
	r := forty()
	r.Routing.Name, r.MaxServers, r.Pinned = policy.JIQ, 42, 30
	got := plan(t, r)
	if got.Outcome != predictor.Capped || got.Farm.Servers != 42 || got.Pinned.Farm.Servers != 30 || got.Pinned.Prediction != nil {
		t.Errorf("capped at 42 and pinned at 30: %+v", got)
	}
	r.MinServers, r.MaxServers, r.Pinned = 60, 80, 100
	got = plan(t, r)
	if got.Farm.Servers != 60 || !strings.Contains(got.Reason, "minimum of 60") || got.Pinned.Prediction.Load != 0.4 {
		t.Errorf("at least 60 and pinned at 100: %+v", got)
	}
}

func TestAnEvaluatorSizesAPolicyWithNoModel(t *testing.T) {
	r := forty()
	r.Routing.Name = policy.RoundRobin
	if _, err := predictor.Plan(r); !errors.Is(err, predictor.ErrNoModel) {
		t.Errorf("with no evaluator the error is %v", err)
	}
	r.Evaluate = func(f predictor.Farm) (predictor.Prediction, error) {
		if f.Servers < 50 {
			return predictor.Prediction{}, &predictor.OverloadError{}
		}
		return predictor.Prediction{ResponseTime: predictor.ResponseTime{P95: 350 / float64(f.Servers)}}, nil
	}
	if got := plan(t, r).Farm.Servers; got != 78 {
		t.Errorf("%d servers, want the 78 at which 350/n is first within 4.494", got)
	}
	broken := errors.New("broken")
	r.Evaluate = func(predictor.Farm) (predictor.Prediction, error) { return predictor.Prediction{}, broken }
	if _, err := predictor.Plan(r); !errors.Is(err, broken) {
		t.Errorf("with a failing evaluator the error is %v", err)
	}
}

// Random routing keeps this quick. Under it a tight target needs fast servers only, and a loose one the best price for speed.
func TestPoolsGetTheCheapestMixOfAll(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name   policy.Name
		target time.Duration
	}{{policy.Random, 1500}, {policy.Random, 3000}, {policy.Random, 9000}, {policy.GJSQ, 900}} {
		r := predictor.Request{
			Workload: predictor.Workload{Rate: 3, ServiceTime: time.Second}, Routing: predictor.Routing{Name: c.name},
			Target: predictor.Target{ResponseTime: c.target * time.Millisecond, Statistic: predictor.Mean},
			Pools:  []predictor.Pool{{Name: "slow"}, {Name: "fast", Speed: 2, Cost: 2.7}},
		}
		got := plan(t, r)
		if got.Outcome != predictor.Met {
			t.Fatal(got.Reason)
		}
		reference.Near(t, "the pools' shares", got.Pools[0].Share+got.Pools[1].Share, 1, 1e-9)
		for fast := 0; 2.7*float64(fast) < got.Cost; fast++ {
			slow := int(math.Ceil(got.Cost-2.7*float64(fast)-1e-9)) - 1
			f := got.Farm
			f.Servers, f.Speeds = slow+fast, append(slices.Repeat([]float64{1}, max(slow, 0)), slices.Repeat([]float64{2}, fast)...)
			if p, err := predictor.Predict(f); err == nil && slow >= 0 && p.ResponseTime.Mean <= r.Target.ResponseTime.Seconds() {
				t.Errorf("%+v: %d slow and %d fast servers beat the plan %+v", c, slow, fast, got.Pools)
			}
		}
	}
}

func TestBadRequestsAreRefusedWithTheirCause(t *testing.T) {
	for want, spoil := range map[string]func(*predictor.Request){
		"target is 0s":             func(r *predictor.Request) { r.Target.ResponseTime = 0 },
		`statistic is "p42"`:       func(r *predictor.Request) { r.Target.Statistic = "p42" },
		"minimum of servers is 9":  func(r *predictor.Request) { r.MinServers, r.MaxServers = 9, 3 },
		"dispatcher's rate is NaN": func(r *predictor.Request) { r.Dispatchers.Rate = math.NaN() },
		`pool "a": cost is -1`:     func(r *predictor.Request) { r.Pools = []predictor.Pool{{Name: "a", Cost: -1}} },
		"the pools allow 0 to 0":   func(r *predictor.Request) { r.Pools = []predictor.Pool{{Max: new(0)}} },
		"both speeds and pools":    func(r *predictor.Request) { r.Pools, r.Speeds = make([]predictor.Pool, 1), []float64{1} },
		"the number of pools is 9": func(r *predictor.Request) { r.Pools = make([]predictor.Pool, 9) },
		"overhead is -1ns":         func(r *predictor.Request) { r.Overhead = -1 },
	} {
		r := forty()
		spoil(&r)
		if _, err := predictor.Plan(r); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one with %q", err, want)
		}
	}
}
