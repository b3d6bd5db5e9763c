package autoscale_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

const ms = time.Millisecond

// lognormal has σ 0.5.
var lognormal, _ = size.New("lognormal", math.Exp(0.25)-1)

// otherApp is one whose truth the estimator doesn't share.
type otherApp struct {
	simulator.App
	work func(*rand.Rand) float64
	// Some four to six pods keep the target at the rate.
	rate      float64
	target    time.Duration
	firstByte bool
	// spare is a known shortfall: the pods that it may run beyond one more than the fewest.
	spare int
}

func around(mean float64) func(*rand.Rand) float64 {
	return func(rng *rand.Rand) float64 { return mean * lognormal.Sample(rng) }
}

// mixedRoutes are 15% health checks, a share of 600 ms, and the rest of 80 ms.
func mixedRoutes(slow float64) func(*rand.Rand) float64 {
	return func(rng *rand.Rand) float64 {
		switch draw := rng.Float64(); {
		case draw < 0.15:
			return around(0.001)(rng)
		case draw < 1-slow:
			return around(0.08)(rng)
		}
		return around(0.6)(rng)
	}
}

var (
	eventLoop   = otherApp{App: simulator.App{Discipline: predictor.FCFS, WaitTime: 80 * ms, Waits: lognormal}, work: around(0.025), rate: 150, target: 260 * ms}
	sharedCores = otherApp{App: simulator.App{Parallelism: 2, WaitTime: 60 * ms, Waits: lognormal}, work: around(0.04), rate: 170, target: 240 * ms}
	// A streamer keeps these targets up to a load of 0.9, where the headroom and the margin for shrinking cost a pod each.
	streamer  = otherApp{App: simulator.App{Parallelism: 16, Step: 20 * ms, StepPerRequest: 2 * ms, Cancels: true}, work: around(1.1), rate: 20, target: 4500 * ms, spare: 1}
	workers   = otherApp{App: simulator.App{Parallelism: 4, Discipline: predictor.FCFS}, work: mixedRoutes(0.1), rate: 150, target: 700 * ms}
	shedder   = otherApp{App: simulator.App{Parallelism: 4, ShedAt: 4}, work: around(0.1), rate: 100, target: 300 * ms}
	otherApps = map[string]otherApp{
		"event loop": eventLoop, "two shared cores": sharedCores, "token streamer": streamer, "workers with mixed routes": workers, "shedder": shedder,
		"first token":  {App: streamer.App, work: streamer.work, rate: 20, target: 400 * ms, firstByte: true, spare: 1},
		"only waiting": {App: simulator.App{WaitTime: 200 * ms, Waits: lognormal}, work: around(1e-5), rate: 100, target: 500 * ms},
	}
)

func newOtherFarm(t *testing.T, app otherApp, servers int) *farm {
	t.Helper()
	t.Parallel()
	return otherFarm(t, app, servers)
}

func otherFarm(t *testing.T, app otherApp, servers int) *farm {
	t.Helper()
	goal := usualGoal()
	goal.MaxServers = 100
	goal.Target.ResponseTime, goal.FirstByte = app.target, app.firstByte
	goal.Shrink = autoscale.Pace{Delay: 45 * time.Second, Share: 0.25, Interval: 15 * time.Second}
	f := &farm{T: t, goal: goal, rng: rand.New(rand.NewPCG(1, 2)), batch: 1, kind: app.App, draw: app.work}
	f.start(servers)
	return f
}

func (f *farm) pin(servers int) { f.goal.Replicas, f.goal.Pinned = &servers, servers }

// keeps says whether clients see the target kept by a pinned count.
func (f *farm) keeps(servers int, rate float64) bool {
	f.pin(servers)
	f.run(time.Minute, rate)
	for range 4 {
		// An overloaded farm need not be run to the end.
		if f.run(time.Duration(8000/rate)*time.Second, rate); f.feltP95() > f.goal.Target.ResponseTime.Seconds() || f.failedShare() > 0.001 {
			return false
		}
	}
	return true
}

// wantKept gives the farm five minutes to settle, and judges the ten that follow as its clients would.
func (f *farm) wantKept(phase string, rate float64) (most int) {
	f.Helper()
	f.run(5*time.Minute, rate)
	settling := slices.Compact(slices.Clone(f.counts))
	f.run(10*time.Minute, rate)
	f.Logf("%s: %v then %v; p95 %.3f, predicted %.3f; %s; %v × %d %s, profile %v; %v", phase, settling, slices.Compact(slices.Clone(f.counts)),
		f.feltP95(), f.Plan.Predicted, f.Routing.Name, f.Workload.ServiceTime, f.Workload.Parallelism, f.Workload.Discipline, f.Workload.Profile != nil, f.Concerns)
	if f.feltP95() > f.goal.Target.ResponseTime.Seconds() || f.failedShare() > 0.001 {
		f.Errorf("%s: clients saw p95 %.3f s, and %.2f%% failed", phase, f.feltP95(), 100*f.failedShare())
	}
	return slices.Max(f.counts)
}

