package simulator

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry/histogram"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/test/kit/proptest"
)

func TestMain(m *testing.M) { proptest.Main(m, 100) }

func TestMergeOfTextsEqualsOneProcess(t *testing.T) {
	s := atLoad(policy.JIQ, 9, 0.8)
	s.Dispatchers, s.Speeds, s.ControlDelay, s.Sizes = 2, []float64{1, 2.5}, time.Millisecond, mustSizes(t, "lognormal", 4)
	s.Requests, s.Replications, s.Seed = 9000, 3, 7
	described, err := json.Marshal(s)
	if err != nil {
		t.Fatal(err)
	}
	var inPod Scenario
	if err := json.Unmarshal(described, &inPod); err != nil {
		t.Fatal(err)
	}
	var received []Replication
	// A pod may run twice, and pods end in any order.
	for _, index := range []int{2, 0, 1, 0} {
		replication, err := Replicate(t.Context(), inPod, index)
		if err != nil {
			t.Fatal(err)
		}
		text, err := replication.MarshalText()
		if err != nil || len(text) >= 2600 {
			t.Fatalf("the text has %d bytes: %v", len(text), err)
		}
		received = append(received, Replication{})
		if err := received[len(received)-1].UnmarshalText(append(text, '\n')); err != nil {
			t.Fatal(err)
		}
	}
	merged, err := Merge(s, received)
	if err != nil {
		t.Fatal(err)
	}
	for _, workers := range []int{1, 3} {
		whole, err := Run(t.Context(), s, Options{Workers: workers})
		if diff := cmp.Diff(whole, merged); err != nil || diff != "" {
			t.Errorf("with %d workers: %v\n%s", workers, err, diff)
		}
	}
	if _, err := Merge(s, received[:1]); err == nil {
		t.Error("one replication gave a confidence interval")
	}
	s.Seed++
	if _, err := Merge(s, received); err == nil {
		t.Error("replications of another scenario were merged")
	}
	if mustRun(t, s).ResponseTime == merged.ResponseTime {
		t.Error("another seed gave the same result")
	}
}

func FuzzReplicationText(f *testing.F) {
	whole, _ := Replication{}.MarshalText()
	f.Add(whole)
	f.Add(whole[:len(whole)-8])
	f.Add([]byte("panic: out of memory"))
	f.Fuzz(func(t *testing.T, text []byte) {
		var r Replication
		if r.UnmarshalText(text) == nil && len(text) < len(whole) {
			t.Errorf("a cut text of %d bytes was accepted", len(text))
		}
	})
}

func TestPooledPercentilesAreThoseOfAllRequests(t *testing.T) {
	var all histogram.Histogram
	var summaries []*summary
	rng := newStream(1, 0, 0)
	for _, mean := range []float64{1, 1, 1, 8} {
		var h histogram.Histogram
		for range 50_000 {
			h.Add(mean * rng.ExpFloat64())
		}
		all.Merge(h)
		summaries = append(summaries, new(summarize(&h)))
	}
	for _, share := range []float64{0.5, 0.95, 0.999} {
		got, _ := pooledQuantile(summaries, share)
		checkWithin(t, "a pooled quantile", got, all.Quantile(share), 0.01*all.Quantile(share))
	}
}

func TestConfidenceIntervalsCoverTheTruth(t *testing.T) {
	const runs = 60
	s, covered, width := atLoad(policy.Random, 1, 0.4), 0, 0.0
	s.Requests, s.Replications = 4000, 4
	for s.Seed = range runs {
		mean, halfWidth := mustRun(t, s).Of(predictor.Mean)
		if width += halfWidth / runs; math.Abs(mean-1/0.6) <= halfWidth {
			covered++
		}
	}
	if covered < 51 || width > 0.3 {
		t.Errorf("%d of %d intervals, on average ±%.2f, held the true mean", covered, runs, width)
	}
}

