package autoscale

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

// stabilizer is the fifth stage. It leaves a mix of pools alone while that is both enough and cheap
// enough, so that plans of nearly equal cost don't swap pods back and forth.
type stabilizer struct {
	pools       [predictor.MaxPools]window
	dispatchers window
	size        dispatcherSize
	sleeper     sleeper
	// cheapAt is when the mix was last no dearer than it need be.
	cheapAt time.Duration
	started bool
	// settled is the last count that was all ready.
	settled int
}

func newStabilizer(running Setup) stabilizer {
	s := stabilizer{dispatchers: window{count: running.Dispatchers}, size: dispatcherSize{running: running.DispatcherCores}}
	s.set(cmp.Or(running.Pools, Mix{running.Servers}))
	if running.Servers == 0 && running.Dispatchers > 0 {
		s.sleeper.state = Asleep
	}
	return s
}

func (s *stabilizer) stabilize(farm snapshot, planned plan, wanted sizing) (Setup, Step) {
	goal, dispatchers := farm.goal, planned.dispatchers
	pace, asked := goal.Shrink, wanted.servers
	blind := !goal.Declared && !farm.measuring
	if goal.Declared {
		// There is no noise to wait out.
		pace = Pace{Share: 1}
	} else if blind {
		wanted.servers.most, dispatchers.most = hold.most, hold.most
	}
	wanted.servers = wanted.servers.atLeast(farm.scheduled.MinServers)
	// What clients felt outranks what the model says.
	missing := !goal.Declared && farm.missing() && !wanted.takeBack

	setup := Setup{Routing: planned.routing}
	asleep := s.sleeper.follow(farm) == Asleep
	switch {
	case asleep:
		s.pools = [predictor.MaxPools]window{}
	case goal.Replicas != nil:
		setup.Pools = s.pin(farm.pools, *goal.Replicas, mixOf(planned.minimal))
	default:
		setup.Pools = s.follow(farm, planned, wanted.servers, pace, missing)
	}
	setup.Servers = setup.Pools.total()
	if goal.Dispatchers.InServers {
		s.dispatchers = window{}
	} else {
		setup.Dispatchers = s.dispatchers.follow(farm.now, dispatchers, pace, goal.Dispatchers.Min, goal.Dispatchers.Max)
		setup.DispatcherCores = s.size.follow(farm.now, goal, planned.demand.grow, setup.Dispatchers)
	}

	from, to := farm.servers, setup.Servers
	switch spare := to > max(asked.most, goal.MinServers); {
	case asleep:
		return setup, step("Asleep", fmt.Sprintf("No request came for %v, so the farm has no server until the next one.", goal.Sleep.After))
	case goal.Replicas != nil && planned.minimal == nil:
		return setup, step("Pinned", fmt.Sprintf("Pinned at %d by spec.replicas.", to))
	case goal.Replicas != nil:
		return setup, step("Pinned", fmt.Sprintf("Pinned at %d by spec.replicas; the plan would be %v.", to, asked))
	case to <= farm.scheduled.MinServers && to > asked.least:
		return setup, step(Scheduled, fmt.Sprintf("The schedule %s asks for at least %d.", farm.scheduled.serverName, farm.scheduled.MinServers))
	case to > from:
		return setup, passing("Growing", fmt.Sprintf("From %d to %d at once.", from, to))
	case to < from && to >= farm.ready.total():
		return setup, passing("Shrinking", fmt.Sprintf("From %d to %d, by servers that had yet to start.", from, to))
	case to < from:
		return setup, passing("Shrinking", fmt.Sprintf("From %d to %d, as %v has been enough for %v.", from, to, asked, goal.Shrink.Delay))
	case asked.least > to:
		return setup, passing("AtMaximum", fmt.Sprintf("It takes %d, but the bounds allow only %d.", asked.least, to)).refusing(true)
	case blind && planned.minimal != nil:
		return setup, step("NotMeasuring", "Holding, because measurements are missing.").refusing(spare)
	case spare && missing:
		return setup, step("TargetMissed", fmt.Sprintf("The model says that %v would do, but the farm doesn't shrink while it misses its target.", asked)).refusing(true)
	case spare:
		return setup, step(Waiting, fmt.Sprintf("%d would do, but the farm shrinks only when fewer have been clearly enough for %v.", asked.least, goal.Shrink.Delay)).refusing(true)
	}
	return setup, passing("Holding", fmt.Sprintf("It has %d, and needs %v.", to, asked))
}

