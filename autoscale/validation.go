package autoscale

import (
	"cmp"
	"errors"
	"math"
	"time"

	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

// Situation is a farm under its traffic, in enough detail to simulate.
type Situation struct {
	predictor.Farm
	// SizeBuckets is the histogram behind the farm's sizes, if they were measured.
	SizeBuckets []size.Bucket
	// InServers says that each server is its own dispatcher.
	InServers bool
	Overhead  time.Duration
	Target    predictor.Target
}

// Trial is a plan that a simulation should check. It is the model's own plan, never a corrected
// one, so that a correction starts no further simulation.
type Trial struct {
	Situation
	request predictor.Request
	// predicted and best are the model's figures for this farm and for an idle one, in seconds.
	predicted, best float64
}

// Verdict is what a simulation gave for the target's statistic, in seconds and with the overhead.
type Verdict struct {
	// Simulated is infinite for an unstable farm.
	Simulated, HalfWidth float64
}

// Validation is how far the check of the present plan has come.
type Validation struct {
	// Trial is nil while the plan is still moving, or needs no check.
	Trial *Trial
	// Verdict is nil until that trial has been judged.
	Verdict *Verdict
	// Missed says that the simulation missed the target by more than its own error and the tolerance.
	Missed bool
	// Added is how many servers that adds to the model's plan.
	Added int
}

const (
	// trialDrift is the change in the workload that outdates a trial. It is above a steady farm's noise.
	trialDrift = 0.08
	// trialSettling is how long a measured plan must stand before it is worth simulating: three readings.
	trialSettling = 6 * time.Second
	// mostDelayFactor is where the model is no more guide. An unstable run has no factor at all.
	mostDelayFactor = 4
)

type validator struct {
	Validation
	// next becomes the Trial at settledAt.
	next                *Trial
	settledAt, judgedAt time.Duration
	// delayFactor is the simulated queueing delay over the predicted, and stricter plans for a target that allows for it.
	delayFactor float64
	stricter    planCache
}

// Judge gives the result of a trial, for the next Decide to act on. It is ignored unless that
// is still the present trial. It reports whether the result was news.
func (s *Scaler) Judge(now time.Duration, trial *Trial, verdict Verdict) bool {
	v := &s.corrector.validator
	if trial == nil || trial != v.Trial {
		return false
	}
	news := v.Verdict == nil || *v.Verdict != verdict
	v.Verdict, v.judgedAt = &verdict, now
	return news
}

// validate keeps the trial in step with the model's plan, and returns the servers that its failure adds.
func (v *validator) validate(farm snapshot, planned plan) (added int, err error) {
	if !farm.goal.Validate {
		return 0, nil
	}
	if farm.now-v.judgedAt > correctionLife {
		v.Verdict = nil
	}
	v.Missed = v.Verdict != nil && v.Verdict.Simulated-v.Verdict.HalfWidth > farm.target*(1+farm.goal.Tolerance)
	if v.outdated(farm, planned) {
		*v = validator{settledAt: farm.now}
		if !farm.goal.Declared {
			v.settledAt += trialSettling
		}
		v.next, err = newTrial(farm, planned)
	}
	if farm.now >= v.settledAt {
		v.Trial = v.next
	}
	// If the model expected the miss too, it has nothing to learn.
	if v.Missed && v.Trial.predicted <= farm.target {
		added, err = v.shortfall(farm, planned)
	}
	if errors.Is(err, ErrPending) {
		return added, nil
	}
	return added, err
}

func (v *validator) outdated(farm snapshot, planned plan) bool {
	trial, model := v.next, planned.minimal.Farm
	if trial == nil || trial.Policy != model.Policy || trial.Dispatchers != model.Dispatchers || differ(trial.request, planned.model.request, trialDrift) {
		return true
	}
	// A small farm's plan may gain or lose a server on a slight change in the workload.
	// Wait for the running count to agree, which noise moves far less than the plan.
	if farm.goal.Pinned > 0 || v.Missed || !apart(float64(trial.Servers), float64(farm.servers), trialDrift) {
		return false
	}
	resting, err := restingPlan(farm, planned)
	return err == nil && resting.Farm.Servers == farm.servers
}

// restingPlan is where the farm would come to rest without any correction,
// once the allowances for a rise, a backlog or a young estimate have passed.
func restingPlan(farm snapshot, planned plan) (*predictor.Recommendation, error) {
	if farm.goal.Declared || farm.goal.Pinned > 0 {
		return planned.minimal, nil
	}
	return planned.model.answer(planned.routing, min(planned.model.request.Workload.Rate*(1+farm.goal.Headroom), predictor.MaxRate))
}

func newTrial(farm snapshot, planned plan) (*Trial, error) {
	resting, err := restingPlan(farm, planned)
	if err != nil {
		return nil, err
	}
	setup := Setup{Servers: cmp.Or(farm.goal.Pinned, resting.Farm.Servers), Dispatchers: planned.minimal.Farm.Dispatchers, Routing: planned.routing}
	if setup.Pools = farm.decided; setup.Pools.total() != setup.Servers {
		setup.Pools = farm.pools.resize(mixOf(resting), setup.Servers)
	}
	prediction, err := planned.model.predict(setup)
	if err != nil {
		return nil, err
	}
	planned.request = planned.model.request
	return &Trial{Situation: planned.situation(farm, setup), request: planned.request, predicted: prediction.seconds, best: planned.minimal.Best}, nil
}

// shortfall supposes that queueing delay is as much longer than the model says as the simulation
// found it, and plans again for a target that is stricter by that factor.
func (v *validator) shortfall(farm snapshot, planned plan) (int, error) {
	best := v.Trial.best
	v.delayFactor = min((v.Verdict.Simulated-best)/max(v.Trial.predicted-best, math.SmallestNonzeroFloat64), mostDelayFactor)
	request := planned.model.request
	request.Target.ResponseTime = time.Duration((best + (farm.target-best)/v.delayFactor) * float64(time.Second))
	v.stricter.update(request, planned.model.demand, true)
	servers := v.Trial.Servers + 1
	stricter, err := v.stricter.answer(v.Trial.Policy, planned.model.demand.grow)
	if err == nil {
		servers = max(servers, stricter.Farm.Servers)
	}
	return servers - planned.servers.least, err
}
