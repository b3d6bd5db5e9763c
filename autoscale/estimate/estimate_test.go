package estimate_test

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

const period = 2 * time.Second

// feed makes up rounds for an Estimator. The tests of package autoscale run it on a simulated farm too.
type feed struct {
	estimate.Estimator
	source rand.Source
}

func newFeed() *feed {
	f := &feed{source: rand.NewPCG(1, 1)}
	f.Follow(estimate.Terms{Target: predictor.Target{ResponseTime: time.Second}, Timeout: time.Minute}, estimate.Template{Revision: "v1"})
	return f
}

func (f *feed) poisson(mean float64) uint64 {
	return uint64(distuv.Poisson{Lambda: mean, Src: f.source}.Rand())
}

func (f *feed) observe(report telemetry.Report, complete bool) {
	report.Seconds = period.Seconds()
	f.Observe(estimate.Round{Intervals: []telemetry.Report{report}, Elapsed: period, Complete: complete})
}

func (f *feed) arrive(rate float64, batch uint64) estimate.Traffic {
	f.observe(telemetry.Report{Arrivals: batch * f.poisson(rate*period.Seconds()/float64(batch))}, true)
	traffic, _ := f.Traffic(28 * time.Second)
	return traffic
}

// serve spends two pod-seconds at each of the given numbers in flight.
func (f *feed) serve(rounds int, serviceTime float64, parallelism int, inFlight ...int) estimate.Service {
	for range rounds {
		levels := make([]telemetry.Level, inFlight[len(inFlight)-1]+1)
		for _, n := range inFlight {
			levels[n] = telemetry.Level{Seconds: 2, Completions: f.poisson(2 * float64(min(n, parallelism)) / serviceTime)}
		}
		f.observe(telemetry.Report{Services: []telemetry.Service{{Group: telemetry.Group{Revision: "v1"}, Levels: levels}}}, true)
	}
	return f.Service()
}

func near(got, want, share float64) bool { return math.Abs(got/want-1) <= share }

func TestSteadyPoissonTrafficShowsNoRiseAndAnHonestError(t *testing.T) {
	f := newFeed()
	for round := range 3600 {
		traffic := f.arrive(200, 1)
		if round > 150 && (traffic.Rise > 0 || traffic.Dispersion > 1.6 || !near(traffic.Rate, 200, 4*traffic.Error) || traffic.Error > 0.01) {
			t.Fatalf("round %d: %+v", round, traffic)
		}
	}
}

func TestJumpShowsInOneRoundAndIsNoRise(t *testing.T) {
	f := newFeed()
	for range 200 {
		f.arrive(200, 1)
	}
	for round := range 200 {
		if traffic := f.arrive(400, 1); !near(traffic.Rate, 400, 0.1) || traffic.Rise > 0 {
			t.Fatalf("round %d after the jump: %+v", round, traffic)
		}
	}
}

func TestRampIsCarriedOn(t *testing.T) {
	f := newFeed()
	var traffic estimate.Traffic
	for round := range 130 {
		traffic = f.arrive(200+float64(round)*period.Seconds()*3, 1)
	}
	if !near(traffic.Rate+traffic.Rise, 200+3*(260+30), 0.03) || traffic.Dispersion > 1.6 {
		t.Errorf("%+v, want it to head for 1,070 in half a minute", traffic)
	}
}

func TestBatchesGiveTheirSizeAsDispersion(t *testing.T) {
	f := newFeed()
	var traffic estimate.Traffic
	for range 600 {
		traffic = f.arrive(200, 10)
	}
	if !near(traffic.Dispersion, 10, 0.3) || !near(traffic.Rate, 200, 0.05) {
		t.Errorf("%+v, want a dispersion of 10", traffic)
	}
}

func TestPartialCountsNeverPullTheRateDown(t *testing.T) {
	type round struct {
		arrivals uint64
		complete bool
		wantRate float64
	}
	for name, rounds := range map[string][]round{
		"they may raise it":                       {{400, true, 200}, {0, false, 200}, {2000, false, 1000}},
		"they give way to the first complete one": {{360, false, 180}, {400, true, 200}, {420, true, 205}},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFeed()
			for _, r := range rounds {
				f.observe(telemetry.Report{Arrivals: r.arrivals}, r.complete)
				if traffic, _ := f.Traffic(28 * time.Second); traffic.Rate != r.wantRate {
					t.Errorf("after %+v the rate is %v", r, traffic.Rate)
				}
			}
		})
	}
}

func TestSlowerAppIsNotTakenForANarrowerOne(t *testing.T) {
	f := newFeed()
	if service := f.serve(50, 0.02, 64, 1, 2, 3, 4); service.Parallelism != 4 || service.Probe <= 4 || !near(service.Time.Seconds(), 0.02, 0.03) {
		t.Errorf("with at most 4 in flight: %+v", service)
	}
	// Five times as slow, it holds five times as many, and completes no more than before.
	if service := f.serve(50, 0.1, 64, 5, 10, 15, 20); service.Parallelism < 19 || !near(service.Time.Seconds(), 0.1, 0.05) {
		t.Errorf("slowed: %+v", service)
	}
}

func TestAssumedParallelismFallsOnlyWhenTheCurveFlattens(t *testing.T) {
	f := newFeed()
	f.Assume(estimate.Service{Time: time.Second, Parallelism: 16})
	if service := f.serve(20, 0.02, 4, 1, 2); service.Parallelism != 16 {
		t.Errorf("with at most 2 in flight: %+v", service)
	}
	if service := f.serve(20, 0.02, 4, 2, 3, 4, 5, 6); service.Parallelism != 4 || service.Probe != 0 || !near(service.Time.Seconds(), 0.02, 0.05) {
		t.Errorf("with up to 6: %+v", service)
	}
}

func TestWaitingForAServerIsNoOverhead(t *testing.T) {
	f := newFeed()
	// Each of 100 requests is held for 30 ms, served for 20 ms, and spends 2 ms on the way.
	report := telemetry.Report{HeldSeconds: 3, Services: []telemetry.Service{{
		Group: telemetry.Group{Revision: "v1"}, Levels: []telemetry.Level{1: {Seconds: 2, Completions: 100}},
	}}}
	for range 100 {
		report.ResponseTimes.Add(0.052)
	}
	for range 20 {
		f.observe(report, true)
	}
	if !near(f.Overhead().Seconds(), 0.002, 0.01) || !near(f.InFlight(), 2.5, 1e-9) {
		t.Errorf("overhead %v, and %v in flight", f.Overhead(), f.InFlight())
	}
}

func TestMissesCountAgainstTheTarget(t *testing.T) {
	f := newFeed()
	report := telemetry.Report{Misses: 10}
	for range 90 {
		report.ResponseTimes.Add(0.1)
	}
	f.observe(report, true)
	p95 := f.Observation().Observed
	f.Follow(estimate.Terms{Target: predictor.Target{Statistic: predictor.Mean}, Timeout: time.Minute}, estimate.Template{Revision: "v1"})
	mean := f.Observation().Observed
	if !math.IsInf(p95, 1) || !near(mean, 0.9*0.1+0.1*60, 1e-9) {
		t.Errorf("p95 %v and mean %v", p95, mean)
	}
}
