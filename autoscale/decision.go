package autoscale

import (
	"errors"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Goal is what a farm's owner asks for.
type Goal struct {
	// Request holds the target, the bounds, the pools and the routing. Its workload is what was declared,
	// and may be partial. A pool whose speed is left at zero gets a pod until it has been measured.
	predictor.Request
	// Declared plans from that workload, and the pools' stated speeds, whatever is measured.
	Declared bool
	// Replicas, if set, is the number of servers whatever the plan says.
	Replicas *int
	// Headroom is the least share of extra traffic to plan for.
	Headroom       float64
	Shrink         Pace
	Sleep          Sleep
	RequestTimeout time.Duration
	// MaxConcurrency is the most requests that an app may be given at once, or 0.
	MaxConcurrency int
	// Stated is the dispatchers' settings in which a decision has no say.
	Stated contract.Settings
	// Cores is what the spec has each container request. With SizeDispatchers, one with little traffic requests less.
	Cores           Cores
	SizeDispatchers bool
	// Validate asks for trials. Tolerance is the share by which one may miss the target and pass.
	Validate  bool
	Tolerance float64
	// Revision identifies the servers' pod template. With pools, Revisions has one for each in its place.
	Revision  string
	Revisions []string
	// Origin is the date at which the time that Decide is given was 0. Only the Schedules need it.
	Schedules []Schedule
	Origin    time.Time
}

// Cores is the CPU that a farm's containers request. The server's is its app's, or 0 if that is unknown.
type Cores struct{ Server, Sidecar, Dispatcher float64 }

// Pods is what exists of one pool's Deployment, leaving out pods that are terminating.
type Pods struct {
	// Scheduled counts those that have a node, and Unschedulable those for which the scheduler found none.
	Ready, Scheduled, Unschedulable int
	// Lost counts those that were ready and take no requests now, and those on a node that doesn't answer.
	Lost int
	// Outdated counts those of earlier templates.
	Outdated int
}

// Setup is what a farm runs.
type Setup struct {
	Servers, Dispatchers int
	// DispatcherCores is the CPU that each dispatcher requests.
	DispatcherCores float64
	// Pools divides the servers. A farm with no pools has them all in the first.
	// In a Decision, an unschedulable pool has one pod more, which Servers leaves out.
	Pools   Mix
	Routing policy.Config
}

// Memory is what a new Scaler needs, beside the running setup, to decide as the last one would.
type Memory struct {
	// Service is what the sidecars' measurements say, or what is assumed until they do.
	Service estimate.Service
	// MeasuredSpeeds is by the pools' names.
	MeasuredSpeeds map[string]float64
	// Startup is how long pods have needed, from being asked for to being ready. It is 0 until that has been seen.
	Startup time.Duration
	// Swing is the standard deviation of the forecast's misses, as a share of the rate.
	Swing       float64
	Bursts      Bursts
	Failure     Failure
	GrowthLimit GrowthLimit
}

// Decision is a setup and the grounds for it.
type Decision struct {
	Setup
	Record      Record
	Wakefulness Wakefulness
	Memory
	// Speeds has the relative speed of each of the goal's pools.
	Speeds []estimate.Speed
	// RoutingSpeeds and Lean, which is the concurrency probe, go into the dispatchers' settings.
	RoutingSpeeds map[string]float64
	Lean          int
	// Workload is what is measured or declared, before any allowance. Its rate or service time is 0 while unknown.
	Workload predictor.Workload
	// Measuring says that all the traffic is being seen. Without that, the observation is zero.
	Measuring bool
	estimate.Observation
	// Plan is nil until the workload is known. Recommended is then the fewest servers that keep the target, with the corrections.
	Plan        *Plan
	Recommended int
	// Situation is the decided setup under the present traffic.
	Situation  Situation
	Validation Validation
	// Concerns is what the farm's owner should know, the gravest first.
	Concerns []Concern
}

// MaxConcurrency is the most requests that an app is to be given at once, or 0 for the default.
func (d Decision) MaxConcurrency(goal Goal) int {
	if goal.MaxConcurrency > 0 && d.Service.Limit > 0 {
		return min(goal.MaxConcurrency, d.Service.Limit)
	}
	return max(goal.MaxConcurrency, d.Service.Limit)
}

// Plan is the model's view of a farm.
type Plan struct {
	// Recommendation is for the traffic that is foreseen, with its allowances.
	predictor.Recommendation
	// Predicted is the target's statistic, in seconds, for the decided setup at the present traffic. It is infinite
	// if that setup can't keep up. WithOneFewer and WithOneMore are the same for another count, or 0 if unknown.
	Predicted, WithOneFewer, WithOneMore float64
	// Method names the model that gave it.
	Method string
}

// Evaluator makes the [predictor.Request.Evaluate] that sizes a policy with no model.
type Evaluator func(predictor.Request) func(predictor.Farm) (predictor.Prediction, error)

// ErrPending lets an [Evaluator] work in the background. It is asked again at the next decision.
var ErrPending = errors.New("a simulation is still running")
