package autoscale

import (
	"fmt"
	"math"
	"time"
)

// sizing is the servers that a stage asks for.
type sizing struct {
	servers replicaRange
	// takeBack lets the farm shrink while it misses its target, since those servers are known not to help.
	takeBack bool
	// lost is how many of the servers only stand in for lost ones.
	lost int
	step Step
}

const (
	// largestCorrection is the most that simulation and observation together add, as a share of the model's plan.
	// A model that is further off than this is not short of servers.
	largestCorrection = 0.5
	// correctionStep is the share that one miss adds: about what moves a busy farm's tail by more than its noise.
	correctionStep = 0.1
	// correctionLife is how long a finding stands without renewal. Mixes of traffic change over a day, but seldom in an hour.
	correctionLife = time.Hour
	// misfit is the ratio between observed and predicted at which the model no longer fits. Its own error stays within a tenth.
	misfit = 1.15
	// lasting is how long a difference must have held, if the observation itself doesn't look back further.
	lasting = time.Minute
	// lastingCalm is the same for times below the prediction. A busy queue's tail comes from rare
	// spells, so it often stays below its long-run figure for a minute or two.
	lastingCalm = 10 * time.Minute
	// longestDrain is how long a backlog is put down to an earlier want of servers, and not to the model.
	longestDrain = 10 * time.Minute
)

// Failure is what the farm remembers of missing its target when the model said that it wouldn't.
type Failure struct {
	// RatePerServer is the most requests a second that one server may get. It is below what failed, or 0 if nothing has.
	RatePerServer float64
	// BeganAt is the observed response time, in seconds, with which the correction began.
	BeganAt float64
	// Futile says that the largest correction didn't help, and was taken back.
	Futile bool
}

// corrector is the third stage.
type corrector struct {
	validator validator
	revision  string
	Failure
	failedAt time.Duration
	// A simulation adds no servers before overruledUntil, since the farm was seen to do without them.
	overruledUntil time.Duration

	now, unsettledAt, drainingUntil    time.Duration
	slower, missing, faster, confirmed finding
	// foreseen says that the model expects a miss too, as at the maximum or under an unreachable target.
	foreseen bool
}

// finding is a state that must last before it counts, and stay away as long before it is over.
type finding struct {
	held  time.Duration
	found bool
}

func (f *finding) follow(holds bool, elapsed, patience time.Duration) {
	if holds {
		f.held = min(f.held+elapsed, patience)
	} else {
		f.held = max(f.held-elapsed, 0)
	}
	f.found = f.held >= patience || f.found && f.held > 0
}

// adopt forgets a trial of another goal, and a failure to keep another target.
func (c *corrector) adopt(now time.Duration, before, after Goal) {
	if c.validator = (validator{}); before.Target != after.Target || before.FirstByte != after.FirstByte {
		*c = corrector{revision: c.revision, now: now, unsettledAt: now}
	}
}

func (c *corrector) correct(farm snapshot, planned plan) (sizing, error) {
	result := sizing{servers: planned.servers, takeBack: planned.unreachable, step: passing("Uncorrected", "Nothing says that the model is too hopeful.")}
	if farm.service.Revision != c.revision {
		*c = corrector{validator: c.validator, revision: farm.service.Revision, now: farm.now, unsettledAt: farm.now}
	}
	if c.now == 0 {
		// A restarted operator begins its waits afresh.
		c.now, c.failedAt, c.unsettledAt = farm.now, farm.now, farm.now
	}
	if planned.model == nil {
		return result, nil
	}
	added, err := c.validator.validate(farm, planned)
	if err != nil {
		return result, err
	}
	modelled := planned.servers.least
	most := min(planned.servers.most+int(math.Ceil(largestCorrection*float64(modelled))), farm.goal.MaxServers)
	if planned.last != nil {
		c.watch(farm, planned.last, added > 0)
		c.learn(farm, planned, most)
	}
	if farm.now < c.overruledUntil {
		added = 0
	}
	added = max(min(added, most-modelled), 0)
	if c.validator.Added = added; added > 0 {
		result.servers = replicaRange{modelled + added, min(planned.servers.most+added, most)}
		result.step = step("SimulationMissed", fmt.Sprintf("The model asks for %d, but a simulation of that missed the target, which adds %d.", modelled, added))
	}
	if c.Futile {
		result.takeBack, result.step = true, step(MorePodsDontHelp, futile).refusing(farm.missing())
	} else if c.RatePerServer > 0 {
		carrying := func(rate float64) int { return min(int(math.Ceil(rate/c.RatePerServer-1e-9)), most) }
		// The usual gap between growing and shrinking keeps the rate's noise from moving the count.
		least, keep := carrying(planned.demand.expected), carrying(planned.demand.expected*planned.demand.keep/planned.demand.grow)
		if keep > result.servers.most || least > result.servers.least {
			result.step = step("LoadFailed", fmt.Sprintf("The target was missed with more than %.3g requests a second at each server, so it takes %d.",
				c.RatePerServer, max(least, result.servers.least))).refusing(farm.servers > result.servers.most)
		}
		result.servers = result.servers.atLeast(least)
		result.servers.most = max(result.servers.most, keep)
	}
	return result, nil
}