func (s *stabilizer) counts() (mix Mix) {
	for i := range mix {
		mix[i] = s.pools[i].count
	}
	return mix
}

func (s *stabilizer) set(mix Mix) {
	for i, count := range mix {
		s.pools[i].count = count
	}
}

// rearrange follows an edit of the pools. The servers of those that are gone pass to the first.
func (s *stabilizer) rearrange(before, after []predictor.Pool) {
	old := s.pools
	s.pools = [predictor.MaxPools]window{}
	homeless := 0
	for i := range max(len(before), 1) {
		at := slices.IndexFunc(after, func(p predictor.Pool) bool { return i < len(before) && p.Name == before[i].Name })
		switch {
		case len(before)+len(after) == 0:
			s.pools[0] = old[0]
		case at >= 0:
			s.pools[at] = old[i]
		default:
			homeless += old[i].count
		}
	}
	if homeless > 0 {
		s.pools[0] = window{count: s.pools[0].count + homeless}
	}
}

func (s *stabilizer) follow(farm snapshot, planned plan, wanted replicaRange, pace Pace, paused bool) Mix {
	// Sums of speeds and costs differ by rounding.
	const slight = 1e-9
	ps, present := farm.pools, s.counts()
	grow, keep := ps.resize(mixOf(planned.minimal), wanted.least), Mix{}
	if !wanted.holds() {
		keep = ps.resize(mixOf(planned.ample), wanted.most)
	}
	for i, p := range ps {
		present[i] = min(present[i], p.most)
		// Pods go only when those that replace them are ready.
		paused = paused || len(ps) > 1 && farm.ready[i] < keep[i] && !farm.goal.Declared
	}
	short := planned.last != nil && planned.last.Predicted > farm.target || ps.capacity(present) < ps.capacity(grow)-slight
	dear := !wanted.holds() && ps.cost(present) > ps.cost(keep)+slight
	if !dear || !s.started {
		s.cheapAt, s.started = farm.now, true
	}
	if len(ps) == 1 && !wanted.holds() {
		s.cancelStarting(farm, keep[0], paused)
	}
	for i, p := range ps {
		next := hold
		if short {
			next.least = grow[i]
		}
		if dear {
			next.most = keep[i]
		}
		if dear && farm.now-s.cheapAt >= pace.Delay {
			next.least = max(next.least, next.most)
		}
		s.pools[i].paused = paused
		s.pools[i].follow(farm.now, next, pace, p.least, p.most)
	}
	return s.bound(ps, grow, farm.goal.MinServers, farm.goal.MaxServers)
}

// cancelStarting drops servers that have yet to start, if the plan that asked for them has proved far too large.
// After a blip the farm still misses its target for a while, so that only makes it ask for a larger fall.
func (s *stabilizer) cancelStarting(farm snapshot, enough int, missing bool) {
	if farm.allReady() || s.settled == 0 {
		s.settled = farm.servers
	}
	if enough = max(enough, s.settled, farm.ready.total()+farm.lost); 2*enough <= farm.servers || 4*enough <= 3*farm.servers && !missing {
		s.pools[0].cancel(enough)
	}
}

// bound keeps the total within the farm's bounds. It first takes servers that the plan has no use for.
func (s *stabilizer) bound(ps pools, planned Mix, least, most int) Mix {
	mix := s.counts()
	for i, p := range ps {
		mix[i] -= max(min(mix.total()-most, mix[i]-max(planned[i], p.least)), 0)
	}
	mix = ps.resize(mix, min(max(mix.total(), least), most))
	s.set(mix)
	return mix
}

// pin divides a fixed count in the plan's proportions, and then leaves it alone. It outranks the pools' bounds.
func (s *stabilizer) pin(ps pools, servers int, planned Mix) Mix {
	mix := s.counts()
	if mix.total() != servers && planned.total() > 0 {
		for i := range ps {
			mix[i] = planned[i] * servers / planned.total()
		}
	}
	for i, p := range ps {
		mix[i] = min(max(mix[i], p.least), p.most)
	}
	mix = ps.resize(mix, servers)
	for i := range slices.Backward(ps) {
		mix[i] -= min(max(mix.total()-servers, 0), mix[i])
	}
	mix[0] += servers - mix.total()
	// Once the count is free again, it stands for a whole delay.
	*s = stabilizer{dispatchers: s.dispatchers, size: s.size, sleeper: s.sleeper}
	s.set(mix)
	return mix
}
