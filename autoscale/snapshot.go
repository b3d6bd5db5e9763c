package autoscale

import (
	"math"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// snapshot is all that one decision knows of the farm.
type snapshot struct {
	now  time.Duration
	goal Goal
	// measuring says that all the traffic is being seen. Without that, the observation is zero.
	measuring bool
	estimate.Observation
	// workload is the traffic on the service, or else what was declared.
	workload               predictor.Workload
	traffic                estimate.Traffic
	service                estimate.Service
	overhead, controlDelay time.Duration
	// startup is how long a pod takes to be ready.
	startup   time.Duration
	scheduled scheduled
	// target and unloaded are in seconds. See [estimate.Estimator.Unloaded].
	target, unloaded float64
	// backlog is the requests in flight beyond what a farm that keeps its target would hold.
	backlog float64
	// burst is the capacity, in requests a second, that the latest arrivals called for if they stand out, or else 0.
	burst    float64
	activity estimate.Activity

	pools pools
	// servers is the total of what was last decided. Of those, lost were ready and are so no longer.
	servers, lost, outdated int
	decided, ready          Mix
}

func (s snapshot) allReady() bool { return s.ready.total()+s.lost >= s.servers }

// missing says that the target is missed in a way that more servers might cure.
func (s snapshot) missing() bool { return s.FromLoad > s.target }

// slack is how long a request may wait for room, and the target still be kept.
func (s snapshot) slack() time.Duration {
	if s.goal.FirstByte {
		return s.goal.Target.ResponseTime / 2
	}
	w, idle := s.workload, 1.0
	if share, isPercentile := s.goal.Target.Statistic.Probability(); isPercentile {
		idle = w.Sizes.Quantile(share)
	}
	spare := max(s.goal.Target.ResponseTime-time.Duration(idle*float64(w.ServiceTime)), 0)
	if w.Discipline == predictor.PS {
		// Sharing delays a long request more than a short one, though less than in proportion, since it outlasts the burst.
		spare = time.Duration(float64(spare) / math.Sqrt(max(idle, 1)))
	}
	return spare
}

// cost is the pod-seconds that a request takes, at speed 1.
func (s snapshot) cost() float64 { return s.workload.Demand() / s.workload.Rate }

const (
	// blindRounds lets a dispatcher start or miss a reading without restarting the scale-down delay.
	blindRounds = 3
	// idleRate stands in for no traffic at all, which the models don't take.
	idleRate = 1e-6
)

// observer turns measurements and pods into snapshots.
type observer struct {
	estimator estimate.Estimator
	speeds    map[string]float64
	activity  estimate.Activity
	pods      []Pods
	startup   startupTimer
}

func newObserver(running Setup, memory Memory) observer {
	o := observer{speeds: memory.MeasuredSpeeds, startup: startupTimer{measured: memory.Startup}}
	// An earlier scaler was sure of the parallelism, or it would not have held requests.
	memory.Service.Settled = running.Routing.Fallback == policy.FallbackWait
	o.estimator.Assume(memory.Service)
	return o
}

func (o *observer) adopt(goal Goal) {
	templates := []estimate.Template{{Revision: goal.Revision}}
	if len(goal.Pools) > 0 {
		templates = nil
	}
	for i, p := range goal.Pools {
		templates = append(templates, estimate.Template{Pool: p.Name, Revision: goal.Revisions[i], Speed: p.Speed, Measured: o.speeds[p.Name]})
	}
	terms := estimate.Terms{Target: goal.Target, FirstByte: goal.FirstByte, Timeout: goal.RequestTimeout, MaxConcurrency: goal.MaxConcurrency}
	o.estimator.Follow(terms, templates...)
}

func (o *observer) observe(now time.Duration, goal Goal, rounds []estimate.Round, decided Mix) snapshot {
	declared := goal.Workload
	o.estimator.Assume(estimate.Service{
		Time: declared.ServiceTime, Parallelism: declared.Parallelism, Discipline: declared.Discipline, Sizes: declared.Sizes,
	})
	for _, round := range rounds {
		o.estimator.Observe(round)
	}
	o.activity = o.activity.After(rounds)
	s := snapshot{
		activity: o.activity, measuring: o.activity.Read && o.activity.Unread < blindRounds,
		now: now, goal: goal, service: o.estimator.Service(), workload: declared.WithDefaults(),
		target: goal.Target.ResponseTime.Seconds(), unloaded: o.estimator.Unloaded(),
		pools: o.pools(goal), servers: decided.total(), decided: decided, ready: decided,
	}
	if len(o.pods) == len(s.pools) {
		for i, pods := range o.pods {
			s.ready[i], s.lost, s.outdated = pods.Ready, s.lost+pods.Lost, s.outdated+pods.Outdated
		}
	}
	s.startup = o.startup.follow(now, s.servers, s.ready.total())
	s.scheduled = goal.scheduled(now, o.startup.measured)
	if s.measuring {
		s.Observation = o.estimator.Observation()
	}
	if !goal.Declared {
		o.measure(&s)
	}
	return s
}

func (o *observer) measure(s *snapshot) {
	traffic, counted := o.estimator.Traffic(s.startup)
	if counted {
		traffic.Rate = min(max(traffic.Rate, idleRate), predictor.MaxRate)
	}
	declared := s.workload
	s.workload = predictor.Workload{
		ServiceTime: s.service.Time, Parallelism: s.service.Parallelism, Discipline: s.service.Discipline,
		Sizes: s.service.Sizes, Profile: s.service.Profile,
	}.WithDefaults()
	// What was declared stands until real traffic has come, so that a farm can be sized ahead of it.
	if s.service.Revision == "" {
		if s.workload.WaitTime = declared.WaitTime; declared.Rate > traffic.Rate {
			traffic = estimate.Traffic{Rate: declared.Rate}
		}
	}
	s.traffic, s.workload.Rate = traffic, traffic.Rate
	s.overhead, s.controlDelay = o.estimator.Overhead(), o.estimator.ControlDelay()

	s.burst = o.estimator.Burst(s.slack())

	// Little's law gives the requests in flight for a tolerable stay. Chance adds at most five standard deviations.
	usual := traffic.Rate * max(s.target, 2*s.service.Time.Seconds())
	s.backlog = max(o.estimator.InFlight()-usual-5*math.Sqrt(usual+1), 0)
}