func TestOtherAppsKeepTheTargetOnNearlyTheFewestPods(t *testing.T) {
	for name, app := range otherApps {
		t.Run(name, func(t *testing.T) {
			f := newOtherFarm(t, app, 1)
			check := func(phase string, app otherApp, rate float64) {
				most := f.wantKept(phase, rate)
				if fewer := min(most-2, most*10/11) - app.spare; fewer > 0 && otherFarm(t, app, fewer).keeps(fewer, rate) {
					t.Errorf("%s: it ran %d servers, where %d keep the target", phase, most, fewer)
				}
			}
			check("from one pod", app, app.rate)
			check("with twice the traffic", app, 2*app.rate)

			slower := app.slower()
			f.release("v2", slower)
			check("after a slower release", slower, 2*app.rate)
		})
	}
}

// slower takes half as long again. Its target moves with it, or some could not be kept at all.
func (a otherApp) slower() otherApp {
	work := a.work
	a.work = func(rng *rand.Rand) float64 { return 1.5 * work(rng) }
	a.WaitTime, a.target = a.WaitTime*3/2, a.target*3/2
	return a
}

// release replaces all pods at once.
func (f *farm) release(revision string, app otherApp) {
	old := f.templates()[0]
	f.goal.Revision, f.goal.Target.ResponseTime, f.kind, f.draw = revision, app.target, app.App, app.work
	f.pods.Fill(f.templates()[0], f.Servers)
	f.pods.Scale(old, 0)
}

// Agreement at the running count proves little, so this asks of counts that the farm has not run.
func TestPredictionHoldsForOnePodMoreAndOneFewer(t *testing.T) {
	for name, c := range map[string]struct {
		app     otherApp
		rate    float64
		servers int
	}{
		"event loop": {eventLoop, 600, 19}, "two shared cores": {sharedCores, 600, 15}, "token streamer": {streamer, 60, 13}, "workers": {workers, 450, 17},
		"few event loops": {eventLoop, 140, 5}, "few shared cores": {sharedCores, 170, 5}, "few streamers": {streamer, 20, 5}, "few workers": {workers, 140, 6},
	} {
		t.Run(name, func(t *testing.T) {
			f := newOtherFarm(t, c.app, c.servers)
			length := time.Duration(40_000/c.rate) * time.Second
			f.pin(c.servers)
			f.run(length, c.rate)
			plan := *f.Plan
			for servers, predicted := range map[int]float64{c.servers - 1: plan.WithOneFewer, c.servers: plan.Predicted, c.servers + 1: plan.WithOneMore} {
				other := otherFarm(t, c.app, servers)
				other.goal.Routing.Name, other.goal.Routing.Fallback, other.goal.Routing.Threshold = f.Routing.Name, f.Routing.Fallback, &f.Routing.Threshold
				other.pin(servers)
				other.run(length/4, c.rate)
				other.run(length, c.rate)
				t.Logf("%d servers: predicted %.3f, felt %.3f (%+.1f%%) %s %v", servers, predicted, other.feltP95(), 100*(predicted/other.feltP95()-1), plan.Method, f.Routing)
				f.wantNear("the prediction", predicted, other.feltP95())
			}
		})
	}
}

// At ten requests a second, a profile takes minutes to learn. Three of these pods keep the target.
func TestAThinStreamIsSoonOnFewPods(t *testing.T) {
	t.Parallel()
	goal := usualGoal()
	goal.MaxServers, goal.Target.ResponseTime = 20, 6*time.Second
	goal.Shrink = autoscale.Pace{Delay: 45 * time.Second, Share: 0.25, Interval: 15 * time.Second}
	app := simulator.App{Parallelism: 16, Step: 40 * ms, StepPerRequest: 8 * ms, Cancels: true}
	for seed := range uint64(32) {
		f := &farm{
			T: t, goal: goal, rng: rand.New(rand.NewPCG(seed, 2)), batch: 1, kind: app, draw: around(0.96),
			startup: time.Duration(4+2*(seed%4)) * time.Second,
		}
		f.start(1)
		f.run(150*time.Second, 10)
		f.run(time.Minute, 10)
		if slices.Max(f.counts) > 6 || f.feltP95() > 6 {
			t.Errorf("seed %d: %v servers gave a p95 of %.2f s", seed, slices.Compact(f.counts), f.feltP95())
		}
	}
}
