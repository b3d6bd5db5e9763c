package autoscale_test

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay/cluster"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

const (
	period  = 2 * time.Second
	startup = 20 * time.Second
)

// usualApp keeps one pod busy for each 10 requests a second. Idle, its p95 is 300 ms.
var usualApp = predictor.Workload{ServiceTime: 100 * time.Millisecond}

func usualGoal() autoscale.Goal {
	return autoscale.Goal{
		Request: predictor.Request{
			Target:     predictor.Target{ResponseTime: 450 * time.Millisecond, Statistic: predictor.P95},
			MinServers: 1, MaxServers: 500,
			Dispatchers: predictor.Dispatchers{Min: 2, Max: 10, Rate: 4000, Cost: 1},
		},
		Headroom: 0.05, Shrink: autoscale.Pace{Delay: 5 * time.Minute, Share: 0.25, Interval: time.Minute},
		RequestTimeout: time.Minute, Revision: "v1",
	}
}

func quickGoal() autoscale.Goal {
	goal := usualGoal()
	goal.Shrink = autoscale.Pace{Delay: 30 * time.Second, Share: 0.5, Interval: 10 * time.Second}
	return goal
}

// farm closes the loop between a Scaler and a simulated cluster. A test may change any field between runs.
type farm struct {
	*testing.T
	app    predictor.Workload
	goal   autoscale.Goal
	scaler *autoscale.Scaler
	pods   *cluster.Cluster
	rng    *rand.Rand

	startup time.Duration
	// batch is how many requests arrive together.
	batch int
	// kind is the pods' app if it is not a plain one, and draw gives a request's work in seconds if the app's sizes don't.
	kind simulator.App
	draw func(*rand.Rand) float64
	// patience is how long clients wait.
	patience time.Duration
	// speeds holds the true speed of each revision, and room the most pods that the scheduler can place.
	speeds map[string]float64
	room   map[string]int
	// slowdown multiplies a request's size, and tamper edits what the scaler is told.
	slowdown func() float64
	tamper   func(*estimate.Round)

	autoscale.Decision
	// counts holds the servers of each decision of the last run, after those from before it.
	counts []int
	// felt holds the seconds that each request of the last run took, which is infinite for one that failed.
	felt []float64
}

func newFarm(t *testing.T, app predictor.Workload, goal autoscale.Goal, servers int) *farm {
	t.Helper()
	t.Parallel()
	f := &farm{T: t, app: app, goal: goal, rng: rand.New(rand.NewPCG(1, 2)), batch: 1}
	f.start(servers)
	return f
}

func (f *farm) start(servers int) {
	f.pods = cluster.New(cluster.Config{
		SessionOptions: simulator.SessionOptions{Parallelism: f.app.Parallelism, Discipline: f.app.Discipline}, Startup: cmp.Or(f.startup, startup),
		Replied:  func(_, took time.Duration) { f.felt = append(f.felt, took.Seconds()) },
		Failed:   func(_, _ time.Duration) { f.felt = append(f.felt, math.Inf(1)) },
		Patience: f.patience,
	})
	f.pods.AddSidecars()
	f.Servers, f.Pools = servers, autoscale.Mix{servers}
	f.restart()
}

// restart keeps only what the operator finds in the cluster.
func (f *farm) restart() {
	var status v1alpha1.ServerFarmStatus
	convert.Describe(&status, f.goal, f.Decision, time.Time{})
	f.scaler = autoscale.New(f.Setup, convert.Memory(status), nil)
}

func (f *farm) templates() []cluster.Template {
	revisions := f.goal.Revisions
	if revisions == nil {
		revisions = []string{f.goal.Revision}
	}
	var templates []cluster.Template
	for _, revision := range revisions {
		templates = append(templates, cluster.Template{Revision: revision, Speed: f.speeds[revision], App: f.kind})
	}
	return templates
}

func (f *farm) run(length time.Duration, rate float64) { f.ramp(length, rate, rate) }

