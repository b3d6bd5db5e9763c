// Package autoscale decides how many servers and dispatchers a farm runs, and by which policy.
//
// It does no I/O and is given the time, so it can run in a controller or in a simulation.
// [Scaler.Decide] is one whole decision. Each of its five stages has a file of its name.
package autoscale

import (
	"errors"
	"reflect"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Scaler follows one farm.
type Scaler struct {
	goal     Goal
	observer observer

	forecaster forecaster
	planner    planner
	corrector  corrector
	limiter    limiter
	stabilizer stabilizer
}

// New returns a scaler for a farm that runs the given setup, which is zero for a new farm.
// The memory is an earlier scaler's, if there was one. The evaluator may be nil.
func New(running Setup, memory Memory, evaluator Evaluator) *Scaler {
	return &Scaler{
		observer:   newObserver(running, memory),
		forecaster: forecaster{swing: swing{variance: memory.Swing * memory.Swing}, bursts: bursts{Bursts: memory.Bursts}},
		planner:    planner{evaluator: evaluator, routing: policyChoice{running: running.Routing}},
		corrector:  corrector{revision: memory.Service.Revision, Failure: memory.Failure},
		limiter:    limiter{revision: memory.Service.Revision, GrowthLimit: memory.GrowthLimit},
		stabilizer: newStabilizer(running),
	}
}

// See tells the next Decide what pods exist: those of each of the goal's pools in order, or of the
// whole farm if it has none. Without it, every pod counts as ready once it is asked for.
func (s *Scaler) See(pods ...Pods) { s.observer.pods = append(s.observer.pods[:0], pods...) }

// Decide takes in the rounds of measurement since the last call, and says what to run now.
func (s *Scaler) Decide(now time.Duration, goal Goal, rounds []estimate.Round) (Decision, error) {
	if err := s.adopt(now, goal); err != nil {
		return Decision{}, err
	}
	farm := s.observer.observe(now, s.goal, rounds, s.stabilizer.counts())

	// What traffic should we be ready for?
	demand := s.forecaster.forecast(farm)
	// What does the model need for that?
	planned, err := s.planner.plan(farm, demand)
	if err != nil {
		return Decision{}, err
	}
	// What do simulation and observation add?
	corrected, err := s.corrector.correct(farm, planned)
	if err != nil {
		return Decision{}, err
	}
	// Would more pods help? Which pods are lost?
	limited := s.limiter.limit(farm, planned, corrected)
	// When does the count move, and how fast?
	setup, moved := s.stabilizer.stabilize(farm, planned, limited)

	decision := s.describe(farm, planned, setup)
	decision.Record = Record{demand.step, planned.step, corrected.step, limited.step, moved}
	if decision.Wakefulness == Asleep {
		// There is no farm to predict or to simulate.
		decision.Validation = Validation{}
		return decision, nil
	}
	if decision.Plan, err = s.planner.explain(farm, planned, setup, limited.lost); decision.Plan != nil {
		decision.Recommended = corrected.servers.least
	}
	return decision, err
}

func (s *Scaler) adopt(now time.Duration, goal Goal) error {
	if reflect.DeepEqual(goal, s.goal) {
		return nil
	}
	if len(goal.Pools) > predictor.MaxPools || len(goal.Revisions) != len(goal.Pools) {
		return errors.New("there are too many pools, or they don't each have a revision")
	}
	if s.goal.Target != (predictor.Target{}) {
		s.stabilizer.rearrange(s.goal.Pools, goal.Pools)
		s.corrector.adopt(now, s.goal, goal)
		// A release that can't start should show now, and not at the next request.
		if s.goal.Revision != goal.Revision || !slices.Equal(s.goal.Revisions, goal.Revisions) {
			s.Wake()
		}
	}
	s.planner.adopt(goal, s.goal.Revision != "" && s.goal.Revision != goal.Revision)
	s.observer.adopt(goal)
	s.goal = goal
	return nil
}

// describe gathers what the stages know, for the farm's settings and status.
func (s *Scaler) describe(farm snapshot, planned plan, setup Setup) Decision {
	decision := Decision{
		Setup: setup, Wakefulness: s.stabilizer.sleeper.state, Lean: planned.probe, Workload: farm.workload, Measuring: farm.measuring, Observation: farm.Observation,
		Situation: planned.situation(farm, setup), Validation: s.corrector.validator.Validation,
		Memory: Memory{
			Service: farm.service, Startup: s.observer.startup.measured, Swing: s.forecaster.swing.share(), Bursts: s.forecaster.bursts.Bursts,
			Failure: s.corrector.Failure, GrowthLimit: s.limiter.GrowthLimit,
		},
	}
	decision.Concerns = slices.Concat(s.limiter.concerns(farm), farm.pools.concerns(), s.corrector.concerns())
	farm.pools.describe(farm.goal, &decision)
	return decision
}
