package autoscale

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Mix is the number of servers in each of a goal's pools.
type Mix [predictor.MaxPools]int

func (m Mix) total() (servers int) {
	for _, count := range m {
		servers += count
	}
	return servers
}

// mixOf is empty for no plan.
func mixOf(layout *predictor.Recommendation) Mix {
	if layout == nil {
		return Mix{}
	}
	mix := Mix{layout.Farm.Servers}
	for i, allocation := range layout.Pools {
		mix[i] = allocation.Servers
	}
	return mix
}

// pool is one kind of server, as it can be used now.
type pool struct {
	name        string
	speed       estimate.Speed
	cost        float64
	least, most int
	// untried says that its speed was neither stated nor measured.
	untried bool
	// stuck says that most is what the scheduler has found room for, short of the owner's bound.
	stuck bool
}

// pools always has one at least, which may stand for the whole farm.
type pools []pool

func (o *observer) pools(goal Goal) pools {
	if len(goal.Pools) == 0 {
		return pools{{speed: estimate.Speed{Value: 1}, cost: 1, most: predictor.MaxServers}}
	}
	all, room := make(pools, len(goal.Pools)), goal.MaxServers
	for i, stated := range goal.Pools {
		p := pool{name: stated.Name, speed: o.estimator.Speed(i), cost: cmp.Or(stated.Cost, 1), least: stated.Min, most: predictor.MaxServers}
		if goal.Declared {
			p.speed = estimate.Speed{Value: cmp.Or(stated.Speed, 1)}
		}
		if stated.Max != nil {
			p.most = *stated.Max
		}
		p.untried = stated.Speed == 0 && !p.speed.Measured && !goal.Declared
		all[i], room = p, room-p.least
	}
	for i := range all {
		if p := &all[i]; p.untried && p.least == 0 && p.most > 0 && room > 0 {
			p.least, room = 1, room-1
		}
	}
	return all.within(o.pods)
}

// within caps the pools that the scheduler can't grow. If that leaves none to take
// the load it caps none, and pending pods go on asking the cluster for nodes.
func (ps pools) within(pods []Pods) pools {
	if len(pods) != len(ps) {
		return ps
	}
	capped, open := slices.Clone(ps), false
	for i := range capped {
		p := &capped[i]
		if p.stuck = pods[i].Unschedulable > 0 && pods[i].Scheduled < p.most; p.stuck {
			p.least, p.most = min(p.least, pods[i].Scheduled), pods[i].Scheduled
		} else if p.most > 0 {
			open = true
		}
	}
	if !open {
		return ps
	}
	return capped
}

func (ps pools) planned() []predictor.Pool {
	planned := make([]predictor.Pool, len(ps))
	for i, p := range ps {
		planned[i] = predictor.Pool{Name: p.name, Speed: p.speed.Value, Cost: p.cost, Min: p.least, Max: new(p.most)}
	}
	return planned
}

func (ps pools) most() (servers int) {
	for _, p := range ps {
		servers += p.most
	}
	return servers
}

// capacity is in servers of speed 1.
func (ps pools) capacity(mix Mix) (capacity float64) {
	for i, p := range ps {
		capacity += p.speed.Value * float64(mix[i])
	}
	return capacity
}

func (ps pools) cost(mix Mix) (cost float64) {
	for i, p := range ps {
		cost += p.cost * float64(mix[i])
	}
	return cost
}

// resize brings a mix to a total, as far as the pools' bounds allow. It adds to the pools that
// carry most, or else give most for their price, and takes from those that carry least.
func (ps pools) resize(mix Mix, total int) Mix {
	order := make([]int, len(ps))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int {
		return cmp.Or(
			cmp.Compare(ps[b].speed.Value*float64(mix[b]), ps[a].speed.Value*float64(mix[a])),
			cmp.Compare(ps[b].speed.Value/ps[b].cost, ps[a].speed.Value/ps[a].cost))
	})
	for _, i := range order {
		mix[i] += max(min(total-mix.total(), ps[i].most-mix[i]), 0)
	}
	for _, i := range slices.Backward(order) {
		mix[i] -= max(min(mix.total()-total, mix[i]-ps[i].least), 0)
	}
	return mix
}

func (ps pools) concerns() []Concern {
	var concerns []Concern
	for _, p := range ps {
		if p.stuck {
			concerns = append(concerns, Concern{PoolUnschedulable, fmt.Sprintf(
				"The scheduler finds no node for more pods of the pool %s, so other pools take its load.", p.name)})
		}
	}
	return concerns
}

// describe also leaves one pod pending in a pool that is stuck, to show when there is room again.
func (ps pools) describe(goal Goal, decision *Decision) {
	if len(goal.Pools) == 0 {
		return
	}
	fastest := slices.MaxFunc(ps, func(a, b pool) int { return cmp.Compare(a.speed.Value, b.speed.Value) }).speed.Value
	decision.RoutingSpeeds, decision.MeasuredSpeeds = map[string]float64{}, map[string]float64{}
	for i, p := range ps {
		decision.Speeds = append(decision.Speeds, p.speed)
		decision.RoutingSpeeds[goal.Revisions[i]] = p.speed.Value
		if p.speed.Measured {
			decision.MeasuredSpeeds[p.name] = p.speed.Value
		}
		if p.untried {
			// Faster servers get requests first, and might leave it none to be measured by.
			decision.RoutingSpeeds[goal.Revisions[i]] = fastest
		}
		if p.stuck && decision.Pools[i] == p.most && decision.Wakefulness != Asleep {
			decision.Pools[i]++
		}
	}
}
