package simulator

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

func shortRun(t *testing.T, s Scenario) Result {
	t.Helper()
	s.Requests, s.Replications = 80_000, 2
	return mustRun(t, s)
}

func fortyServers(name policy.Name) Scenario {
	s := atLoad(name, 40, 0.7)
	s.Dispatchers = 4
	return s
}

// The planner's model is of exact knowledge, so production must stay close to it.
func TestLiveJIQKeepsUpWithThePublishedModel(t *testing.T) {
	const reference = 1.0756 // a row of reference.Farms
	for name, shares := range map[string][]float64{"even": nil, "nine tenths at one": {27, 1, 1, 1}, "one silent": {0, 1, 1, 1}} {
		s := fortyServers(policy.JIQ)
		s.Live, s.Shares = true, shares
		budget := 1.26
		if name == "nine tenths at one" {
			budget = 1.5 // the busy dispatcher must also take slots from the others, at a withdrawal each
		}
		if result := shortRun(t, s); result.ResponseTime.Mean > 1.04*reference || result.MessagesPerRequest > budget {
			t.Errorf("%s: the mean is %.3f, with %.2f messages a request", name, result.ResponseTime.Mean, result.MessagesPerRequest)
		}
	}
}

func TestWaitingComesCloseToOneCentralQueue(t *testing.T) {
	for _, shares := range [][]float64{nil, {27, 1, 1, 1}, {0, 1, 1, 1}} {
		s := withLoad(fortyServers(policy.JIQ), 0.8)
		s.Policy.Fallback, s.Shares = policy.FallbackWait, shares
		checkWithin(t, "the mean", shortRun(t, s).ResponseTime.Mean, meanOfMMc(40, 0.8), 0.035)
	}
}

func TestWaitingWorksWithFewerServersThanDispatchers(t *testing.T) {
	s := atLoad(policy.JIQ, 1, 0.3)
	s.Dispatchers, s.Policy.Fallback = 3, policy.FallbackWait
	checkWithin(t, "the mean", shortRun(t, s).ResponseTime.Mean, 1/0.7, 0.05)
}

func TestJSQLosesToStaleLoadsButDoesNotHerd(t *testing.T) {
	fresh := shortRun(t, fortyServers(policy.JSQ))
	checkWithin(t, "messages a request", fresh.MessagesPerRequest, 2*(4-1), 0.01)
	stale := fortyServers(policy.JSQ)
	stale.ControlDelay = 100 * time.Millisecond
	got, blind := shortRun(t, stale).ResponseTime.Mean, shortRun(t, fortyServers(policy.LeastOutstanding)).ResponseTime.Mean
	if got < 1.03*fresh.ResponseTime.Mean || got > 0.9*blind {
		t.Errorf("the mean is %.3f with a delay, %.3f without and %.3f with no reports", got, fresh.ResponseTime.Mean, blind)
	}
}

func TestSidecarsKeepRequestsWhileTheyHaveRoom(t *testing.T) {
	// Half the requests find their server free. The rest go at random, so each
	// server's arrival rate is 1.5 times the mean when idle and 0.5 times otherwise.
	s := atLoad(policy.Random, 60, 0.5)
	s.Sidecars = true
	rates := shortRun(t, s).ArrivalRates
	checkWithin(t, "the rate when idle", rates[0], 0.75, 0.02)
	checkWithin(t, "the rate when busy", rates[1], 0.25, 0.02)
}

func TestWarmUpRampShieldsColdServers(t *testing.T) {
	s := atLoad(policy.RoundRobin, 8, 0.5)
	s.Restarts = Restarts{Every: 200 * time.Second, Slowdown: 6, ColdFor: 100 * time.Second}
	bare := shortRun(t, s).ResponseTime.P99
	s.Policy.WarmUp = 150 * time.Second
	if ramped := shortRun(t, s).ResponseTime.P99; ramped > bare/2 {
		t.Errorf("p99 is %.1f with the ramp and %.1f without", ramped, bare)
	}
}

func TestCachesHitAsTheirSizeAllows(t *testing.T) {
	// A loop over four equal files: LRU holds them all, or always has just evicted the next.
	s := atLoad(policy.JSQ, 1, 0.5)
	s.Trace = Trace{Sizes: []float64{5, 5, 5, 5}, URLs: []int32{0, 1, 2, 3}}
	for share, want := range map[float64]float64{1: 1, 0.8: 0} {
		s.Cache = Cache{Share: share, HitCost: 0.1}
		result := shortRun(t, s)
		checkWithin(t, "the hit ratio", result.HitRatio, want, 0.001)
		checkWithin(t, "utilization", result.Utilization, 0.5*(1-0.9*want), 0.01)
	}
}

func TestLocalityRaisesTheHitRatio(t *testing.T) {
	hits := func(name policy.Name) float64 {
		s := atLoad(name, 4, 0.5)
		s.Dispatchers, s.Cache.Share, s.URLs = 2, 0.3, 400
		return shortRun(t, s).HitRatio
	}
	blind := hits(policy.JSQ)
	for _, name := range []policy.Name{policy.LARD, policy.Equiload} {
		if got := hits(name); got < 0.9 || blind > 0.75 {
			t.Errorf("%s hits %.2f of the time, and JSQ %.2f", name, got, blind)
		}
	}
}

func TestLearnedSizesServeAsWellAsStatedOnes(t *testing.T) {
	s := atLoad(policy.Equiload, 4, 0.5)
	s.Dispatchers, s.Discipline, s.URLs, s.Sizes = 2, predictor.FCFS, 300, mustSizes(t, "lognormal", 4)
	stated := shortRun(t, s).ResponseTime.Mean
	s.LearnSizes = true
	checkWithin(t, "the mean", shortRun(t, s).ResponseTime.Mean, stated, 0.05*stated)
}

func TestCatalogKeepsTheMeanSize(t *testing.T) {
	for _, name := range size.Names() {
		c := newCatalog(200, mustSizes(t, name, 0), newStream(1, 0, 0))
		mean, below := 0.0, 0.0
		for url, upTo := range c.popularity {
			mean, below = mean+(upTo-below)*c.sizes[url], upTo
		}
		checkWithin(t, name, mean, 1, 1e-6)
	}
}

func TestEvaluatorSizesAPolicyWithNoModel(t *testing.T) {
	evaluator := NewEvaluator()
	// One server under round robin is M/M/1 whatever the policy, and here has a mean of 2 service times.
	farm := atLoad(policy.RoundRobin, 1, 0.5).Farm
	request := predictor.Request{Target: predictor.Target{Statistic: predictor.Mean}}
	prediction, err := evaluator.For(t.Context(), request)(farm)
	if err != nil {
		t.Fatal(err)
	}
	checkWithin(t, "the mean", prediction.ResponseTime.Mean, 2, 0.03)

	// With its context cancelled, it can answer only from memory.
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	remembered := evaluator.For(ctx, request)
	farm.ServiceTime, farm.Rate = 20*time.Millisecond, 24.99
	if prediction, err = remembered(farm); err != nil {
		t.Fatalf("the same farm on another time scale: %v", err)
	}
	checkWithin(t, "the scaled mean", prediction.ResponseTime.Mean, 0.04, 0.0006)
	farm.Rate = 26
	if _, err := remembered(farm); !errors.Is(err, context.Canceled) {
		t.Errorf("a busier farm got %v", err)
	}
	farm.Servers, farm.Speeds = 2, []float64{0.1, 5}
	if _, err := evaluator.For(t.Context(), request)(farm); !errors.As(err, new(*predictor.OverloadError)) {
		t.Errorf("an unstable farm got %v", err)
	}
}
