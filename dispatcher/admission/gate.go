package admission

import (
	"cmp"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// Verdict is what becomes of a request that leaves a Gate's queue.
type Verdict uint8

// The verdicts. All but the first are refusals.
const (
	Send Verdict = iota
	Overloaded
	NoServer
	TimedOut
)

// Ending is how a request that was sent came to its end.
type Ending uint8

// The endings.
const (
	// Served is a good reply.
	Served Ending = iota
	// GivenUp is a request whose client left, or that timed out.
	GivenUp
	// Other is any other failure, or a reply that stays open and is no more load.
	Other
)

// reviewGap spaces the passes over the whole queue, which a flood would otherwise cause for each request.
const reviewGap = 5 * time.Millisecond

// A Gate stands before a dispatcher's Router, and alone calls its Pick, Done and Tick.
//
// While it holds requests, the caller calls Next until that returns none: after every other call to the Gate
// or to its Router, and at the time that Due gives.
type Gate[T any] struct {
	// Impatient, if set, says that the policy's wait for a better server would be in vain.
	Impatient func() bool

	router   *policy.Router
	settings Settings
	limiter  limiter
	overload overload

	held list[T] // retries, and then the rest by arrival
	cold int
	// atServers are those that take room, in the order sent.
	atServers list[T]
	inFlight  int

	serverless      bool
	serverlessSince time.Duration
	// No held request expires before reviewAt. Those that have are in expired.
	reviewAt, due time.Duration
	expired       list[T]
}

// NewGate returns a Gate with no bounds.
func NewGate[T any](router *policy.Router) *Gate[T] { return &Gate[T]{router: router} }

// Configure applies to the requests that are held too.
func (g *Gate[T]) Configure(settings Settings) {
	if settings == g.settings {
		return
	}
	g.settings, g.reviewAt = settings, 0
	g.router.SetLimit(settings.MaxConcurrency)
	if !g.guards() {
		g.limiter, g.overload = limiter{}, overload{}
	}
	g.limiter.configure(settings)
	g.router.SetRoom(g.limiter.room)
}

func (g *Gate[T]) guards() bool { return g.settings.MaxConcurrency > 0 }

// Held counts the requests that wait, and HeldCold those of them that wait for a cold start.
func (g *Gate[T]) Held() int { return g.held.length + g.expired.length }

// HeldCold is explained at Held.
func (g *Gate[T]) HeldCold() int { return g.cold }

// Overloaded says that the servers have lately had more than they could use.
func (g *Gate[T]) Overloaded() bool { return g.limiter.room > 0 }

// Arrive reports whether the request can be sent at once. If not, it is held. A retry arrives again, and goes first.
func (g *Gate[T]) Arrive(now time.Duration, r *Request[T]) bool {
	if g.Held() == 0 {
		if g.send(now, r, 0) {
			return true
		}
		g.serverless, g.reviewAt = false, Never
	}
	if r.tried {
		g.held.insert(r, g.held.first)
	} else {
		g.held.insert(r, nil)
	}
	if r.cold {
		g.cold++
	}
	if g.serverless {
		g.excuse(now, r)
	}
	g.reviewAt = min(g.reviewAt, g.expiry(r))
	g.router.SetBacklog(now, g.Held())
	return false
}

// Leave is for a held request whose client has left. It reports false if the request was not held.
func (g *Gate[T]) Leave(now time.Duration, r *Request[T]) bool {
	if !g.Withdraw(now, r) {
		return false
	}
	g.limiter.noteLeaving(now - r.began())
	return true
}

// Withdraw takes a request out of the queue, if it is there.
func (g *Gate[T]) Withdraw(now time.Duration, r *Request[T]) bool {
	if !g.held.Remove(r) && !g.expired.Remove(r) {
		return false
	}
	if r.cold {
		g.cold--
		r.excused = now - r.Arrived
	}
	g.router.SetBacklog(now, g.Held())
	return true
}

// Oldest is the request that has waited longest, or nil.
func (g *Gate[T]) Oldest() *Request[T] { return cmp.Or(g.expired.first, g.held.first) }

// Next returns a request that waits no more, or nil.
func (g *Gate[T]) Next(now time.Duration) (*Request[T], Verdict) {
	if g.Held() == 0 {
		return nil, Send
	}
	g.followServers(now)
	if now >= g.reviewAt {
		g.review(now)
	}
	if r := g.expired.first; r != nil {
		return r, g.dismiss(now, r)
	}
	oldest := g.held.first
	waited := now - oldest.Arrived
	if r := g.choose(now); g.send(now, r, waited) {
		if o := &g.overload; r == oldest && o.pressingAt != Never {
			o.pressingAt += o.turn
		}
		return r, Send
	}
	if g.settings.MaxQueue > 0 && g.held.length > g.settings.MaxQueue {
		return g.overflow(now)
	}
	g.due = g.reviewAt
	if patience := g.router.Patience(); waited < patience {
		g.due = min(g.due, oldest.Arrived+patience)
	}
	return nil, Send
}

// Due is when Next must be called again, if nothing else happens. It holds once Next has returned nil.
func (g *Gate[T]) Due() time.Duration {
	if g.Held() == 0 {
		return Never
	}
	return g.due
}

// Done ends a request that was sent.
func (g *Gate[T]) Done(now time.Duration, r *Request[T], ending Ending, outcome policy.Outcome) {
	g.router.Release(now, &r.Ticket, outcome)
	if !outcome.Unsent {
		r.cold, r.inApps = false, r.inApps+now-r.sent
	}
	if g.guards() {
		g.account(now)
	}
	g.inFlight--
	if g.atServers.Remove(r); !g.guards() || outcome.Unsent {
		return
	}
	if ending == GivenUp {
		g.limiter.noteLeaving(now - r.began())
		if r.sent-r.began() > now-r.sent {
			ending = Other // it was the wait here that lost it
		}
	}
	answered := now
	if g.settings.FirstByte && r.firstByte > r.sent {
		answered = r.firstByte
	}
	g.limiter.noteEnd(now-r.sent, answered-r.sent, ending)
	g.steer(now)
	if ending != Served && !g.overload.standing {
		g.watchQueue(now) // each request sent in vain is more work for an app that doesn't cancel
	}
}

// Tick lets the Gate and its Router act on the passing of time. See [policy.TickInterval].
func (g *Gate[T]) Tick(now time.Duration) {
	g.router.Tick(now)
	if !g.guards() {
		return
	}
	g.account(now)
	// A request that stays far longer than others is waiting for something, as a long poll does, and must not shut them out.
	for lease := g.limiter.lease(); g.atServers.length > 0 && now-g.atServers.first.sent > lease; {
		g.router.Overlook(&g.atServers.first.Ticket)
		g.atServers.Remove(g.atServers.first)
	}
	g.watchQueue(now)
	g.steer(now)
}

func (g *Gate[T]) account(now time.Duration) {
	// Under a bound, the stay is that of the requests that take room. With none, a lease would hide a long stay.
	requests := g.inFlight
	if g.limiter.room > 0 {
		requests = g.atServers.length
	}
	g.limiter.advance(now, requests, g.router.Others(), g.router.Available(), g.held.length > 0)
}

func (g *Gate[T]) steer(now time.Duration) {
	g.limiter.steer(now, g.atServers.length, g.router.Others(), g.router.Available())
	g.router.SetRoom(g.limiter.room)
	g.router.Watch(g.limiter.room > 0 || g.limiter.suspects)
}

// send gives the policy how long the oldest request has waited. Under overload its wait for a better server is over.
func (g *Gate[T]) send(now time.Duration, r *Request[T], waited time.Duration) (sent bool) {
	if r.Routing.Waited = waited; g.overload.standing {
		r.Routing.Waited = Never
	}
	sent = g.router.PickInto(now, &r.Routing, &r.Ticket)
	if !sent && g.Impatient != nil && g.Impatient() {
		r.Routing.Waited = Never
		sent = g.router.PickInto(now, &r.Routing, &r.Ticket)
	}
	if !sent {
		return false
	}
	if r.in != nil {
		g.Withdraw(now, r)
	} else if r.cold {
		r.excused = now - r.Arrived
	}
	if r.tried, r.sent = true, now; g.guards() {
		g.account(now)
		g.atServers.insert(r, nil)
	}
	g.inFlight++
	g.overload.refusals -= refusedShare
	return true
}

// overflow makes room in a queue that is one too long.
func (g *Gate[T]) overflow(now time.Duration) (*Request[T], Verdict) {
	r := g.held.first
	if g.send(now, r, Never) {
		return r, Send
	}
	if !g.overload.standing || !g.late(now, r) {
		r = g.held.last
	}
	g.Withdraw(now, r)
	g.overload.noteRefusal(now)
	return r, Overloaded
}