// watch compares the observation with the prediction, when both are of the same farm.
func (c *corrector) watch(farm snapshot, last *Plan, simulated bool) {
	elapsed, predicted, observed := farm.now-c.now, last.Predicted, farm.FromLoad
	c.now, c.foreseen = farm.now, predicted > farm.target
	if !farm.allReady() || predicted > farm.target*misfit && farm.backlog > 0 || math.IsInf(predicted, 1) {
		c.drainingUntil = farm.now + longestDrain
	} else if farm.backlog == 0 {
		c.drainingUntil = 0
	}
	if observed == 0 || farm.now < c.drainingUntil {
		c.unsettledAt = farm.now
	}
	// Until then, the observation holds requests that the prediction was not made for.
	if farm.now-c.unsettledAt <= farm.Span {
		return
	}
	patience := max(lasting, farm.Span)
	c.slower.follow(observed > misfit*predicted, elapsed, patience)
	c.faster.follow(observed*misfit < predicted, elapsed, max(lastingCalm, patience))
	c.missing.follow(farm.missing() && (predicted <= farm.target || farm.servers >= last.Farm.Servers), elapsed, patience)
	halfway := last.Best + (predicted-last.Best)*(1+c.validator.delayFactor)/2
	c.confirmed.follow(simulated && observed <= min(halfway, farm.target), elapsed, patience)
}

// learn lowers the load that a server may get by a step for each lasting miss, up to the most servers.
func (c *corrector) learn(farm snapshot, planned plan, most int) {
	if farm.now-c.failedAt >= correctionLife || planned.unreachable || c.Futile && !farm.missing() {
		c.Failure, c.failedAt = Failure{}, farm.now
	}
	switch serving := farm.ready.total(); {
	case farm.goal.Declared || farm.goal.Replicas != nil || planned.unreachable || c.Futile:
	case c.missing.found && serving >= most:
		// Half as many servers again that gain less than a twentieth are no cure.
		const leastGain = 0.95
		if c.BeganAt > 0 && farm.FromLoad > leastGain*c.BeganAt && most < farm.goal.MaxServers {
			c.Failure = Failure{Futile: true}
		}
		c.failedAt = farm.now
	case c.missing.found:
		if c.RatePerServer == 0 {
			c.BeganAt = farm.FromLoad
		}
		// Half a server short of the next count leaves room for the rate's noise.
		next := float64(serving) + math.Ceil(correctionStep*float64(serving)) - 0.5
		c.RatePerServer, c.failedAt = farm.workload.Rate/next, farm.now
		c.missing, c.unsettledAt, c.overruledUntil = finding{}, farm.now, 0
	case c.confirmed.found && c.RatePerServer == 0 && farm.now >= c.overruledUntil:
		c.overruledUntil = farm.now + correctionLife
	}
}

const futile = "The target is missed, and half as many servers again didn't help. Check what they depend on, such as a database."

func (c *corrector) concerns() []Concern {
	switch {
	case c.Futile:
		return []Concern{{MorePodsDontHelp, futile}}
	case c.RatePerServer > 0:
		return []Concern{{ModelDoesNotFit, "The target was missed where the model said that it would be kept, so the servers are given less than they had then."}}
	case c.slower.found || c.missing.found && !c.foreseen:
		return []Concern{{ModelDoesNotFit, "Response times keep coming out above the model's."}}
	case c.faster.found:
		return []Concern{{ModelDoesNotFit, "Response times keep coming out below the model's."}}
	}
	return nil
}
