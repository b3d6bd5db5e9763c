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
	// planDrift is the change in the workload that calls for a new plan.
	planDrift = 0.02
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

func (p *planner) update(request predictor.Request, extra slack) (err error) {
	if p.request.Workload.Rate == 0 || p.request.Running != request.Running || differ(p.request, request, planDrift) {
		*p = planner{request: request, slack: extra}
	}
	if p.best == nil {
		p.best, err = p.recommend(p.request.Routing, 0)
	}
	return err
}

func differ(a, b predictor.Request, drift float64) bool {
	apart := func(x, y, share float64) bool { return math.Abs(x-y) > share*max(x, y) }
	target := a.Target.ResponseTime.Seconds()
	tail := func(r predictor.Request) float64 {
		share, _ := r.Target.Statistic.Probability()
		return r.Workload.Sizes.Quantile(max(share, 0.5))
	}
	return a.Target != b.Target ||
		a.Workload.Parallelism != b.Workload.Parallelism ||
		a.Workload.Discipline != b.Workload.Discipline ||
		apart(a.Workload.Rate, b.Workload.Rate, drift) ||
		apart(a.Workload.ServiceTime.Seconds(), b.Workload.ServiceTime.Seconds(), drift) ||
		apart(1+a.Workload.Sizes.SCV(), 1+b.Workload.Sizes.SCV(), 5*drift) ||
		apart(tail(a), tail(b), drift) ||
		(a.Overhead-b.Overhead).Abs().Seconds() > drift*target ||
		(a.ControlDelay-b.ControlDelay).Abs().Seconds() > drift*target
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

func fixedRouting(config policy.Config) predictor.Routing {
	return predictor.Routing{
		Name: config.Name, Threshold: &config.Threshold, Choices: config.Choices, Order: config.Order, Fallback: config.Fallback,
	}
}

// needs sizes the farm for the policy that will really run, which may not be the best yet.
func (p *planner) needs(running policy.Config) (servers, dispatchers need, err error) {
	if p.lean == nil || p.lean.Farm.Policy != running {
		lean := p.best
		if lean.Farm.Policy != running {
			if lean, err = p.recommend(fixedRouting(running), 0); err != nil {
				return hold, hold, err
			}
		}
		ample := lean
		if p.slack.margin > 0 {
			if ample, err = p.recommend(fixedRouting(running), p.slack.margin); err != nil {
				return hold, hold, err
			}
		}
		p.lean, p.ample, p.plan = lean, ample, nil
	}
	lean, ample := p.lean.Farm, p.ample.Farm
	return need{lean.Servers, max(lean.Servers, ample.Servers)}, need{lean.Dispatchers, max(lean.Dispatchers, ample.Dispatchers)}, nil
}

func (p *planner) explain(setup Setup) (*Plan, error) {
	if p.plan == nil || setup != p.explained {
		predicted, method, err := p.predict(setup)
		if err != nil {
			return nil, err
		}
		p.explained, p.plan = setup, &Plan{Recommendation: *p.lean, Predicted: predicted, Method: method}
	}
	return p.plan, nil
}

// predict returns the target's statistic in seconds, which is infinite for a setup that can't keep up.
func (p *planner) predict(setup Setup) (seconds float64, method string, err error) {
	farm := farmOf(p.request, setup)
	if setup.Servers == 0 || farm.Load() >= 1 {
		return math.Inf(1), "", nil
	}
	prediction, err := predictor.Predict(farm)
	if errors.Is(err, predictor.ErrNoModel) && p.request.Evaluate != nil {
		prediction, err = p.request.Evaluate(farm)
	}
	if _, overloaded := errors.AsType[*predictor.OverloadError](err); overloaded {
		return math.Inf(1), "", nil
	}
	return prediction.ResponseTime.Of(p.request.Target.Statistic) + p.request.Overhead.Seconds(), prediction.Method, err
}

func farmOf(request predictor.Request, setup Setup) predictor.Farm {
	farm := predictor.Farm{
		Workload: request.Workload, Policy: setup.Routing, Servers: setup.Servers, Dispatchers: setup.Dispatchers,
		ControlDelay: request.ControlDelay,
	}
	if request.Dispatchers.InServers {
		farm.Dispatchers = setup.Servers
	}
	return farm
}
