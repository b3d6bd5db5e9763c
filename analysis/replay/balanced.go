package replay

import (
	"context"
	"fmt"

	"github.com/serverfarm-operator/serverfarm/analysis/replay/cluster"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// BalancedHPA is an [HPA] behind balancers that a team has anyway, such as its ingress, and which therefore cost nothing.
type BalancedHPA struct {
	Target    float64
	Policy    policy.Name
	Balancers int
}

// LeastRequest has two balancers, which each pick the pod with the fewest of their own requests.
var LeastRequest = BalancedHPA{Policy: policy.LeastOutstanding, Balancers: 2}

// Baseline leaves the CPU target to be set.
func (b BalancedHPA) Baseline(name string) Baseline {
	baseline := HPA{}.Baseline(name)
	baseline.At = func(target float64) Autoscaler { return BalancedHPA{target, b.Policy, b.Balancers} }
	return baseline
}

func (b BalancedHPA) String() string {
	hpa := HPA{Target: b.Target}.String()
	switch b.Policy {
	case policy.Random:
		return hpa + ", behind a Service"
	case policy.LeastOutstanding:
		return hpa + ", behind least-request balancers"
	}
	return fmt.Sprintf("%s, behind %s balancers", hpa, b.Policy)
}

func (b BalancedHPA) attach(ctx context.Context, farm *deployment, s Scenario) (func() error, error) {
	farm.Route(cluster.Routing{Routes: simulator.Routes{Policy: policy.Config{Name: b.Policy}, Dispatchers: b.Balancers}})
	return HPA{Target: b.Target}.attach(ctx, farm, s)
}
