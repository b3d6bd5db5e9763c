package replay

import (
	"context"
	"errors"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay/cluster"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// ServerFarm is the operator's own scaler, which sees only what dispatchers and sidecars count.
// The scenario's target replaces the goal's, and a goal with no maximum gets that of the baselines.
type ServerFarm struct {
	Goal autoscale.Goal
	// Watch, if set, is told of each decision within the trace.
	Watch func(autoscale.Decision)
	// Restart, if set, is asked after each of those. A memory that it returns starts a new scaler, as after a restart of the operator.
	Restart func(at time.Duration, goal autoscale.Goal, last autoscale.Decision) *autoscale.Memory
}

// ReadingPeriod is the operator's default. It acts on a reading half a period later.
const ReadingPeriod = 2 * time.Second

func (f ServerFarm) String() string {
	if f.Goal.Routing.Name == policy.Random {
		return "ServerFarm, routed at random"
	}
	return "ServerFarm"
}

func (f ServerFarm) attach(ctx context.Context, farm *deployment, s Scenario) (func() error, error) {
	goal := f.Goal
	goal.Target, goal.Validate, goal.Origin = s.Target, false, s.Start.Add(-leadIn)
	if goal.MaxServers == 0 || goal.MaxServers > mostPods {
		goal.MaxServers = mostPods
	}
	if len(goal.Pools) > 0 {
		return nil, errors.New("a replay runs servers of one kind: leave out spec.pools")
	}
	if goal.Replicas == nil {
		goal.Pinned = 0
	}
	runs := simulator.NewEvaluator()
	evaluator := func(request predictor.Request) func(predictor.Farm) (predictor.Prediction, error) {
		return runs.For(ctx, request)
	}
	farm.AddSidecars()
	var scaler *autoscale.Scaler
	var rounds []estimate.Round
	return func() error {
		if farm.Now()%ReadingPeriod == 0 {
			rounds = append(rounds[:0], farm.Read())
			return nil
		}
		wanted, ready := farm.count()
		goal.Revision = farm.template.Revision
		if scaler == nil {
			scaler = autoscale.New(autoscale.Setup{Servers: wanted}, autoscale.Memory{}, evaluator)
		}
		scaler.See(autoscale.Pods{Ready: ready, Scheduled: wanted, Lost: farm.Lost(goal.Revision)})
		decision, err := scaler.Decide(farm.Now(), goal, rounds)
		if err != nil {
			return err
		}
		if f.Watch != nil && farm.Now() > leadIn {
			f.Watch(decision)
		}
		if f.Restart != nil && farm.Now() > leadIn {
			if memory := f.Restart(farm.Now()-leadIn, goal, decision); memory != nil {
				scaler = autoscale.New(decision.Setup, *memory, evaluator)
			}
		}
		farm.scale(decision.Servers)
		routing := cluster.Farm(decision.Settings(goal))
		if goal.Dispatchers.InServers {
			_, ready = farm.count()
			routing.Dispatchers, routing.Sidecars = max(ready, 1), true
		}
		routing.Pods, routing.PodCores, routing.SidecarCores = decision.Dispatchers, decision.DispatcherCores, goal.Cores.Sidecar
		farm.Route(routing)
		return nil
	}, nil
}
