// Package scaling decides how many servers and dispatchers a farm runs, and by which policy.
//
// It does no I/O and is given the time, so it can run in a controller or in a simulation.
package scaling

import (
	"errors"
	"reflect"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/internal/estimate"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Goal is what a farm's owner asks for.
type Goal struct {
	// Request holds the target, the bounds and the routing. Its workload is what was declared, and may be partial.
	predictor.Request
	// Declared plans from that workload whatever is measured.
	Declared bool
	// Replicas, if set, is the number of servers whatever the plan says.
	Replicas *int
	// Headroom is the share of extra traffic to plan for.
	Headroom       float64
	Shrink         Pace
	RequestTimeout time.Duration
	// Validate asks for trials. Tolerance is the share by which one may miss the target and pass.
	Validate  bool
	Tolerance float64
	// Revision identifies the servers' pod template.
	Revision string
}

// Setup is what a farm runs.
type Setup struct {
	Servers, Dispatchers int
	Routing              policy.Config
}

// Decision is a setup and the grounds for it.
type Decision struct {
	Setup
	// Workload is what was planned for, before headroom. Its rate or service time is 0 while unknown.
	Workload predictor.Workload
	// Service is what the sidecars' measurements say, or what is assumed until they do.
	Service estimate.Service
	// Measuring says that all the traffic is being seen.
	Measuring bool
	// Observed is the target's statistic over recent requests, in seconds, or 0 while unknown.
	Observed float64
	// Plan is nil until the workload is known.
	Plan *Plan
	// Situation is the decided setup under the present traffic.
	Situation  Situation
	Validation Validation
}

// Evaluator makes the [predictor.Request.Evaluate] that sizes a policy with no model.
type Evaluator func(predictor.Request) func(predictor.Farm) (predictor.Prediction, error)

// ErrPending lets an [Evaluator] work in the background. It is asked again at the next decision.
var ErrPending = errors.New("a simulation is still running")

// Scaler follows one farm.
type Scaler struct {
	estimator            estimate.Estimator
	servers, dispatchers damper
	routing              policyChoice
	goal                 Goal
	evaluator            Evaluator
	planner, meanwhile   planner
	lastPlan             *Plan
	validator            validator
	// unseen counts the rounds since all the traffic was last seen.
	unseen int
}

// blindRounds lets a dispatcher start or miss a reading without restarting the scale-down delay.
const blindRounds = 3

// New returns a scaler for a farm that runs the given setup, which is zero for a new farm.
// The service is what an earlier scaler had measured, if anything. The evaluator may be nil.
func New(running Setup, service estimate.Service, evaluator Evaluator) *Scaler {
	s := &Scaler{
		evaluator:   evaluator,
		servers:     damper{count: running.Servers},
		dispatchers: damper{count: running.Dispatchers},
		routing:     policyChoice{running: running.Routing},
		unseen:      blindRounds,
	}
	s.estimator.Assume(service)
	return s
}

// Decide takes in the rounds of measurement since the last call, and says what to run now.
func (s *Scaler) Decide(now time.Duration, goal Goal, rounds []estimate.Round) (Decision, error) {
	if !reflect.DeepEqual(goal, s.goal) {
		s.goal, s.planner, s.meanwhile, s.validator, s.lastPlan = goal, planner{}, planner{}, validator{}, nil
		s.routing.require(goal.Routing)
	}
	s.observe(rounds)
	decision := Decision{Workload: s.workload(), Service: s.estimator.Service(), Measuring: s.unseen < blindRounds}
	if decision.Measuring {
		decision.Observed, _ = s.estimator.ResponseTime(goal.Target.Statistic, goal.RequestTimeout)
	}

	request := s.request(decision.Workload)
	servers, dispatchers := hold, hold
	planned := false
	if decision.Workload.Rate > 0 && decision.Workload.ServiceTime > 0 {
		var err error
		servers, dispatchers, err = s.plan(now, request)
		if err == nil {
			servers, decision.Validation, err = s.validate(now, servers)
		}
		if planned = err == nil; errors.Is(err, ErrPending) {
			servers, dispatchers, err = s.planMeanwhile(request)
		}
		if err != nil {
			return decision, err
		}
	}
	decision.Setup = s.settle(now, servers, dispatchers, decision.Measuring)
	decision.Situation = s.situation(request, decision.Setup)
	if planned {
		if plan, err := s.planner.explain(decision.Setup); err == nil {
			s.lastPlan = plan
		} else if !errors.Is(err, ErrPending) {
			return decision, err
		}
	}
	decision.Plan = s.lastPlan
	return decision, nil
}

func (s *Scaler) observe(rounds []estimate.Round) {
	declared := s.goal.Workload
	s.estimator.Follow(s.goal.Revision)
	s.estimator.Assume(estimate.Service{
		Time: declared.ServiceTime, Parallelism: declared.Parallelism, Discipline: declared.Discipline, Sizes: declared.Sizes,
	})
	for _, round := range rounds {
		s.estimator.Observe(round)
		if s.unseen++; round.Complete {
			s.unseen = 0
		}
	}
}

// idleRate stands in for no traffic at all, which the models don't take.
const idleRate = 1e-6

func (s *Scaler) workload() predictor.Workload {
	if s.goal.Declared {
		return s.goal.Workload.WithDefaults()
	}
	service := s.estimator.Service()
	rate, counted := s.estimator.Rate()
	if counted {
		rate = max(rate, idleRate)
	}
	// A declared rate stands until real traffic has come, so that a farm can be sized ahead of it.
	if service.Revision == "" {
		rate = max(rate, s.goal.Workload.Rate)
	}
	return predictor.Workload{
		Rate: rate, ServiceTime: service.Time, Parallelism: service.Parallelism, Discipline: service.Discipline, Sizes: service.Sizes,
	}.WithDefaults()
}

func (s *Scaler) request(workload predictor.Workload) predictor.Request {
	request := s.goal.Request
	request.Workload, request.Running, request.Hint = workload, s.routing.running, s.servers.count
	if !s.goal.Declared {
		request.Overhead, request.ControlDelay = s.estimator.Overhead(), s.estimator.ControlDelay()
	}
	if s.evaluator != nil {
		request.Evaluate = s.evaluator(request)
	}
	return request
}

func (s *Scaler) slack() slack {
	if s.goal.Declared {
		return slack{}
	}
	return slack{s.goal.Headroom, shrinkMargin}
}

func (s *Scaler) plan(now time.Duration, request predictor.Request) (servers, dispatchers need, err error) {
	if err := s.planner.update(request, s.slack()); err != nil {
		return hold, hold, err
	}
	patience := s.goal.Shrink.Delay
	if s.goal.Declared {
		patience = 0
	}
	return s.planner.needs(s.routing.follow(now, s.planner.best.Farm.Policy, patience))
}

// planMeanwhile keeps growth from waiting on simulations. Until they are done, the farm gets
// at least what JIQ would need, and loses nothing.
func (s *Scaler) planMeanwhile(request predictor.Request) (servers, dispatchers need, err error) {
	modelled := policy.Config{Name: policy.JIQ}.WithDefaults()
	request.Routing, request.Dispatchers.InServers = fixedRouting(modelled), false
	if err := s.meanwhile.update(request, slack{headroom: s.slack().headroom}); err != nil {
		return hold, hold, err
	}
	servers, dispatchers, err = s.meanwhile.needs(modelled)
	servers.keep, dispatchers.keep = hold.keep, hold.keep
	return servers, dispatchers, err
}

func (s *Scaler) settle(now time.Duration, servers, dispatchers need, measuring bool) Setup {
	goal := s.goal
	pace := goal.Shrink
	if goal.Declared {
		// There is no noise to wait out.
		pace = Pace{Share: 1}
	} else if !measuring {
		servers.keep, dispatchers.keep = hold.keep, hold.keep
	}
	least, most := goal.MinServers, goal.MaxServers
	if goal.Replicas != nil {
		least, most = *goal.Replicas, *goal.Replicas
	}
	setup := Setup{Servers: s.servers.follow(now, servers, pace, least, most), Routing: s.routing.running}
	if goal.Dispatchers.InServers {
		s.dispatchers = damper{}
	} else {
		setup.Dispatchers = s.dispatchers.follow(now, dispatchers, pace, goal.Dispatchers.Min, goal.Dispatchers.Max)
	}
	return setup
}
