package predictor_test

import (
	"math"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
	"github.com/serverfarm-operator/serverfarm/test/kit/proptest"
)

func TestMain(m *testing.M) { proptest.Main(m, 40) }

var statistics = []predictor.Statistic{predictor.Mean, predictor.P50, predictor.P90, predictor.P95, predictor.P99, predictor.P999}

func oneOf[T any](t *rapid.T, label string, choices ...T) T {
	return rapid.SampledFrom(choices).Draw(t, label)
}

// logUniform draws in even steps, since rapid's own floats tail around a few special values.
func logUniform(t *rapid.T, label string, low, high float64) float64 {
	return low * math.Pow(high/low, float64(rapid.Uint32().Draw(t, label)*2654435761)/math.MaxUint32)
}

func drawWorkload(t *rapid.T) predictor.Workload {
	sizes, err := size.New(oneOf(t, "sizes", "exponential", "lognormal", "deterministic", "erlang", "bimodal", "weibull", "hyperexponential"), 0)
	if err != nil {
		t.Fatal(err)
	}
	return predictor.Workload{
		ServiceTime: oneOf(t, "service time", 40*time.Millisecond, time.Second), Sizes: sizes,
		Parallelism: oneOf(t, "parallelism", 1, 1, 2, 4, 16), Discipline: oneOf(t, "discipline", predictor.PS, predictor.FCFS),
	}
}

func drawFarm(t *rapid.T) predictor.Farm {
	f := predictor.Farm{
		Workload: drawWorkload(t), Servers: int(logUniform(t, "servers", 1, 500)), Dispatchers: oneOf(t, "dispatchers", 1, 2, 3, 10),
		Policy: policy.Config{
			Name: oneOf(t, "policy", policy.JIQ, policy.JIQ, policy.JSQ, policy.Random), Choices: oneOf(t, "choices", 2, 1),
			Threshold: oneOf(t, "threshold", 0, 0, 1), Order: oneOf(t, "order", policy.FIFO, policy.LIFO),
			Fallback: oneOf(t, "fallback", policy.FallbackLeastOutstanding, policy.FallbackRandom),
		},
	}
	odds := logUniform(t, "odds", 0.05, 200)
	return atLoad(f, odds/(1+odds))
}

func mustPredict(t *rapid.T, f predictor.Farm) predictor.Prediction {
	p, err := predictor.Predict(f)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func noWorse(t *rapid.T, better, worse predictor.Farm, tolerance float64) {
	a, b := mustPredict(t, better).ResponseTime, mustPredict(t, worse).ResponseTime
	for _, s := range statistics {
		if a.Of(s) > b.Of(s)*(1+tolerance) {
			t.Fatalf("%s is %g for %+v, but %g for %+v", s, a.Of(s), better, b.Of(s), worse)
		}
	}
}

func TestResultsAreFiniteRepeatableAndNeverBelowTheUnloadedTime(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		f := drawFarm(t)
		f.Policy.Name = oneOf(t, "any policy", f.Policy.Name, f.Policy.Name, policy.Equiload)
		f.ControlDelay = oneOf(t, "delay", 0, time.Millisecond, time.Hour)
		f = atLoad(f, oneOf(t, "extreme load", f.Load(), f.Load(), 1e-9, 0.99999))
		p := mustPredict(t, f)
		if diff := cmp.Diff(p, mustPredict(t, f)); diff != "" {
			t.Fatalf("a second prediction differs: %s", diff)
		}
		var last float64
		for _, s := range statistics {
			got, unloaded := p.ResponseTime.Of(s), f.ServiceTime.Seconds()
			if share, isPercentile := s.Probability(); isPercentile {
				unloaded, last = max(unloaded*f.Sizes.Quantile(share), last), got
			}
			if !(got >= unloaded*(1-1e-9) && got < math.Inf(1)) {
				t.Fatalf("%s is %g, and should be finite and at least %g", s, got, unloaded)
			}
		}
		if q := p.QueueLength; !(q.SecondMoment >= q.Mean*q.Mean*(1-1e-6) && q.SecondMoment < math.Inf(1)) {
			t.Fatalf("the queue length %+v has no variance", q)
		}
	})
}

func TestMoreLoadIsNoBetter(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		f := drawFarm(t)
		load := f.Load()
		noWorse(t, atLoad(f, load*(1-(1-load)*oneOf(t, "step", 0.01, 0.1, 0.5))), f, 1e-7)
	})
}

func TestAnotherServerIsNoWorse(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		f := drawFarm(t)
		more := f
		more.Servers++
		noWorse(t, more, f, 1e-7)
	})
}

// Unlike speeds come from a seeded sample path, so they are in order only to within its error.
func TestMoreLoadIsNoBetterUnderGJSQ(t *testing.T) {
	t.Parallel()
	f := predictor.Farm{Workload: predictor.Workload{ServiceTime: time.Second}, Policy: policy.Config{Name: policy.GJSQ}, Servers: 5, Speeds: []float64{1, 2.5}}
	var last predictor.ResponseTime
	for _, load := range []float64{1e-6, 0.3, 0.301, 0.31, 0.8, 0.801, 0.81, 0.99, 0.9999} {
		p := predict(t, atLoad(f, load))
		for _, s := range statistics {
			if !(p.ResponseTime.Of(s) >= last.Of(s)) {
				t.Errorf("at load %g, %s falls from %g to %g", load, s, last.Of(s), p.ResponseTime.Of(s))
			}
		}
		if last = p.ResponseTime; math.Abs(p.Groups[0].Share+p.Groups[1].Share-1) > 1e-9 {
			t.Errorf("at load %g the shares are %+v", load, p.Groups)
		}
	}
}

func TestAPlanMeetsItsTargetAndOneServerFewerDoesNot(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		r := predictor.Request{
			Workload: drawWorkload(t), Target: predictor.Target{Statistic: oneOf(t, "statistic", statistics...)},
			Routing:     predictor.Routing{Name: oneOf(t, "policy", predictor.AutoPolicy, policy.JIQ, policy.JSQ, policy.Random)},
			Dispatchers: predictor.Dispatchers{Min: oneOf(t, "dispatchers", 1, 2, 4)},
		}
		r.Workload.Rate = 1
		r.Workload.Rate = logUniform(t, "demand", 0.1, 200) / r.Workload.Demand()
		unloaded := 1.0
		if share, isPercentile := r.Target.Statistic.Probability(); isPercentile {
			unloaded = r.Workload.Sizes.Quantile(share)
		}
		r.Target.ResponseTime = time.Duration(float64(r.Workload.ServiceTime) * unloaded * logUniform(t, "allowance", 1.2, 6))
		plan, err := predictor.Plan(r)
		if err != nil {
			t.Fatal(err)
		}
		meets := func(f predictor.Farm) bool {
			p, err := predictor.Predict(f)
			return err == nil && p.ResponseTime.Of(r.Target.Statistic) <= r.Target.ResponseTime.Seconds()
		}
		fewer := plan.Farm
		fewer.Servers--
		if (plan.Outcome == predictor.Met) != meets(plan.Farm) || meets(fewer) {
			t.Fatalf("%s: %s", plan.Outcome, plan.Reason)
		}
		r.Hint = int(logUniform(t, "hint", 1, 1000))
		if hinted, err := predictor.Plan(r); err != nil || hinted.Reason != plan.Reason {
			t.Fatalf("a hint changed %q to %q, error %v", plan.Reason, hinted.Reason, err)
		}
	})
}
