package admission

import "time"

// This file is the order of a Gate's queue. Requests go in order of arrival until the queue stands. Then each would be late in
// its turn, so those that can still keep their target go first. The others wait while that may save them, and are refused otherwise.

const (
	// A queue stands once its oldest request has been late for leastStanding, or for as long as it takes to be late.
	leastStanding = time.Second
	// An overload is not brief once the queue has grown for leastLasting, and for lastingStays stays at a server.
	leastLasting = 5 * time.Second
	lastingStays = 10
	// It is over once fewer than refusedShare are refused, or none for leastLasting.
	refusedShare, mostRefusals = 0.02, 8
	// A late request is sent with this share of the request timeout left, and at least lastingStays stays.
	timeoutReserve = 0.1
	// cautiousRate is the share of the measured rate that the backlog counts on.
	cautiousRate = 0.8
)

type overload struct {
	// lateAfter is the wait beyond which a request is unlikely to keep its target.
	lateAfter time.Duration
	// timelyAt and lateAt are when the oldest request was last seen to be so.
	timelyAt, lateAt time.Duration
	standing         bool
	// Since it began to stand, at stoodAt, the queue last grew by a tenth at grewAt.
	longest         int
	stoodAt, grewAt time.Duration
	shedding        bool
	// From pressingAt the oldest must go first. Each that goes puts that off by a turn.
	pressingAt, turn time.Duration
	// refusals is how many more there have lately been than refusedShare of the requests sent.
	refusals  float64
	refusedAt time.Duration
}

func (o *overload) noteRefusal(now time.Duration) {
	o.refusals, o.refusedAt = min(max(o.refusals, 0)+1, mostRefusals), now
}

// late leaves out retries, which have had their turn, and the requests that woke the farm.
func (g *Gate[T]) late(now time.Duration, r *Request[T]) bool {
	return !r.tried && !r.cold && now-r.began() > g.overload.lateAfter
}

func (g *Gate[T]) watchQueue(now time.Duration) {
	o := &g.overload
	o.lateAfter = g.limiter.slack() / 2
	settle := max(leastStanding, o.lateAfter)
	if g.limiter.knowsStay() && !g.serverless && g.held.length > 0 && g.late(now, g.held.first) {
		o.lateAt = now
	} else {
		o.timelyAt = now
	}
	if o.shedding && (o.refusals <= 0 || now-o.refusedAt > leastLasting || g.capacityComing()) {
		o.shedding, o.stoodAt, o.longest = false, now, 0
	}
	switch {
	case !o.standing && (now-o.timelyAt >= settle || g.held.length > 0 && g.Overloaded() && g.limiter.clientsLeave()):
		o.standing, o.stoodAt, o.lateAt, o.longest = true, now, now, 0
	case o.standing && !o.shedding && now-o.lateAt > settle:
		o.standing = false
	}
	// A dispatcher that has no bound would take all that another leaves.
	g.router.SetStanding(o.standing || g.held.length > 0 && g.Overloaded() && !g.limiter.settled && !g.limiter.fixedWorkers)
	if g.limiter.othersHold = g.router.OthersStand(); o.standing || g.limiter.othersHold {
		g.limiter.hold(now, g.atServers.length, g.router.Available())
	}
	if !o.standing {
		return
	}
	if g.capacityComing() {
		o.stoodAt = now
	} else if !o.shedding && g.settings.QueueTimeout == 0 && g.lasts(now) {
		o.shedding, o.refusals, o.refusedAt = true, mostRefusals, now
	}
	if g.planBacklog(); o.shedding {
		g.reviewAt = now
	}
}

func (g *Gate[T]) capacityComing() bool { return g.router.Available() < g.settings.MaxServers }

// lasts tells an overload from a burst, whose backlog shrinks. Clients that leave keep any queue short.
func (g *Gate[T]) lasts(now time.Duration) bool {
	o := &g.overload
	if full := g.held.length == g.settings.MaxQueue; full || g.held.length > o.longest+o.longest/10 {
		o.longest, o.grewAt = g.held.length, now
	}
	lasting := max(leastLasting, lastingStays*g.limiter.typical)
	return o.grewAt-o.stoodAt >= lasting || now-o.stoodAt >= lasting && g.limiter.clientsLeave()
}

// choose returns the held request that is to go next.
func (g *Gate[T]) choose(now time.Duration) *Request[T] {
	oldest, newest := g.held.first, g.held.last
	switch {
	case !g.overload.standing || oldest.tried || oldest.cold:
		return oldest
	case g.limiter.clientsLeave():
		// The oldest would leave before its reply.
		return newest
	case g.late(now, newest) || now >= g.overload.pressingAt:
		return oldest
	}
	return newest
}

// planBacklog finds the latest time from which serving the held requests in order would answer each within its timeout.
func (g *Gate[T]) planBacklog() {
	o := &g.overload
	o.pressingAt, o.turn = Never, time.Duration(float64(time.Second)/max(cautiousRate*g.limiter.rate*float64(g.router.Available()), 1e-3))
	// The queue timeout is its owner's word that refusing is better than waiting.
	if o.shedding || g.settings.QueueTimeout > 0 {
		return
	}
	ahead := max(time.Duration(timeoutReserve*float64(g.settings.RequestTimeout)), lastingStays*g.limiter.typical)
	for r := g.held.first; r != nil; r = r.next {
		ahead += o.turn
		o.pressingAt = min(o.pressingAt, g.expiry(r)-ahead)
	}
}
