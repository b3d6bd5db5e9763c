package simulator

import (
	"math"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// erlangC is the probability of waiting in M/M/c.
func erlangC(c int, offered float64) float64 {
	blocking := 1.0
	for n := 1; n <= c; n++ {
		blocking = offered * blocking / (float64(n) + offered*blocking)
	}
	return blocking / (1 - offered/float64(c)*(1-blocking))
}

func meanOfMMc(c int, load float64) float64 {
	return 1 + erlangC(c, load*float64(c))/(float64(c)*(1-load))
}

// checkMean also demands a narrow interval, or any figure would pass.
func checkMean(t *testing.T, s Scenario, want float64) Result {
	t.Helper()
	s.Requests = length(200_000, 10e6)
	result := mustRun(t, s)
	mean, halfWidth := result.Of(predictor.Mean)
	checkWithin(t, "the mean", mean, want, min(2*halfWidth, float64(length(60, 10))/1000*want))
	return result
}

func TestMatchesMMc(t *testing.T) {
	const c, load = 4, 0.7
	cases := map[string]func(*Scenario){
		"one server, first come first served":      func(s *Scenario) { s.Parallelism, s.Discipline = c, predictor.FCFS },
		"one server, processor sharing":            func(s *Scenario) { s.Parallelism = c },
		"least work left over queues of their own": func(s *Scenario) { s.Servers, s.Policy.Name, s.Discipline = c, policy.LeastWorkLeft, predictor.FCFS },
		"one dispatcher that waits": func(s *Scenario) {
			s.Servers, s.Policy = c, policy.Config{Name: policy.JIQ, Fallback: policy.FallbackWait}
		},
	}
	for name, change := range cases {
		t.Run(name, func(t *testing.T) {
			s := atLoad(policy.Random, 1, load)
			change(&s)
			result := checkMean(t, withLoad(s, load), meanOfMMc(c, load))
			checkWithin(t, "utilization", result.Utilization, load, 0.01)
		})
	}
}

func TestMatchesMG1(t *testing.T) {
	const load = 0.5
	for _, name := range []string{"deterministic", "erlang", "bimodal", "hyperexponential", "degenerate-hyperexponential"} {
		s := atLoad(policy.Random, 3, load)
		s.Sizes = mustSizes(t, name, 0)
		t.Run(name+" is insensitive under processor sharing", func(t *testing.T) {
			result := checkMean(t, s, 1/(1-load))
			checkWithin(t, "mean slowdown", result.Slowdown.Mean, 1/(1-load), 0.06)
		})
		s.Discipline = predictor.FCFS
		t.Run(name+" follows Pollaczek and Khinchine", func(t *testing.T) {
			checkMean(t, s, 1+load*(1+s.Sizes.SCV())/(2*(1-load)))
		})
	}
}

func TestMatchesWholeDistributionOfMM1(t *testing.T) {
	const load = 0.5
	s := atLoad(policy.JSQ, 1, load)
	s.Discipline, s.ServiceTime, s.Rate = predictor.FCFS, 20*time.Millisecond, 25
	result := checkMean(t, s, 0.04)
	for _, statistic := range []predictor.Statistic{predictor.P50, predictor.P90, predictor.P95, predictor.P99, predictor.P999} {
		share, _ := statistic.Probability()
		got, halfWidth := result.Of(statistic)
		want := -0.04 * math.Log(1-share)
		checkWithin(t, string(statistic), got, want, min(2*halfWidth, 0.08*want))
	}
	checkWithin(t, "E[N]", result.QueueLength.Mean, load/(1-load), 0.03)
	checkWithin(t, "E[N²]", result.QueueLength.SecondMoment, load*(1+load)/((1-load)*(1-load)), 0.2)
	for _, rate := range result.ArrivalRates[:3] {
		checkWithin(t, "a conditional arrival rate", rate, 25, 0.5)
	}
}

// meanOfGIM1 takes the Laplace transform of the gap between arrivals.
func meanOfGIM1(transform func(float64) float64) float64 {
	sigma := 0.5
	for range 1000 {
		sigma = transform(1 - sigma)
	}
	return 1 / (1 - sigma)
}

func TestMatchesGIM1(t *testing.T) {
	const load = 0.4
	t.Run("round robin makes Erlang gaps", func(t *testing.T) {
		checkMean(t, atLoad(policy.RoundRobin, 3, load), meanOfGIM1(func(x float64) float64 {
			stage := 3 * load / (3*load + x)
			return stage * stage * stage
		}))
	})
	t.Run("clumped arrivals", func(t *testing.T) {
		s := atLoad(policy.Random, 1, load)
		s.ArrivalSCV = 4
		p := (1 + math.Sqrt(3.0/5)) / 2
		fast, slow := 2*p*load, 2*(1-p)*load
		checkMean(t, s, meanOfGIM1(func(x float64) float64 { return p*fast/(fast+x) + (1-p)*slow/(slow+x) }))
	})
	t.Run("bursts with silence between are an interrupted Poisson process", func(t *testing.T) {
		s := atLoad(policy.Random, 1, load)
		s.Bursts = Bursts{Factor: 1e6, Length: 2 * time.Second, Every: 6 * time.Second}
		const rate, off, on = 3 * load, 1.0 / 2, 1.0 / 4
		checkMean(t, s, meanOfGIM1(func(x float64) float64 { return rate / (rate + x + off*x/(x+on)) }))
	})
	t.Run("a trace of even gaps is stretched to the rate", func(t *testing.T) {
		s := atLoad(policy.Random, 1, load)
		s.Trace.Times = []float64{100, 107, 114, 121}
		checkMean(t, s, meanOfGIM1(func(x float64) float64 { return math.Exp(-x / load) }))
	})
}

func TestHardlyAnyTrafficKeepsItsPrecision(t *testing.T) {
	s := atLoad(policy.JIQ, 2, 1e-15)
	s.Sizes, s.Live, s.Dispatchers, s.Requests = mustSizes(t, "deterministic", 0), true, 2, 20_000
	result := mustRun(t, s)
	checkWithin(t, "the mean", result.ResponseTime.Mean, 1, 1e-6)
	checkWithin(t, "utilization", result.Utilization, 1e-15, 3e-17)
}

// The JSQ paper observes that the three take the same decisions when all sizes are equal.
func TestSizeAwarePoliciesAreRoundRobinOnEqualSizes(t *testing.T) {
	mean := func(name policy.Name) float64 {
		s := atLoad(name, 3, 0.8)
		s.Sizes, s.Requests = mustSizes(t, "deterministic", 0), 40_000
		return mustRun(t, s).ResponseTime.Mean
	}
	want := mean(policy.RoundRobin)
	checkWithin(t, "least work left", mean(policy.LeastWorkLeft), want, 1e-3)
	checkWithin(t, "OPT-0", mean(policy.Opt0), want, 1e-3)
}

// With exact boundaries each server is an M/G/1 queue for its own interval of sizes.
func TestEquiloadMatchesItsQueues(t *testing.T) {
	const servers, load = 4, 0.5
	s := atLoad(policy.Equiload, servers, load)
	s.Sizes, s.Discipline = mustSizes(t, "uniform", 0), predictor.FCFS
	want, low := 1.0, 0.0
	for i := 1; i <= servers; i++ {
		// Uniform sizes up to x bring x²/4 of the work.
		high := 2 * math.Sqrt(float64(i)/servers)
		share, secondMoment := (high-low)/2, (high*high*high-low*low*low)/6
		want += share * s.Rate * secondMoment / (2 * (1 - load))
		low = high
	}
	s.Requests = length(200_000, 10e6)
	checkWithin(t, "the mean", mustRun(t, s).ResponseTime.Mean, want, 0.02*want)
}
