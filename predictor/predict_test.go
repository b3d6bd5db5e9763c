package predictor_test

import (
	"encoding/json"
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/test/kit/reference"
)

func TestMMcHasErlangsWait(t *testing.T) {
	// Four slots at load 0.75 are all busy with probability 27/53, and the wait is then exponential with rate 1.
	p := predict(t, row{Policy: policy.Random, Servers: 3, Parallelism: 4, Discipline: predictor.FCFS, Load: 0.75}.farm(t))
	const full = 27.0 / 53
	reference.Near(t, "mean", p.ResponseTime.Mean, 1+full, 0.001)
	for share, x := range map[float64]float64{0.5: p.ResponseTime.P50, 0.05: p.ResponseTime.P95, 0.001: p.ResponseTime.P999} {
		reference.Near(t, "share beyond a percentile", math.Exp(-x)*(1+full*x), share, 0.03)
	}
}

func TestMD1HasErlangsWait(t *testing.T) {
	const load = 0.8
	p := predict(t, row{Policy: policy.JSQ, Servers: 1, Discipline: predictor.FCFS, Sizes: "deterministic", Load: load}.farm(t))
	reference.Near(t, "mean", p.ResponseTime.Mean, 1+load/(2*(1-load)), 0.001)
	// The variance of the count in M/D/1 is (ρ - 3ρ²/2 + 5ρ³/6 - ρ⁴/12)/(1-ρ)².
	variance := (load - 1.5*load*load + 5*load*load*load/6 - math.Pow(load, 4)/12) / ((1 - load) * (1 - load))
	reference.Near(t, "E[N²]", p.QueueLength.SecondMoment, variance+2.4*2.4, 0.002)
	for share, x := range map[float64]float64{0.5: p.ResponseTime.P50, 0.05: p.ResponseTime.P95, 0.01: p.ResponseTime.P99} {
		var within float64
		for k, wait := 0.0, x-1; k <= wait; k++ {
			within += (1 - load) * math.Pow(load*(k-wait), k) / math.Gamma(k+1) * math.Exp(load*(wait-k))
		}
		reference.Near(t, "share beyond a percentile", 1-within, share, 0.04)
	}
}

func TestGJSQOnTwoServersMatchesTheExactChain(t *testing.T) {
	t.Parallel()
	for _, r := range reference.Rows[struct{ Speed, Load, SlowMean, SlowSD, FastMean, FastSD float64 }](t, reference.TwoServerChains) {
		p := predict(t, row{Policy: policy.GJSQ, Servers: 2, Speeds: []float64{1, r.Speed}, Load: r.Load}.farm(t))
		for i, want := range [][2]float64{{r.SlowMean, r.SlowSD}, {r.FastMean, r.FastSD}} {
			q := p.Groups[i].QueueLength
			reference.Near(t, "mean", q.Mean, want[0], 0.02)
			reference.Near(t, "deviation", math.Sqrt(q.SecondMoment-q.Mean*q.Mean), want[1], 0.02)
		}
	}
}

func TestAHugeFarmIsTheMeanField(t *testing.T) {
	t.Parallel()
	for _, r := range reference.Rows[row](t, reference.MeanField) {
		r.Policy, r.Fallback, r.Servers, r.Dispatchers = policy.JIQ, policy.FallbackRandom, 10_000, 1000
		reference.Near(t, "mean", predict(t, r.farm(t)).ResponseTime.Mean, r.Mean, 0.01)
	}
}

func TestEquiloadAgreesWithETAQA(t *testing.T) {
	for _, servers := range []int{4, 100} {
		f := row{Policy: policy.Equiload, Servers: servers, Discipline: predictor.FCFS, Sizes: "lognormal", Load: 0.8}.farm(t)
		want, err := predictor.PredictWith(f, predictor.Options{Method: predictor.ETAQA})
		if err != nil {
			t.Fatal(err)
		}
		got := predict(t, f).ResponseTime
		reference.Near(t, "mean", got.Mean, want.ResponseTime.Mean, 0.005)
		reference.Near(t, "p95", got.P95, want.ResponseTime.P95, 0.02)
	}
}

func TestAnOverloadedFarmIsToldWhatWouldDo(t *testing.T) {
	for _, c := range []struct {
		name   policy.Name
		speeds []float64
		rate   float64
		want   int
	}{
		{policy.JIQ, nil, 4, 5},
		{policy.JSQ, nil, 1e9, 1_000_000_001},
		{policy.GJSQ, []float64{1, 3}, 12.5, 7},
		{policy.Random, []float64{1, 3}, 6.5, 7},
	} {
		_, err := predictor.Predict(predictor.Farm{
			Workload: predictor.Workload{Rate: c.rate, ServiceTime: time.Second}, Policy: policy.Config{Name: c.name}, Servers: 4, Speeds: c.speeds,
		})
		// At a billion servers, the margin below load 1 is worth one more.
		if overload, ok := errors.AsType[*predictor.OverloadError](err); !ok || overload.StableServers < c.want || overload.StableServers > c.want+c.want/1e9 {
			t.Errorf("%s at rate %g: error %v, want %d servers", c.name, c.rate, err, c.want)
		}
	}
}

func TestBadFarmsAreRefusedWithTheirCause(t *testing.T) {
	for want, spoil := range map[string]func(*predictor.Farm){
		"rate is 0":             func(f *predictor.Farm) { f.Rate = 0 },
		"rate is NaN":           func(f *predictor.Farm) { f.Rate = math.NaN() },
		"rate is +Inf":          func(f *predictor.Farm) { f.Rate = math.Inf(1) },
		"service time is -1s":   func(f *predictor.Farm) { f.ServiceTime = -time.Second },
		"servers is 0":          func(f *predictor.Farm) { f.Servers = 0 },
		"servers is 2147483647": func(f *predictor.Farm) { f.Servers = math.MaxInt32 },
		"dispatchers is -1":     func(f *predictor.Farm) { f.Dispatchers = -1 },
		"parallelism is 100000": func(f *predictor.Farm) { f.Parallelism = 100_000 },
		"speed is NaN":          func(f *predictor.Farm) { f.Speeds = []float64{1, math.NaN()} },
		"threshold is -1":       func(f *predictor.Farm) { f.Policy.Threshold = -1 },
		"use ps or fcfs":        func(f *predictor.Farm) { f.Discipline = "lifo" },
		`policy is "fastest"`:   func(f *predictor.Farm) { f.Policy.Name = "fastest" },
		"serverfarm simulate":   func(f *predictor.Farm) { f.Policy.Name = policy.LARD },
	} {
		f := row{Servers: 4, Load: 0.5}.farm(t)
		spoil(&f)
		if _, err := predictor.Predict(f); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one with %q", err, want)
		}
	}
}

func TestAFarmSurvivesJSON(t *testing.T) {
	f := row{Policy: policy.JIQ, Threshold: 1, Servers: 4, Speeds: []float64{1, 2}, Sizes: "weibull", SCV: 3, Load: 0.5}.farm(t)
	data, err := json.Marshal(f)
	if err != nil {
		t.Fatal(err)
	}
	var back predictor.Farm
	if err := json.Unmarshal(data, &back); err != nil || !cmp.Equal(f, back) {
		t.Errorf("error %v, difference %s", err, cmp.Diff(f, back))
	}
}
