package scaling

import (
	"errors"
	"math"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Plan is the model's view of a farm.
type Plan struct {
	// Recommendation is for the traffic with its headroom.
	predictor.Recommendation
	// Predicted is the target's statistic, in seconds, for the decided setup at the present
	// traffic. It is infinite if that setup can't keep up.
	Predicted float64
	// Method names the model that gave it.
	Method string
}

const (
	// material is the change in rate or service time that calls for a new plan.
	material = 0.02
	// shrinkMargin is the extra traffic that a smaller farm must be able to take before a pod goes.
	// It is wider than the estimates' noise, so steady traffic doesn't move the count back and forth.
	shrinkMargin = 0.06
)

// slack is traffic to plan for beyond the estimate, as shares of it.
type slack struct{ headroom, margin float64 }

// planner remembers the model's answers until its inputs change materially.
type planner struct {
	// request is at the present traffic, without headroom.
	request predictor.Request
	slack   slack
	// best may take any policy that the goal allows.
	best *predictor.Recommendation
	// lean and ample are for the running policy, without and with the shrink margin.
	lean, ample *predictor.Recommendation

	explained Setup
	plan      *Plan
}

func (p *planner) update(request predictor.Request, extra slack) error {
	if p.best != nil && !differ(p.request, request) {
		return nil
	}
	*p = planner{request: request, slack: extra}
	var err error
	p.best, err = p.recommend(request.Routing, 0)
	return err
}

func differ(a, b predictor.Request) bool {
	apart := func(x, y, share float64) bool { return math.Abs(x-y) > share*max(x, y) }
	target := a.Target.ResponseTime.Seconds()
	tail := func(r predictor.Request) float64 {
		share, _ := r.Target.Statistic.Probability()
		return r.Workload.Sizes.Quantile(max(share, 0.5))
	}
	return a.Running != b.Running ||
		a.Workload.Parallelism != b.Workload.Parallelism ||
		a.Workload.Discipline != b.Workload.Discipline ||
		apart(a.Workload.Rate, b.Workload.Rate, material) ||
		apart(a.Workload.ServiceTime.Seconds(), b.Workload.ServiceTime.Seconds(), material) ||
		apart(1+a.Workload.Sizes.SCV(), 1+b.Workload.Sizes.SCV(), 5*material) ||
		apart(tail(a), tail(b), material) ||
		(a.Overhead-b.Overhead).Abs().Seconds() > material*target ||
		(a.ControlDelay-b.ControlDelay).Abs().Seconds() > material*target
}

func (p *planner) recommend(routing predictor.Routing, margin float64) (*predictor.Recommendation, error) {
	request := p.request
	request.Routing = routing
	request.Workload.Rate = min(request.Workload.Rate*(1+p.slack.headroom)*(1+margin), predictor.MaxRate)
	recommendation, err := predictor.Plan(request)
	if err != nil {
		return nil, err
	}
	return &recommendation, nil
}

// needs sizes the farm for the policy that will really run, which may not be the best yet.
func (p *planner) needs(running policy.Config) (servers, dispatchers need, err error) {
	if p.lean == nil || p.lean.Farm.Policy != running {
		fixed := predictor.Routing{
			Name: running.Name, Threshold: &running.Threshold, Choices: running.Choices, Order: running.Order, Fallback: running.Fallback,
		}
		lean := p.best
		if lean.Farm.Policy != running {
			if lean, err = p.recommend(fixed, 0); err != nil {
				return hold, hold, err
			}
		}
		ample := lean
		if p.slack.margin > 0 {
			if ample, err = p.recommend(fixed, p.slack.margin); err != nil {
				return hold, hold, err
			}
		}
		p.lean, p.ample, p.plan = lean, ample, nil
	}
	lean, ample := p.lean.Farm, p.ample.Farm
	return need{lean.Servers, max(lean.Servers, ample.Servers)}, need{lean.Dispatchers, max(lean.Dispatchers, ample.Dispatchers)}, nil
}

// explain returns nil if nothing has been planned.
func (p *planner) explain(setup Setup) (*Plan, error) {
	if p.lean == nil || p.plan != nil && setup == p.explained {
		return p.plan, nil
	}
	plan := &Plan{Recommendation: *p.lean, Predicted: math.Inf(1)}
	if setup.Servers > 0 {
		prediction, err := predictor.Predict(predictor.Farm{
			Workload: p.request.Workload, Policy: setup.Routing, Servers: setup.Servers, Dispatchers: setup.Dispatchers,
			ControlDelay: p.request.ControlDelay,
		})
		if err == nil {
			plan.Predicted = prediction.ResponseTime.Of(p.request.Target.Statistic) + p.request.Overhead.Seconds()
			plan.Method = prediction.Method
		} else if _, overloaded := errors.AsType[*predictor.OverloadError](err); !overloaded {
			return nil, err
		}
	}
	p.explained, p.plan = setup, plan
	return plan, nil
}
