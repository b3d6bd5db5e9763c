package report

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math"
	"slices"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// curve is one policy's response time against the number of servers, at the peak.
type curve struct {
	policy policy.Name
	plan   predictor.Recommendation
	// seconds holds the target's statistic for each count that is stable.
	seconds map[int]float64
}

func (c curve) counts() []int { return slices.Sorted(maps.Keys(c.seconds)) }

func (r *Report) compareAtPeak(ctx context.Context) (err error) {
	request := r.Goal.Request
	request.Pinned, request.Evaluate = 0, briefSimulations(ctx, request.Target.Statistic)
	if r.plan, err = predictor.Plan(request); err != nil {
		return err
	}
	if r.plan.Prediction == nil {
		return errors.New("the farm is overloaded. " + r.plan.Reason)
	}
	names := []policy.Name{policy.Random, policy.RoundRobin, policy.PowerOfTwo, policy.LeastOutstanding, policy.JIQ, policy.JSQ}
	if r.day.modelled != "" {
		names = []policy.Name{policy.Random} // the others would take simulations
	}
	if !slices.Contains(names, r.plan.Farm.Policy.Name) {
		names = append(names, r.plan.Farm.Policy.Name)
	}
	// The comparison is of what each policy needs, whatever the farm may have.
	request.MinServers, request.MaxServers, request.Hint = 0, 0, r.plan.Farm.Servers
	request.Routing.Fallback = r.plan.Farm.Policy.Fallback
	for _, name := range names {
		r.Progress("sizing for " + string(name))
		request.Routing.Name = name
		plan, err := predictor.Plan(request)
		if err != nil {
			return err
		}
		r.curves = append(r.curves, curve{policy: name, plan: plan, seconds: map[int]float64{}})
	}
	for _, c := range r.curves {
		r.Progress("drawing the curve of " + string(c.policy))
		r.trace(c, request)
	}
	return ctx.Err()
}

// serverRange is the span of counts that shows every policy cross the target, unless one needs very many.
func (r *Report) serverRange() (least, most int) {
	least, most = r.plan.Farm.Servers, r.plan.Farm.Servers
	for _, c := range r.curves {
		least, most = min(least, c.plan.Farm.Servers), max(most, c.plan.Farm.Servers)
	}
	most = min(most, 5*least+5)
	return max(min(int(r.Goal.Workload.Demand()), least-1), 1), min(most+most/10+3, predictor.MaxServers)
}

// trace takes more points where the curve bends: near the least count, and where it crosses the target.
func (r *Report) trace(c curve, request predictor.Request) {
	const points = 10
	least, most := r.serverRange()
	counts := []int{c.plan.Farm.Servers - 1, c.plan.Farm.Servers}
	for i := range points {
		counts = append(counts, least+1+int(float64(most-least-1)*math.Pow(float64(i)/(points-1), 2)))
	}
	if least == 1 {
		counts = append(counts, 1)
	}
	request.Routing.Name, request.Routing.Threshold = c.policy, &c.plan.Farm.Policy.Threshold
	slices.Sort(counts)
	for _, servers := range slices.Compact(counts) {
		if servers < least || servers > most {
			continue
		}
		// A plan for a fixed count chooses the dispatchers and the mix. It fails only for a count that the pools don't allow.
		request.MinServers, request.MaxServers = servers, servers
		if plan, err := predictor.Plan(request); err == nil && plan.Prediction != nil {
			c.seconds[servers] = plan.Prediction.ResponseTime.Of(request.Target.Statistic)
		}
	}
}

// briefSimulations sizes the policies that have no model. A page needs some fifty runs, so each is far shorter than the planner's.
// All calls must be for one workload.
func briefSimulations(ctx context.Context, statistic predictor.Statistic) func(predictor.Farm) (predictor.Prediction, error) {
	type key struct {
		policy               policy.Config
		servers, dispatchers int
		load                 float64
	}
	type outcome struct {
		prediction predictor.Prediction
		err        error
	}
	least := int64(120_000)
	if share, _ := statistic.Probability(); share >= 0.99 {
		least *= 4
	}
	known := map[key]outcome{}
	return func(farm predictor.Farm) (predictor.Prediction, error) {
		k := key{farm.Policy, farm.Servers, farm.Dispatchers, farm.Load()}
		if _, seen := known[k]; !seen {
			requests := min(max(least, 3000*int64(farm.Servers*cmp.Or(farm.Parallelism, 1))), 1_500_000)
			result, err := simulator.Run(ctx, simulator.Scenario{Farm: farm, Requests: requests, Replications: 2}, simulator.Options{})
			if errors.Is(err, simulator.ErrUnstable) {
				err = &predictor.OverloadError{Load: farm.Load(), StableServers: farm.Servers + 1}
			}
			known[k] = outcome{predictor.Prediction{Method: simulation, Load: farm.Load(), ResponseTime: result.ResponseTime}, err}
		}
		return known[k].prediction, known[k].err
	}
}

const simulation = "simulation"
