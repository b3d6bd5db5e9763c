package predictor

import (
	"fmt"
	"strconv"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/internal/figure"
)

func (s *search) recommend() Recommendation {
	r := Recommendation{Layout: s.layout(s.found), Outcome: s.outcome, Best: s.best()}
	fewer, exists := s.oneFewer()
	if exists {
		layout := s.layout(fewer)
		r.OneFewer = &layout
	}
	if s.Pinned > 0 {
		layout := s.layout(s.pinnedMix())
		r.Pinned = &layout
	}
	if s.CompareRandom {
		r.RandomServers = s.randomServers()
	}
	r.Reason = s.reason(r, fewer)
	if !s.carried {
		r.Reason += "; the dispatchers are at their maximum and cannot carry the traffic"
	}
	r.Reason += "."
	return r
}

func (s *search) layout(m mix) Layout {
	l := Layout{Farm: s.farm(m), Cost: s.cost(m)}
	var groups []Group
	if t := s.try(m); t.predict != nil {
		p := t.predict()
		p.ResponseTime = p.ResponseTime.plus(s.Overhead)
		l.Prediction, groups = &p, p.Groups
	}
	for i, p := range s.Pools {
		l.Pools = append(l.Pools, Allocation{Name: p.Name, Servers: m[i], Share: float64(m[i]) * serverShare(groups, p.Speed)})
	}
	return l
}

// serverShare is the part of all requests that one server of a speed gets, on average.
func serverShare(groups []Group, speed float64) float64 {
	var share, servers float64
	for _, g := range groups {
		if g.Speed == speed {
			share, servers = share+g.Share, servers+float64(g.Servers)
		}
	}
	return share / max(servers, 1)
}

// oneFewer removes the server that is missed least, from a pool above its minimum if there is one.
func (s *search) oneFewer() (fewer mix, exists bool) {
	for _, keepMinimum := range []bool{true, false} {
		for i, p := range s.pools() {
			m := s.found
			m[i]--
			if m[i] < 0 || m.total() == 0 || keepMinimum && m[i] < p.Min {
				continue
			}
			if !exists || s.try(m).value < s.try(fewer).value {
				fewer, exists = m, true
			}
		}
		if exists {
			break
		}
	}
	return fewer, exists
}

// pinnedMix is the cheapest way to fill the pinned count that keeps the target, or else the fastest.
func (s *search) pinnedMix() mix {
	if s.Pinned == s.found.total() {
		return s.found
	}
	orders := s.fillings()
	best := orders[0].fill(s.pools(), s.Pinned)
	for _, order := range orders[1:] {
		m := order.fill(s.pools(), s.Pinned)
		if s.serverCost(m) < s.serverCost(best) && s.try(m).value <= s.Target.ResponseTime.Seconds() {
			best = m
		}
	}
	return best
}

func (s *search) randomServers() int {
	r := s.Request
	r.MaxServers, r.Hint, r.Dispatchers.InServers = MaxServers, 0, false
	random := newSearch(r, policy.Config{Name: policy.Random})
	m, met := random.cheapest(r.Target.ResponseTime.Seconds(), MaxServers)
	if !met {
		return 0
	}
	return m.total()
}

func (s *search) reason(r Recommendation, fewer mix) string {
	servers, target := r.Farm.Servers, s.Target.ResponseTime
	gives := fmt.Sprintf("%s %s", s.Target.Statistic, figure.Seconds(s.try(s.found).value))
	switch {
	case r.Prediction == nil:
		return fmt.Sprintf("The maximum of %s cannot keep up with the traffic, which needs at least %d to be stable",
			countServers(servers), max(r.Farm.stableServers(), servers+1))
	case r.Outcome == Unreachable:
		return fmt.Sprintf("The target of %v is unreachable, since an idle server gives %s; the farm stays stable at %s with %s",
			target, figure.Seconds(r.Best), gives, countServers(servers))
	case r.Outcome == Capped:
		return fmt.Sprintf("The maximum of %s gives %s, above the target of %v", countServers(servers), gives, target)
	case r.OneFewer == nil || !s.allows(fewer):
		return fmt.Sprintf("The minimum of %s gives %s, within the target of %v", countServers(servers), gives, target)
	case r.OneFewer.Prediction == nil:
		return fmt.Sprintf("%d servers give %s, within the target of %v; %d would be overloaded", servers, gives, target, servers-1)
	case s.EachMinute && s.try(fewer).value <= target.Seconds():
		return fmt.Sprintf("%d servers give %s, within the target of %v; %d would give %s, which is too near it for every minute to keep it",
			servers, gives, target, servers-1, figure.Seconds(s.try(fewer).value))
	}
	return fmt.Sprintf("%d servers give %s, within the target of %v; %d would give %s",
		servers, gives, target, servers-1, figure.Seconds(s.try(fewer).value))
}

func countServers(n int) string {
	if n == 1 {
		return "1 server"
	}
	return strconv.Itoa(n) + " servers"
}
