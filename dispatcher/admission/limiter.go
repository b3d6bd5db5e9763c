package admission

import (
	"cmp"
	"math"
	"time"
)

// This file finds how many requests a server can use, from outside it.
//
// Beyond that number, more requests complete no more, and only lengthen their stay, whether the server queues them or shares
// itself. So there is no bound until the stay is seen to grow with the load, or clients leave. Then, as in BBR (Cardwell and
// others, 2016), the room is the rate of completions times a little more than the stay with no queue. That stay is only a
// belief: whenever the rate turns out to follow the load, there was no queue, and the stay that was seen takes its place.

const (
	// gain is the stay that the room aims at, over that with no queue. The excess keeps a server busy despite errors in both.
	gain = 1.5
	// No bound is set for stays below leastSlow, unless they miss the target or clients leave.
	leastSlow = 500 * time.Millisecond
	// Fixed workers are bound as soon as they have slowLine requests each.
	slowLine = 3
	// A round ends as soon as it shows the room to be wrong, with fewestEnds, and at the latest with mostEnds.
	fewestEnds, mostEnds = 8, 128
	shortestRound        = 100 * time.Millisecond
	// One round changes the room by no more than these factors.
	deepestCut, steepestRise = 1.0 / 3, 2.25
	// The bound goes when the queue has not stood for leastCalm, and for calmStays stays.
	leastCalm = 10 * time.Second
	calmStays = 20
)

type limiter struct {
	// room is the requests for each server, or 0 while there is no bound.
	room float64
	// least is the room that is known to be used.
	least        float64
	dispatchers  float64
	target       time.Duration
	fixedWorkers bool
	// othersHold says that another dispatcher's queue stands.
	othersHold bool

	stays
	// rate is a server's completions a second.
	rate  float64
	round round
	now   time.Duration

	onset
	bound
}

func (l *limiter) configure(s Settings) {
	l.least, l.dispatchers, l.target, l.fixedWorkers = s.share(), float64(max(s.Dispatchers, 1)), s.Target, s.FixedWorkers
	if l.room > 0 {
		l.room = max(l.room, l.least)
	}
}

func (l *limiter) advance(now time.Duration, requests, others, servers int, holding bool) {
	elapsed := float64(now-l.now) / float64(time.Second)
	l.now = now
	l.round.requestSeconds += elapsed * float64(requests)
	l.round.otherSeconds += elapsed * float64(others)
	l.round.serverSeconds += elapsed * float64(servers)
	l.round.heldBack = l.round.heldBack || holding
}

// noteEnd takes the part of the stay that counts against the target too.
func (l *limiter) noteEnd(stay, counted time.Duration, ending Ending) {
	switch r := &l.round; {
	case ending == GivenUp:
		if l.tellsOfQueue(stay) {
			r.givenUp++
		}
	case ending == Served || l.typical > 0 && stay > l.typical/2:
		seconds := float64(min(stay, l.lease())) / float64(time.Second)
		l.noteServed(stay, seconds)
		r.served, r.stays, r.squares = r.served+1, r.stays+seconds, r.squares+seconds*seconds
		if seconds <= 2*l.base {
			r.prompt++
		}
		if l.target > 0 && counted > l.target && stay < l.lease() {
			r.late++
		}
	}
}

// slack is the time that a request can spend waiting, and still be of use.
func (l *limiter) slack() time.Duration {
	budget := cmp.Or(l.target, max(4*l.typical, leastSlow))
	if l.clientsLeave() {
		budget = min(budget, l.patience)
	}
	return max(budget-l.typical, budget/2)
}

func (l *limiter) leastSlow() time.Duration { return min(cmp.Or(l.target, leastSlow), leastSlow) }

// aim is the stay that the room should give, in seconds.
func (l *limiter) aim() float64 { return gain * l.base * l.squeezed }

// narrow bounds the servers before they have shown anything: a request to run in each slot, and one to follow it.
func (l *limiter) narrow(now time.Duration) {
	l.engage(now, point{}, 2*l.least)
}

// hold is for a queue that stands, here or at another dispatcher, whatever holds it.
func (l *limiter) hold(now time.Duration, requests, servers int) {
	if l.room == 0 {
		load := float64(requests) / float64(max(servers, 1))
		room := min(load, gain*l.base*l.rate)
		if l.leavers < 1 {
			room = max(room, deepestCut*load)
		}
		l.engage(now, point{}, room)
	}
	l.neededAt = now
}

func (l *limiter) engage(now time.Duration, seen point, room float64) {
	l.bound = bound{neededAt: now, squeezed: 1, recovering: seen.lost >= likeLosses}
	if l.knowsCrowd && seen.rate > 0 && !l.recovering {
		l.anchor = anchorAt(seen)
	}
	l.onset = onset{}
	l.resize(now, room)
}

func (l *limiter) resize(now time.Duration, room float64) {
	room = max(room, l.least)
	l.settled = l.room > 0 && room >= l.room
	l.room, l.round = room, round{began: now}
}

// steer acts on the round, if that has shown enough. The requests are those that take room.
func (l *limiter) steer(now time.Duration, requests, others, servers int) {
	r := &l.round
	age := now - r.began
	switch {
	case servers == 0:
		l.neededAt, *r = now, round{began: now}
	case l.room == 0 && l.fixedWorkers && float64(requests) > slowLine*l.least*float64(servers)+fewestEnds:
		l.engage(now, point{}, l.least)
	case l.room == 0:
		if !l.deserted(now, requests, servers) && r.ends() >= 2*fewestEnds && age >= max(shortestRound, l.typical/2) {
			l.watch(now, servers)
		}
	case now-l.neededAt > max(leastCalm, calmStays*l.typical):
		l.room, *r = 0, round{began: now}
	case l.fixedWorkers:
		// There is nothing to find. What other dispatchers leave of the workers is ours, with a few requests to follow on.
		all := (l.least*l.dispatchers + 0.2) * 1.25
		if l.room = max(all/l.dispatchers, all-float64(others)/float64(servers)); r.ends() >= 4*fewestEnds && age >= shortestRound {
			l.rate, *r = (l.rate+r.point().rate)/2, round{began: now}
		}
	case !l.settled || r.requestSeconds == 0 && r.ends() > 0:
		// What was sent before says nothing of the new room.
		l.settled, *r = float64(requests) <= math.Ceil(l.room*float64(servers)), round{began: now}
	case r.heldBack && r.ends() == 0 && age > l.lease():
		// A queue would be moving. These requests wait for something else.
		l.neededAt = now
		l.resize(now, 2*l.room)
	case r.ends() >= fewestEnds && age >= max(shortestRound, 2*l.typical):
		l.adjust(now)
	}
}
