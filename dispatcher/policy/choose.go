package policy

import (
	"math"
	"time"
)

// rule is how a Router chooses. It stands in for Name, to keep string comparisons off the request path.
type rule uint8

const (
	shortestRule rule = iota
	randomRule
	roundRobinRule
	powerOfTwoRule
	idleQueueRule
	leastWorkRule
	opt0Rule
	sizeRule
	localityRule
)

// traits is what a policy needs of a Router and an Agent.
type traits struct {
	rule                                                    rule
	usesSpeed, usesLoads, usesListings, usesSizes, usesWork bool
}

func traitsOf(name Name) traits {
	switch name {
	case JSQ:
		return traits{usesLoads: true}
	case GJSQ:
		return traits{usesLoads: true, usesSpeed: true}
	case JIQ:
		return traits{rule: idleQueueRule, usesListings: true, usesSpeed: true}
	case Random:
		return traits{rule: randomRule}
	case RoundRobin:
		return traits{rule: roundRobinRule}
	case PowerOfTwo:
		return traits{rule: powerOfTwoRule}
	case LeastWorkLeft:
		return traits{rule: leastWorkRule, usesLoads: true, usesSpeed: true, usesSizes: true, usesWork: true}
	case Opt0:
		return traits{rule: opt0Rule, usesLoads: true, usesSpeed: true, usesSizes: true, usesWork: true}
	case Equiload:
		return traits{rule: sizeRule, usesSpeed: true, usesSizes: true}
	case LARD:
		return traits{rule: localityRule, usesLoads: true}
	default:
		return traits{}
	}
}

// choose returns a server, or nil to wait, and fills in the ticket's size and stamp. Some server is pickable.
func (r *Router) choose(now time.Duration, request *Request, ticket *Ticket) *server {
	switch r.traits.rule {
	case shortestRule:
		return r.shortest()
	case randomRule:
		return r.anyServer()
	case roundRobinRule:
		return r.nextInTurn()
	case powerOfTwoRule:
		return r.betterOfTwo()
	case idleQueueRule:
		return r.idleServer(request.Waited, &ticket.Stamp)
	case localityRule:
		return r.byLocality(request.Key)
	default:
		return r.chooseWithSize(now, request, ticket)
	}
}

func (r *Router) chooseWithSize(now time.Duration, request *Request, ticket *Ticket) *server {
	size, known := r.sizes.estimate(request.Key, request.Size)
	ticket.key, ticket.size, ticket.stated = request.Key, size, request.Size > 0
	switch {
	case r.traits.usesWork:
		s := r.cheapest(now, size)
		r.catchUp(now, s)
		ticket.work, ticket.end = s.work, s.work.add(size)
		return s
	case known:
		return r.bySize(size)
	default:
		s := r.shortest()
		ticket.Stamp = r.firstStage(s)
		return s
	}
}

// shortest chooses uniformly among the servers with the least (load + 1) / speed.
func (r *Router) shortest() *server {
	if len(r.tiers) == 1 {
		return r.oneOf(r.tiers[0].lowest())
	}
	const tolerance = 1e-12 // 13/1.3 ties with 10/1
	var best []*server
	least, tied := math.Inf(1), 0
	for _, c := range r.tiers {
		if len(c.order) == 0 {
			continue
		}
		lowest := c.lowest()
		switch delay := float64(lowest[0].level+1) / c.speed; {
		case best == nil || delay < least*(1-tolerance):
			best, least, tied = lowest, delay, len(lowest)
		case delay <= least*(1+tolerance):
			tied += len(lowest)
			if r.rng.IntN(tied) < len(lowest) {
				best = lowest
			}
		}
	}
	return r.oneOf(best)
}

// anyServer chooses at random, in proportion to speed if the policy uses it.
func (r *Router) anyServer() *server {
	var chosen []*server
	total := 0.0
	for _, c := range r.tiers {
		capacity := c.speed * float64(len(c.order))
		total += capacity
		if capacity > 0 && (chosen == nil || r.rng.Float64()*total < capacity) {
			chosen = c.order
		}
	}
	return r.oneOf(chosen)
}

func (r *Router) nextInTurn() *server {
	if r.turn < 0 {
		// Dispatchers that start together must not march in step.
		r.turn = r.rng.IntN(len(r.servers))
	}
	for {
		if r.turn++; r.turn >= len(r.servers) {
			r.turn = 0
		}
		if s := r.servers[r.turn]; s != nil && s.tier != nil {
			return s
		}
	}
}

func (r *Router) betterOfTwo() *server {
	all := r.tiers[0].order
	if len(all) == 1 {
		return all[0]
	}
	i, j := r.rng.IntN(len(all)), r.rng.IntN(len(all)-1)
	if j >= i {
		j++
	}
	// The bucketQueue is sorted by load, but taking the lower index would bias ties.
	if all[j].level < all[i].level {
		return all[j]
	}
	return all[i]
}

func (r *Router) oneOf(servers []*server) *server {
	if len(servers) == 1 {
		return servers[0]
	}
	return servers[r.rng.IntN(len(servers))]
}