func (f *farm) ramp(length time.Duration, from, to float64) {
	f.Helper()
	if f.pods.Now() == 0 {
		f.pods.Fill(f.templates()[0], f.Servers)
	}
	f.counts, f.felt = []int{f.Servers}, nil
	for done := time.Duration(0); done < length; done += period {
		f.offer(from + (to-from)*float64(done)/float64(length))
		f.decide()
	}
}

func (f *farm) offer(rate float64) {
	at, end := f.pods.Now().Seconds(), f.pods.Now()+period
	for {
		if at += f.rng.ExpFloat64() * float64(f.batch) / rate; at >= end.Seconds() {
			break
		}
		for range f.batch {
			work := f.app.Sizes.Sample(f.rng) * float64(f.app.ServiceTime)
			if f.draw != nil {
				work = f.draw(f.rng) * float64(time.Second)
			}
			if f.slowdown != nil {
				work *= f.slowdown()
			}
			f.pods.Offer(time.Duration(at*float64(time.Second)), time.Duration(work))
		}
	}
	f.pods.RunUntil(end)
}

func (f *farm) decide() {
	f.Helper()
	round := f.pods.Read()
	if f.tamper != nil {
		f.tamper(&round)
	}
	var seen []autoscale.Pods
	for i, template := range f.templates() {
		scheduled, ready := f.pods.Count(template.Revision)
		seen = append(seen, autoscale.Pods{Ready: ready, Scheduled: scheduled, Unschedulable: max(f.Pools[i]-scheduled, 0), Lost: f.pods.Lost(template.Revision)})
	}
	f.scaler.See(seen...)
	var err error
	if f.Decision, err = f.scaler.Decide(f.pods.Now(), f.goal, []estimate.Round{round}); err != nil {
		f.Fatal(err)
	}
	f.counts = append(f.counts, f.Servers)
	for i, template := range f.templates() {
		placed := f.Pools[i]
		if room, limited := f.room[template.Revision]; limited {
			placed = min(placed, room)
		}
		f.pods.Scale(template, placed)
	}
	f.pods.Route(cluster.Farm(f.Settings(f.goal)))
}

func (f *farm) changes() int { return len(slices.Compact(slices.Clone(f.counts))) - 1 }

func (f *farm) concerned(reason autoscale.Reason) bool {
	return slices.ContainsFunc(f.Concerns, func(c autoscale.Concern) bool { return c.Reason == reason })
}

func (f *farm) wantTargetMet() {
	f.Helper()
	if f.Observed == 0 || f.Observed > f.goal.Target.ResponseTime.Seconds() {
		f.Errorf("observed %.3f s with %d servers, want at most %v", f.Observed, f.Servers, f.goal.Target.ResponseTime)
	}
}

func (f *farm) wantServers(least, most int) {
	f.Helper()
	if f.Servers < least || f.Servers > most {
		f.Errorf("%d servers, want %d to %d; they went %v", f.Servers, least, most, slices.Compact(slices.Clone(f.counts)))
	}
}

func (f *farm) wantNear(name string, got, want float64) {
	f.Helper()
	if got < 0.9*want || got > 1.1*want {
		f.Errorf("%s is %.4g, want %.4g within 10%%", name, got, want)
	}
}

// feltP95 is what the clients of the last run saw, apart from all that the scaler is told.
func (f *farm) feltP95() float64 { return slices.Sorted(slices.Values(f.felt))[len(f.felt)*95/100] }

func (f *farm) failedShare() float64 {
	return float64(len(slices.DeleteFunc(slices.Clone(f.felt), func(t float64) bool { return !math.IsInf(t, 1) }))) / float64(len(f.felt))
}

// needed is what the model asks for, told the truth.
func (f *farm) needed(rate float64) int {
	f.Helper()
	request := f.goal.Request
	request.Workload, request.Routing.Name, request.Routing.Fallback = f.app, f.Routing.Name, f.Routing.Fallback
	request.Workload.Rate = rate
	plan, err := predictor.Plan(request)
	if err != nil {
		f.Fatal(err)
	}
	return plan.Farm.Servers
}