func TestRunsUntilPrecise(t *testing.T) {
	s := atLoad(policy.JSQ, 2, 0.6)
	s.Requests = 8000
	var done, planned int64
	result, err := Run(t.Context(), s, Options{Precision: 0.02, Statistic: predictor.P95, Progress: func(d, p int64) { done, planned = d, p }})
	if p95, halfWidth := result.Of(predictor.P95); err != nil || halfWidth > 0.02*p95 || result.Requests <= s.Requests {
		t.Errorf("got %g ± %g from %d requests: %v", p95, halfWidth, result.Requests, err)
	}
	if done != planned || done < result.Requests {
		t.Errorf("progress ended at %d of %d, for %d requests", done, planned, result.Requests)
	}
	result, err = Run(t.Context(), s, Options{Precision: 1e-6, MaxRequests: 20_000})
	if err != nil || result.Requests != 20_000 {
		t.Errorf("a bounded search took %d requests: %v", result.Requests, err)
	}
}

func TestStopsWhenCancelled(t *testing.T) {
	s := atLoad(policy.JSQ, 2, 0.6)
	s.Requests = MaxRequests
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if _, err := Run(ctx, s, Options{Progress: func(_, _ int64) { cancel() }}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestReportsUnstableFarms(t *testing.T) {
	unlike := func(name policy.Name) Scenario {
		s := atLoad(name, 4, 1)
		s.Speeds = []float64{1, 1, 1, 20}
		return withLoad(s, 0.8)
	}
	smallCache := atLoad(policy.JSQ, 2, 1.3)
	smallCache.Cache, smallCache.URLs, smallCache.Requests = Cache{Share: 0.01}, 500, 200_000
	// One request in 100 is for a file that fits no cache, and those alone are twice what the farm can do.
	rareGiants := atLoad(policy.LARD, 4, 2.2)
	rareGiants.Trace.Sizes = append(slices.Repeat([]float64{1}, 99), 1000)
	rareGiants.Policy.Threshold, rareGiants.Cache.Share, rareGiants.Discipline = 1000, 0.5, predictor.FCFS
	rareGiants.Requests, rareGiants.Replications = 300_000, 2
	cases := map[string]struct {
		scenario Scenario
		says     string
	}{
		"exactly full":                    {atLoad(policy.JIQ, 10, 1), "at least 11"},
		"far over":                        {atLoad(policy.JSQ, 1, 1e6), "at least 1000001"},
		"random with a slow server":       {unlike(policy.Random), "slowest server"},
		"a policy that wastes a server":   {unlike(policy.PowerOfTwo), "power-of-two lets a queue grow"},
		"a few requests that always miss": {rareGiants, "caches"},
		"caches too small":                {smallCache, "caches"},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			if c.scenario.Requests == 0 {
				c.scenario.Requests = MaxRequests // it must end long before
			}
			if _, err := Run(t.Context(), c.scenario, Options{}); !errors.Is(err, ErrUnstable) || !strings.Contains(err.Error(), c.says) {
				t.Errorf("got %v, want an unstable farm and %q", err, c.says)
			}
		})
	}
}

func TestNearlyFullFarmIsUnsettledButNotUnstable(t *testing.T) {
	s := atLoad(policy.Random, 4, 0.9999)
	s.Requests, s.Replications = 2000, 2
	if !mustRun(t, s).Unsettled {
		t.Error("a short run at load 0.9999 claims to have settled")
	}
}

