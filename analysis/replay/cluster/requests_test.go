package cluster_test

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/serverfarm-operator/serverfarm/analysis/replay/cluster"
	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

const ms = time.Millisecond

func TestEveryRequestEndsOnce(t *testing.T) {
	apps := []simulator.App{
		{}, {WaitTime: 30 * ms, Cancels: true}, {Parallelism: 3, Step: 2 * ms, StepPerRequest: ms, Cancels: true},
		{ShedAt: 2, ErrorShare: 0.2}, {Discipline: predictor.FCFS, Thrashing: 0.1, ErrorShare: 0.2, FailsFast: true},
	}
	policies := []policy.Config{{Name: policy.JIQ, Fallback: policy.FallbackWait, MaxWait: time.Hour}, {Name: policy.JSQ}}
	timeout := rapid.SampledFrom([]time.Duration{0, 20 * ms, 150 * ms})
	rapid.Check(t, func(t *rapid.T) {
		ends, taken := 0, 0
		count := func(_, _ time.Duration) { ends++ }
		farm := cluster.New(cluster.Config{Startup: 100 * ms, Patience: timeout.Draw(t, "patience"), Replied: count, Failed: count})
		farm.AddSidecars()
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		for range 10 {
			template := cluster.Template{Revision: "app", App: rapid.SampledFrom(apps).Draw(t, "app")}
			if rapid.Bool().Draw(t, "change") {
				farm.Change(template)
			}
			farm.Scale(template, rapid.IntRange(0, 4).Draw(t, "pods"))
			farm.Lose("app", rapid.IntRange(-2, 2).Draw(t, "lost"), 200*ms)
			farm.Route(cluster.Routing{
				Routes: simulator.Routes{
					Policy: rapid.SampledFrom(policies).Draw(t, "policy"), Dispatchers: rapid.IntRange(1, 3).Draw(t, "dispatchers"),
					Sidecars: rapid.Bool().Draw(t, "sidecars"),
				},
				FirstByte: rapid.Bool().Draw(t, "first byte"),
				Admission: admission.Settings{
					MaxConcurrency: rapid.IntRange(0, 3).Draw(t, "limit"), MaxQueue: rapid.IntRange(0, 5).Draw(t, "max queue"),
					QueueTimeout: timeout.Draw(t, "queue"), RequestTimeout: timeout.Draw(t, "request"), ColdStartTimeout: timeout.Draw(t, "cold start"),
				},
			})
			taken += offer(farm, rng, 200, 100*ms)
		}
		farm.Fill(app, 6)
		farm.RunUntil(time.Minute)
		r := farm.Read().Intervals[0]
		counted := r.ResponseTimes.Count() + r.Misses + r.Sheds + r.Errors + r.Abandoned.Count()
		if ends != taken || counted != r.Arrivals || farm.InFlight() != 0 {
			t.Fatalf("%d requests had %d ends, the frontend counted %d, and %d are in flight", taken, ends, counted, farm.InFlight())
		}
		var started, ended uint64
		for _, service := range r.Services {
			for _, level := range service.Levels {
				started, ended = started+level.Arrivals, ended+level.Completions+level.Sheds+level.Unfinished
			}
		}
		if started != ended {
			t.Fatalf("the meters saw %d requests start and %d end", started, ended)
		}
	})
}

func TestTheMeterSeesOnlyWhatTheAppIsGiven(t *testing.T) {
	farm := cluster.New(cluster.Config{})
	farm.AddSidecars()
	routing := cluster.Service()
	routing.Admission.MaxConcurrency, routing.FirstByte = 2, true
	farm.Route(routing)
	farm.Fill(cluster.Template{App: simulator.App{Parallelism: 8, Step: 100 * ms}}, 1)
	for range 4 {
		farm.Offer(0, time.Second)
	}
	farm.RunUntil(time.Minute)
	report := farm.Read().Intervals[0]
	// Two first bytes come after 0.1 s, and two after a hold of 1 s more.
	service, mean := report.Services[0], report.ResponseTimes.Mean()
	if inApp := service.Times[1].Quantile(0.5); len(service.Levels) != 3 || math.Abs(inApp-0.1) > 0.005 || math.Abs(mean-0.6) > 1e-6 {
		t.Errorf("levels %+v, %v s in the app and %v s in all, want up to 2 in flight, 0.1 s and 0.6 s", service.Levels, inApp, mean)
	}
}

func TestALostPodIsWantedButNotReady(t *testing.T) {
	farm := cluster.New(cluster.Config{})
	farm.Fill(app, 1)
	farm.Offer(0, time.Minute)
	farm.Lose(app.Revision, 1, 10*time.Second)
	farm.RunUntil(9 * time.Second)
	wanted, ready := farm.Count(app.Revision)
	if misses := farm.Read().Intervals[0].Misses; wanted != 1 || ready != 0 || farm.Lost(app.Revision) != 1 || misses != 1 {
		t.Errorf("%d wanted, %d ready, %d lost and %d misses, want 1, 0, 1 and 1", wanted, ready, farm.Lost(app.Revision), misses)
	}
	farm.RunUntil(10 * time.Second)
	if _, ready := farm.Count(app.Revision); ready != 1 {
		t.Errorf("%d ready after the outage, want 1", ready)
	}
}
