package autoscale

import (
	"errors"
	"fmt"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// plan is what the model needs for a demand.
type plan struct {
	demand  demand
	request predictor.Request
	routing policy.Config
	// probe is the requests to keep at one server, or 0.
	probe                int
	servers, dispatchers replicaRange
	// minimal carries the demand's grow, and ample its keep. They are nil while the workload is unknown.
	minimal, ample *predictor.Recommendation
	// model answers further questions. It is nil while there is none for the running policy.
	model *planCache
	// last is the plan of the decision before, or nil.
	last *Plan
	// unreachable says that even lightly loaded servers have been seen to miss the target.
	unreachable bool
	step        Step
}

// planner is the second stage.
type planner struct {
	evaluator        Evaluator
	model, meanwhile planCache
	routing          policyChoice
	prober           prober
	last             *Plan
}

func (p *planner) adopt(goal Goal, released bool) {
	p.routing.require(goal.Request, released)
	p.model, p.meanwhile, p.last = planCache{}, planCache{}, nil
}

func (p *planner) plan(farm snapshot, wanted demand) (plan, error) {
	result := plan{demand: wanted, probe: p.prober.follow(farm), servers: hold, dispatchers: hold, last: p.last}
	if farm.workload.Profile != nil {
		p.routing.stopWaiting(farm.goal.Routing)
	}
	result.request, result.routing = p.request(farm, result.probe > 0), p.routing.running
	if farm.workload.Rate == 0 || farm.workload.ServiceTime == 0 {
		result.step = step("NoWorkload", "Holding until there is traffic to measure.")
		return result, nil
	}
	err := p.size(farm, &result)
	if errors.Is(err, ErrPending) {
		// Growth must not wait for simulations. Until they are done, the farm gets at least what JIQ would need, and loses nothing.
		request := result.request
		request.Dispatchers.InServers, wanted.keep = false, wanted.grow
		p.meanwhile.update(request, wanted, farm.goal.Declared)
		err = p.meanwhile.fill(&result, policy.Config{Name: policy.JIQ}.WithDefaults())
		result.servers.most, result.dispatchers.most = hold.most, hold.most
		result.step = step("Simulating", fmt.Sprintf("This policy has no model, so it is being sized by simulation. JIQ would need %d.", result.servers.least))
	}
	return result, err
}

func (p *planner) request(farm snapshot, probing bool) predictor.Request {
	request := farm.goal.Request
	request.Workload, request.Running, request.Hint = farm.workload, p.routing.running, farm.servers
	if len(request.Pools) > 0 {
		request.Pools = farm.pools.planned()
		request.MinServers = min(request.MinServers, farm.pools.most())
	}
	if probing {
		request.Routing.Name = policy.JIQ
	}
	if !farm.goal.Declared {
		request.Overhead, request.ControlDelay = farm.overhead, farm.controlDelay
		request.Routing.AvoidWait = !farm.service.Settled
	}
	if p.evaluator != nil {
		request.Evaluate = p.evaluator(request)
	}
	return request
}

// size chooses the policy, and plans for the one that will really run, which may not be the best yet.
func (p *planner) size(farm snapshot, result *plan) error {
	p.model.update(result.request, result.demand, farm.goal.Declared)
	cheapest, err := p.model.cheapest()
	if err != nil {
		return err
	}
	patience := farm.goal.Shrink.Delay
	if farm.goal.Declared || result.probe > 0 && result.routing.Name != policy.JIQ {
		patience = 0
	}
	result.routing = p.routing.follow(farm.now, cheapest, farm.service.Settled, patience)
	if err := p.model.fill(result, result.routing); err != nil {
		return err
	}
	result.model, result.step = &p.model, passing("Modelled", fmt.Sprintf("Under %s: %s", result.routing.Name, result.minimal.Reason))
	if result.minimal.Outcome == predictor.Unreachable {
		// A model that has seen only busy servers can't tell how fast an idle one is.
		if result.unreachable = farm.goal.Declared || farm.service.Revision == "" || farm.unloaded+farm.overhead.Seconds() > farm.target; result.unreachable {
			result.step.Reason = "Unreachable"
		} else {
			result.step = step("Unproven", unproven(result.minimal))
			if farm.service.SizeBuckets == nil && farm.service.Profile == nil {
				// That best rests on sizes that are only supposed, which is no ground for shrinking.
				result.servers.most = hold.most
			}
		}
	}
	return nil
}

func unproven(r *predictor.Recommendation) string {
	return fmt.Sprintf("The target is near or below the best that the servers have shown, but lightly loaded ones have not been seen to miss it. %d would stay near that best.", r.Farm.Servers)
}

// explain predicts the setup that was decided, less its lost servers. The last answer stands while a simulation runs.
func (p *planner) explain(farm snapshot, planned plan, setup Setup, lost int) (*Plan, error) {
	if planned.model == nil {
		return p.last, nil
	}
	predict := func(more int) (prediction, error) {
		other := setup
		if more != 0 {
			other.Pools = farm.pools.resize(setup.Pools, max(setup.Servers+more, 0))
			other.Servers = other.Pools.total()
		}
		return p.model.predict(other)
	}
	prediction, err := predict(-lost)
	if errors.Is(err, ErrPending) {
		return p.last, nil
	}
	p.last = &Plan{Recommendation: *planned.minimal, Predicted: prediction.seconds, Method: prediction.method}
	if prediction.modelled {
		// Without a model they would each cost a simulation. They are only shown, so an error leaves them unknown.
		fewer, _ := predict(-lost - 1)
		more, _ := predict(-lost + 1)
		p.last.WithOneFewer, p.last.WithOneMore = fewer.seconds, more.seconds
	}
	if p.last.Outcome == predictor.Unreachable && !planned.unreachable {
		p.last.Outcome, p.last.Reason = predictor.Met, unproven(planned.minimal)
	}
	return p.last, err
}

func (p plan) situation(farm snapshot, setup Setup) Situation {
	situation := Situation{
		Farm: farmOf(p.request, setup), InServers: p.request.Dispatchers.InServers, Overhead: p.request.Overhead, Target: p.request.Target,
	}
	if !farm.goal.Declared {
		situation.SizeBuckets = farm.service.SizeBuckets
	}
	return situation
}
