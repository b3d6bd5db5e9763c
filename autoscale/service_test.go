package autoscale_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay/cluster"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

func (f *farm) wantTrueService() {
	f.Helper()
	truth := f.app.WithDefaults()
	f.Logf("%v, parallelism %d, %s, SCV %.2f; %d servers", f.Service.Time, f.Service.Parallelism, f.Workload.Discipline, f.Workload.Sizes.SCV(), f.Servers)
	f.wantNear("the service time", f.Service.Time.Seconds(), truth.ServiceTime.Seconds())
	f.wantNear("the parallelism", float64(f.Service.Parallelism), float64(truth.Parallelism))
	if f.Workload.Discipline != truth.Discipline {
		f.Errorf("the discipline is taken as %s, and is %s", f.Workload.Discipline, truth.Discipline)
	}
}

func TestEachKindOfAppIsFoundWithNothingDeclared(t *testing.T) {
	apps := map[string]predictor.Workload{
		"one core":    {ServiceTime: 30 * time.Millisecond, Parallelism: 1},
		"four cores":  {ServiceTime: 100 * time.Millisecond, Parallelism: 4},
		"one worker":  {ServiceTime: 30 * time.Millisecond, Parallelism: 1, Discipline: predictor.FCFS},
		"ten workers": {ServiceTime: 250 * time.Millisecond, Parallelism: 10, Discipline: predictor.FCFS},
		"waiting":     {ServiceTime: 1500 * time.Millisecond, Parallelism: 64},
	}
	for name, app := range apps {
		for _, scv := range []float64{0.25, 1, 4} {
			app.Sizes, _ = size.ForSCV(scv)
			t.Run(fmt.Sprintf("%s, %v", name, app.Sizes), func(t *testing.T) {
				goal := quickGoal()
				goal.Target.ResponseTime = time.Duration(1.5 * app.Sizes.Quantile(0.95) * float64(app.ServiceTime))
				f := newFarm(t, app, goal, 1)
				f.run(7*time.Minute, 100)
				f.wantTrueService()
			})
		}
	}
}

func TestOversizedFarmOfWidePodsFindsItsWayDown(t *testing.T) {
	goal := usualGoal()
	goal.Target.ResponseTime = 4 * time.Second
	f := newFarm(t, predictor.Workload{ServiceTime: time.Second, Parallelism: 64}, goal, 200)
	f.run(4*time.Minute, 130)
	// No pod has gone yet, so only probing one can have shown this.
	f.wantServers(200, 200)
	f.wantNear("the parallelism", float64(f.Service.Parallelism), 64)
	f.run(18*time.Minute, 130)
	f.wantServers(3, 3)
	f.wantTargetMet()
}

func TestKnownParallelismOutlastsQuietTimesAndARestart(t *testing.T) {
	goal := quickGoal()
	goal.MinServers = 3
	f := newFarm(t, predictor.Workload{ServiceTime: usualApp.ServiceTime, Parallelism: 8}, goal, 3)
	f.run(2*time.Minute, 190)
	f.run(3*time.Minute, 10)
	f.restart()
	f.run(3*time.Minute, 10)
	f.wantTrueService()
}

func TestNewReleaseIsFollowed(t *testing.T) {
	goal := quickGoal()
	goal.Target.ResponseTime = time.Second
	f := newFarm(t, predictor.Workload{ServiceTime: usualApp.ServiceTime, Parallelism: 8}, goal, 2)
	f.run(2*time.Minute, 100)
	f.wantTrueService()

	// A cluster has one kind of app, so the release moves the scaler to another.
	scaler, elapsed := f.scaler, f.pods.Now()
	f.app, f.goal.Revision = predictor.Workload{ServiceTime: 200 * time.Millisecond, Parallelism: 3, Discipline: predictor.FCFS}, "v2"
	f.start(f.Servers)
	f.scaler = scaler
	f.pods.RunUntil(elapsed)
	f.pods.Read()
	f.pods.Fill(cluster.Template{Revision: "v2"}, f.Servers)
	f.run(5*time.Minute, 100)
	f.wantTrueService()
	if f.wantTargetMet(); len(f.Concerns) > 0 {
		t.Errorf("a release gave the concerns %v", f.Concerns)
	}
}

// At a single worker, one long request blocks all that are sent after it. A central queue spares them that.
func TestAutoHoldsRequestsOnceTheParallelismIsKnown(t *testing.T) {
	app := predictor.Workload{ServiceTime: usualApp.ServiceTime, Discipline: predictor.FCFS}
	app.Sizes, _ = size.ForSCV(4)
	goal := quickGoal()
	goal.Dispatchers.Min, goal.Target.ResponseTime = 4, 800*time.Millisecond
	f := newFarm(t, app, goal, 30)
	if f.run(2*period, 200); f.Routing.Fallback == policy.FallbackWait {
		t.Errorf("requests are held for a parallelism that is only a guess: %+v", f.Service)
	}
	f.run(8*time.Minute, 200)
	f.restart()
	if f.run(time.Minute, 200); f.Routing.Fallback != policy.FallbackWait {
		t.Errorf("the routing is %+v, with %d servers", f.Routing, f.Servers)
	}
	f.wantTrueService()
	f.wantTargetMet()
	f.goal.Revision = "v2"
	if f.run(period, 200); f.Routing.Fallback == policy.FallbackWait {
		t.Error("requests are held for a release that has not been measured")
	}
}
