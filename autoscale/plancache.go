package autoscale

import (
	"errors"
	"math"
	"slices"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

const (
	// planDrift is the change in the workload that calls for a new plan. It is within the headroom.
	planDrift = 0.02
	// policyDrift is the change at which the policies are compared again, which costs several plans.
	policyDrift = 0.1
	// rateStep spaces the rates that are planned for, so that traffic which wanders meets the same few again.
	rateStep = 0.015
	// mostAnswers bounds the plans, and the predictions, that are remembered. It covers the rates that steady traffic meets.
	mostAnswers = 16
)

// planCache remembers the model's answers until its inputs change materially.
type planCache struct {
	// request is at the present traffic, without allowances. The answers are for basis, which may differ in its rate.
	request, basis predictor.Request
	answers        []*predictor.Recommendation // the latest used last
	predictions    map[question]prediction
	demand         demand

	// best is the cheapest policy for compared, or zero.
	best     policy.Config
	compared predictor.Request
}

// update takes the demand as it is if exact, and otherwise rounds it.
func (p *planCache) update(request predictor.Request, wanted demand, exact bool) {
	p.basis.Workload.Rate, p.basis.Hint = request.Workload.Rate, request.Hint
	if p.basis.Workload.ServiceTime == 0 || differ(p.basis, request, planDrift) || p.basis.Workload.Profile != request.Workload.Profile ||
		p.demand.eachMinute != wanted.eachMinute {
		*p = planCache{basis: request, demand: p.demand, best: p.best, compared: p.compared}
	}
	held := p.request.Workload.Rate
	p.request = p.basis
	if !exact {
		p.request.Workload.Rate = snap(request.Workload.Rate, held)
		wanted.grow = snap(wanted.grow, p.demand.grow)
		wanted.keep = max(snap(wanted.keep, p.demand.keep), wanted.grow)
	}
	p.demand = wanted
	if p.best.Name != "" && (differ(p.compared, request, policyDrift) ||
		p.compared.Running != request.Running || p.compared.Routing.Name != request.Routing.Name ||
		p.compared.Routing.AvoidWait != request.Routing.AvoidWait) {
		p.best = policy.Config{}
	}
	p.basis.Running, p.basis.Routing = request.Running, request.Routing
}

// snap keeps the rate that is held while it is within a step.
func snap(rate, held float64) float64 {
	if !apart(rate, held, rateStep) {
		return held
	}
	return min(math.Exp(math.Round(math.Log(rate)/rateStep)*rateStep), predictor.MaxRate)
}

func apart(x, y, share float64) bool { return math.Abs(x-y) > share*max(x, y) }

func differ(a, b predictor.Request, drift float64) bool {
	target := a.Target.ResponseTime.Seconds()
	tail := func(r predictor.Request) float64 {
		share, _ := r.Target.Statistic.Probability()
		return r.Workload.Sizes.Quantile(max(share, 0.5))
	}
	alike := func(x, y predictor.Pool) bool {
		return x.Min == y.Min && *x.Max == *y.Max && !apart(x.Speed, y.Speed, drift)
	}
	return a.Target != b.Target || !slices.EqualFunc(a.Pools, b.Pools, alike) ||
		a.Workload.Parallelism != b.Workload.Parallelism ||
		a.Workload.Discipline != b.Workload.Discipline ||
		(a.Workload.Profile == nil) != (b.Workload.Profile == nil) || a.Workload.WaitTime != b.Workload.WaitTime ||
		apart(a.Workload.Rate, b.Workload.Rate, drift) ||
		apart(a.Workload.Demand()/a.Workload.Rate, b.Workload.Demand()/b.Workload.Rate, drift) ||
		apart(a.Workload.ServiceTime.Seconds(), b.Workload.ServiceTime.Seconds(), drift) ||
		apart(1+a.Workload.Sizes.SCV(), 1+b.Workload.Sizes.SCV(), 5*drift) ||
		apart(tail(a), tail(b), drift) ||
		(a.Overhead-b.Overhead).Abs().Seconds() > drift*target ||
		(a.ControlDelay-b.ControlDelay).Abs().Seconds() > drift*target
}

func (p *planCache) recommend(routing predictor.Routing, rate float64) (*predictor.Recommendation, error) {
	request := p.basis
	request.Routing, request.Workload.Rate, request.EachMinute = routing, rate, p.demand.eachMinute
	recommendation, err := predictor.Plan(request)
	if err != nil {
		return nil, err
	}
	p.answers = append(slices.Delete(p.answers, 0, max(len(p.answers)+1-mostAnswers, 0)), &recommendation)
	return &recommendation, nil
}

func (p *planCache) answer(running policy.Config, rate float64) (*predictor.Recommendation, error) {
	for i, known := range p.answers {
		if known.Farm.Rate == rate && known.Farm.Policy == running {
			p.answers = append(slices.Delete(p.answers, i, i+1), known)
			return known, nil
		}
	}
	return p.recommend(fixedRouting(running), rate)
}

// cheapest is the best policy that the goal allows.
func (p *planCache) cheapest() (policy.Config, error) {
	if p.best.Name == "" {
		best, err := p.recommend(p.basis.Routing, p.demand.grow)
		if err != nil {
			return policy.Config{}, err
		}
		p.best, p.compared = best.Farm.Policy, p.basis
	}
	return p.best, nil
}

func fixedRouting(config policy.Config) predictor.Routing {
	return predictor.Routing{
		Name: config.Name, Threshold: &config.Threshold, Choices: config.Choices, Order: config.Order, Fallback: config.Fallback,
	}
}

// fill sizes a plan for a policy.
func (p *planCache) fill(result *plan, routing policy.Config) error {
	minimal, err := p.answer(routing, p.demand.grow)
	if err != nil {
		return err
	}
	ample, err := p.answer(routing, p.demand.keep)
	if err != nil {
		return err
	}
	low, high := minimal.Farm, ample.Farm
	if len(minimal.Pools) == 0 {
		// With pools, a few fast servers may carry more than many slow ones.
		high.Servers = max(high.Servers, low.Servers)
	}
	result.minimal, result.ample = minimal, ample
	result.servers, result.dispatchers = replicaRange{low.Servers, high.Servers}, replicaRange{low.Dispatchers, max(low.Dispatchers, high.Dispatchers)}
	return nil
}

type question struct {
	Setup
	rate float64
}

// prediction is the target's statistic, which is infinite for a setup that can't keep up.
type prediction struct {
	seconds float64
	method  string
	// modelled says that it took no simulation.
	modelled bool
}

func (p *planCache) predict(setup Setup) (prediction, error) {
	asked := question{setup, p.request.Workload.Rate}
	if known, found := p.predictions[asked]; found {
		return known, nil
	}
	result, farm := prediction{seconds: math.Inf(1)}, farmOf(p.request, setup)
	if setup.Servers == 0 || farm.Load() >= 1 {
		return result, nil
	}
	predicted, err := predictor.Predict(farm)
	if result.modelled = !errors.Is(err, predictor.ErrNoModel); !result.modelled && p.request.Evaluate != nil {
		predicted, err = p.request.Evaluate(farm)
	}
	if err == nil {
		result.seconds, result.method = predicted.ResponseTime.Of(p.request.Target.Statistic)+p.request.Overhead.Seconds(), predicted.Method
	} else if _, overloaded := errors.AsType[*predictor.OverloadError](err); !overloaded {
		return prediction{}, err
	}
	if len(p.predictions) == 3*mostAnswers || p.predictions == nil {
		p.predictions = map[question]prediction{}
	}
	p.predictions[asked] = result
	return result, nil
}

func farmOf(request predictor.Request, setup Setup) predictor.Farm {
	return request.Farm(setup.Routing, setup.Dispatchers, setup.Pools[:]...).WithDefaults()
}
