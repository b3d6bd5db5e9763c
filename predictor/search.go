package predictor

import (
	"errors"
	"math"
	"slices"
	"sort"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/internal/bisect"
)

// search finds the cheapest mix under one policy.
type search struct {
	Request
	config      policy.Config
	dispatchers int
	carried     bool // whether the dispatchers can carry the traffic
	trials      map[mix]trial
	// err is the first failure of an evaluation. Later ones are skipped.
	err error

	found   mix
	outcome Outcome
}

// trial is what is known of one mix.
type trial struct {
	// value is the target's statistic in seconds, with the overhead. It is infinite for an overloaded farm.
	value   float64
	predict func() Prediction
}

func newSearch(r Request, config policy.Config) *search {
	s := &search{Request: r, config: config, trials: map[mix]trial{}}
	s.dispatchers, s.carried = r.Dispatchers.needed(r.Workload.Rate, config)
	return s
}

func (s *search) farm(m mix) Farm { return s.Farm(s.config, s.dispatchers, m[:]...).WithDefaults() }

func (s *search) cost(m mix) float64 {
	if s.Dispatchers.InServers {
		return s.serverCost(m)
	}
	return s.serverCost(m) + float64(s.dispatchers)*s.Dispatchers.Cost
}

// fullCost adds the control messages, which no bill shows but which take the servers' time.
func (s *search) fullCost(m mix) float64 {
	dispatchers := s.dispatchers
	if s.Dispatchers.InServers {
		dispatchers = m.total()
	}
	return s.cost(m) + s.Dispatchers.messageCost(s.Workload.Rate, s.config, dispatchers)
}

func (s *search) try(m mix) trial {
	t, known := s.trials[m]
	if !known {
		t = s.evaluate(s.farm(m))
		s.trials[m] = t
	}
	return t
}

func (s *search) evaluate(f Farm) trial {
	overloaded := trial{value: math.Inf(1)}
	noModel := f.checkModelled()
	if noModel != nil && s.Evaluate == nil {
		s.err = noModel
	}
	if s.err != nil || f.checkStable() != nil {
		return overloaded
	}
	if noModel == nil {
		solved := solve(f)
		return trial{
			value:   solved.statistic(s.Target.Statistic) + s.Overhead.Seconds(),
			predict: solved.prediction,
		}
	}
	p, err := s.Evaluate(f)
	if err != nil {
		if _, unstable := errors.AsType[*OverloadError](err); !unstable {
			s.err = err
		}
		return overloaded
	}
	return trial{value: p.ResponseTime.Of(s.Target.Statistic) + s.Overhead.Seconds(), predict: func() Prediction { return p }}
}

// run sets found and outcome.
func (s *search) run() {
	target, best := s.Target.ResponseTime.Seconds(), s.best()
	_, most := s.bounds()
	if target > best*hair {
		var met bool
		s.found, met = s.cheapest(s.aim(best), most)
		s.outcome = Met
		if !met && s.try(s.found).value > target {
			s.outcome = Capped
		}
		return
	}
	// At half load a farm is safely stable, whatever more servers might still gain.
	slowest, _ := s.speedRange()
	ample := int(min(2*s.Workload.Demand()/slowest, MaxServers)) + 2
	s.found, _ = s.cheapest(best*nearBest, ample)
	s.outcome = Unreachable
	if target >= best {
		if m, met := s.cheapest(target, 2*s.found.total()); met {
			s.found, s.outcome = m, Met
		}
	}
}

// best is the target's statistic with no load on the fastest servers allowed.
func (s *search) best() float64 {
	_, fastest := s.speedRange()
	if len(s.Speeds) < 2 || s.config.Name == policy.GJSQ {
		return s.unloaded(fastest)
	}
	// Other policies use the slow servers of a fixed pattern even when idle.
	idle := s.farm(mix{len(s.Speeds)})
	idle.Rate = 1e-9 / idle.ServiceTime.Seconds()
	if idle.checkModelled() != nil {
		idle.Policy = policy.Config{Name: policy.GJSQ}
	}
	return s.evaluate(idle).value
}