func TestRefusesBadScenarios(t *testing.T) {
	cases := map[string]func(*Scenario){
		"servers":      func(s *Scenario) { s.Servers = 0 },
		"requests":     func(s *Scenario) { s.Requests = -1 },
		"replications": func(s *Scenario) { s.Replications = 1 },
		"dispatchers":  func(s *Scenario) { s.Servers, s.Sidecars = 10_000, true },
		"arrival scv":  func(s *Scenario) { s.ArrivalSCV = math.NaN() },
		"bursts last":  func(s *Scenario) { s.Bursts = Bursts{Factor: 2, Length: time.Minute, Every: time.Second} },
		"shares":       func(s *Scenario) { s.Shares = []float64{0} },
		"cache share":  func(s *Scenario) { s.Cache.Share = 2 },
		"hit cost":     func(s *Scenario) { s.Cache = Cache{Share: 1, HitCost: -1} },
		"urls":         func(s *Scenario) { s.URLs = -1 },
		"slowdown":     func(s *Scenario) { s.Restarts.Every = time.Hour },
		"warm-up":      func(s *Scenario) { s.Policy.WarmUp = -1 },
		"delay":        func(s *Scenario) { s.Rate, s.ServiceTime, s.ControlDelay = 1e6, time.Microsecond, time.Hour },
		"out of order": func(s *Scenario) { s.Trace.Times = []float64{2, 1, 3} },
		"columns":      func(s *Scenario) { s.Trace = Trace{Times: []float64{1, 2}, Sizes: []float64{1}} },
		"URLs":         func(s *Scenario) { s.Trace.URLs = []int32{0, 7} },
	}
	for says, change := range cases {
		s := atLoad(policy.JIQ, 4, 0.5)
		change(&s)
		if _, err := Run(t.Context(), s, Options{}); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want an error that names %s", err, says)
		}
	}
}

func drawScenario(t *rapid.T) Scenario {
	s := atLoad(rapid.SampledFrom(append(policy.Names(), policy.JIQ, policy.JIQ, policy.JIQ)).Draw(t, "policy"), rapid.IntRange(1, 7).Draw(t, "servers"), 1)
	s.Dispatchers, s.Parallelism = rapid.IntRange(1, 3).Draw(t, "dispatchers"), rapid.IntRange(1, 3).Draw(t, "parallelism")
	s.Discipline = rapid.SampledFrom([]predictor.Discipline{predictor.PS, predictor.FCFS}).Draw(t, "discipline")
	s.Policy.Threshold, s.Policy.Choices = rapid.IntRange(0, 2).Draw(t, "threshold"), rapid.IntRange(1, 3).Draw(t, "choices")
	s.Policy.Fallback = rapid.SampledFrom([]policy.Fallback{"", policy.FallbackRandom, policy.FallbackWait}).Draw(t, "fallback")
	s.Speeds = rapid.SampledFrom([][]float64{nil, {1, 1.25}}).Draw(t, "speeds")
	s.ControlDelay = rapid.SampledFrom([]time.Duration{0, 100 * time.Millisecond}).Draw(t, "delay")
	s.Sidecars, s.LearnSizes, s.URLs = rapid.Bool().Draw(t, "sidecars"), rapid.Bool().Draw(t, "learn"), 100
	if rapid.Bool().Draw(t, "restarts") {
		s.Restarts, s.Policy.WarmUp = Restarts{Every: 100 * time.Second, Slowdown: 1, ColdFor: time.Second}, 30*time.Second
	}
	s.Requests, s.Replications, s.Seed = 2000, 2, rapid.Uint64().Draw(t, "seed")
	return withLoad(s, 0.5)
}

func TestEveryFarmDoesItsWorkAndLosesNoRequest(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		x, err := newExperiment(drawScenario(t))
		if err != nil {
			t.Fatal(err)
		}
		e := newEngine(x, 0)
		e.run(2000, 1000)
		held := 0
		for _, d := range e.dispatchers {
			held += d.gate.Held()
		}
		for _, s := range e.stations {
			held += s.length()
		}
		if held != e.inFlight || held > 200 {
			t.Fatalf("%d requests are in flight, and %d in queues", e.inFlight, held)
		}
		fastest := slices.Max(x.speeds())
		if least := e.tally.slowdown.Quantile(0); least < 0.98/fastest {
			t.Fatalf("a request took %g of its size, on servers of speed at most %g", least, fastest)
		}
	})
}
