package replay

import (
	"context"
	"fmt"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/serverfarm-operator/serverfarm/analysis/replay/cluster"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// Knative is Knative's autoscaler on requests in flight, behind its activators.
type Knative struct {
	// Target is the requests in flight to keep for each pod, as a share of those that use it fully.
	Target float64
	// Limit has the activators divide the pods, and hold requests until one has room.
	// Without it they take the better of two pods.
	Limit bool
}

const (
	knativePeriod = 2 * time.Second
	stableWindow  = 60 * time.Second
	panicWindow   = 6 * time.Second
	// queueProxyCores is its sidecar's default request. Its activators and its autoscaler serve a whole cluster, and are not counted.
	queueProxyCores = 0.025
)

func (k Knative) String() string {
	if k.Limit {
		return fmt.Sprintf("Knative at %.3g%%, with a limit", 100*k.Target)
	}
	return fmt.Sprintf("Knative at %.3g%%, no limit", 100*k.Target)
}

func (k Knative) attach(_ context.Context, farm *deployment, s Scenario) (func() error, error) {
	if !(k.Target >= 0.01 && k.Target <= 100) {
		return nil, fmt.Errorf("the concurrency target of Knative is %g: give a share of the parallelism from 0.01 to 100, such as 0.7", k.Target)
	}
	parallelism := s.slots()
	loop := knativeLoop{target: k.Target * float64(parallelism)}
	var before float64
	farm.Route(k.routing(1, parallelism))
	return every(farm, knativePeriod, func() {
		inFlight := farm.Usage().InFlight
		wanted, ready := farm.count()
		farm.scale(loop.decide(farm.Now(), (inFlight-before)/knativePeriod.Seconds(), wanted, ready))
		farm.Route(k.routing(ready, parallelism))
		before = inFlight
	}), nil
}

func (k Knative) routing(ready, parallelism int) cluster.Routing {
	// Each activator is taken to carry 100 requests at once, and they are sized for a burst of 211 more.
	activators := max(2, roundUp(float64(ready*parallelism+211)/100))
	routes := simulator.Routes{Policy: policy.Config{Name: policy.PowerOfTwo}, Dispatchers: activators}
	if k.Limit {
		routes.Policy = policy.Config{Name: policy.JIQ, Fallback: policy.FallbackWait, MaxWait: time.Hour}
		routes.Divided = true
	}
	return cluster.Routing{Routes: routes, SidecarCores: queueProxyCores, Parallelism: parallelism}
}

type knativeLoop struct {
	target     float64
	samples    []float64
	panicUntil time.Duration
}

func (l *knativeLoop) decide(now time.Duration, inFlight float64, pods, ready int) int {
	l.samples = keepLast(append(l.samples, inFlight), int(stableWindow/knativePeriod))
	stable := roundUp(stat.Mean(l.samples, nil) / l.target)
	urgent := roundUp(stat.Mean(keepLast(l.samples, int(panicWindow/knativePeriod)), nil) / l.target)
	if urgent >= 2*ready {
		l.panicUntil = now + stableWindow
	}
	wanted := max(stable, ready/2, 1)
	if now < l.panicUntil {
		wanted = max(wanted, urgent, pods)
	}
	return min(wanted, mostPods)
}