// cheapest returns the cheapest mix of at most limit servers that keeps within goal.
// If there is none it returns the fastest mix of that size, and false.
func (s *search) cheapest(goal float64, limit int) (mix, bool) {
	least, most := s.bounds()
	most = max(min(most, limit), least)
	orders := s.fillings()
	best, met := s.fewest(orders[0], goal, least, most)
	if !met {
		return best, false
	}
	for _, order := range orders[1:] {
		m, exists := s.affordable(order, most, func(m mix) bool { return s.serverCost(m) < s.serverCost(best) })
		if exists && s.try(m).value <= goal {
			best, _ = s.fewest(order, goal, least, m.total())
		}
	}
	return s.trade(best, goal), true
}

// fewest finds the least count that keeps within goal.
func (s *search) fewest(order filling, goal float64, least, most int) (mix, bool) {
	meets := func(servers int) bool { return s.try(order.fill(s.pools(), servers)).value <= goal }
	guess := s.Hint
	if guess <= 0 {
		// Square-root staffing: the room that a farm needs grows with the root of its size.
		guess = least + sort.Search(most-least, func(more int) bool {
			f := s.farm(order.fill(s.pools(), least+more))
			return f.Load() < 1-0.5/math.Sqrt(float64(f.Servers*f.Parallelism))
		})
	}
	servers, met := bisect.Search{Least: least, Most: most, Guess: guess}.Fewest(meets)
	return order.fill(s.pools(), servers), met
}

// trade improves a mix by exchanges between pools, until none helps. Once the
// trials run out it only drops single servers, so that none is ever to spare.
func (s *search) trade(m mix, goal float64) mix {
	for improved := len(s.Pools) > 1; improved; {
		before := m
		for from := range s.Pools {
			for to := range s.Pools {
				m = s.tradeBetween(m, from, to, goal)
			}
		}
		improved = m != before
	}
	return m
}

// tradeBetween tries ever larger exchanges, since the rounding of a small one can hide a gain.
func (s *search) tradeBetween(m mix, from, to int, goal float64) mix {
	const maxTrials, hopeless = 60, 1.1
	for giveUp, farMisses := 1, 0; farMisses < 3 && (from == to || len(s.trials) < maxTrials); giveUp += 1 + giveUp/3 {
		next, allowed := s.exchange(m, from, to, giveUp)
		if !allowed {
			break
		}
		switch value := s.try(next).value; {
		case value <= goal:
			m, farMisses = next, 0
		case from == to:
			return m
		case value > goal*hopeless:
			farMisses++
		}
	}
	return m
}

// mayDisplace rules a policy out without a search, by trying the largest mixes that would be clearly cheaper.
func (s *search) mayDisplace(other *search) bool {
	if s.carried != other.carried || other.outcome != Met {
		return s.carried || !other.carried
	}
	budget := other.fullCost(other.found) * (1 - s.margin(other))
	return slices.ContainsFunc(s.fillings(), func(order filling) bool {
		m, exists := s.affordable(order, MaxServers, func(m mix) bool { return s.fullCost(m) < budget })
		return exists && s.try(m).value <= s.Target.ResponseTime.Seconds()
	})
}

// affordable returns the largest allowed mix of at most limit servers that is cheap enough.
func (s *search) affordable(order filling, limit int, cheap func(mix) bool) (mix, bool) {
	least, most := s.bounds()
	more := sort.Search(max(min(most, limit), least)-least+1, func(more int) bool { return !cheap(order.fill(s.pools(), least+more)) })
	return order.fill(s.pools(), max(least+more-1, 0)), more > 0
}

// margin is the saving that this policy must show over another. A change of threshold needs less than any other.
func (s *search) margin(other *search) float64 {
	if s.config.Name == other.config.Name && s.config.Fallback == other.config.Fallback {
		return clearGain / 5
	}
	return clearGain
}

// displaces reports whether this search's result is clearly better than one that is preferred in a tie.
func (s *search) displaces(other *search) bool {
	switch {
	case s.carried != other.carried:
		return s.carried
	case (s.outcome == Met) != (other.outcome == Met):
		return s.outcome == Met
	case s.outcome == Capped:
		return s.try(s.found).value < other.try(other.found).value*(1-clearGain)
	}
	return s.fullCost(s.found) < other.fullCost(other.found)*(1-s.margin(other))
}
