package admission

import (
	"cmp"
	"time"
)

// expiry is when a held request is given up, if nothing changes.
func (g *Gate[T]) expiry(r *Request[T]) time.Duration {
	if r.cold {
		return after(r.Arrived, g.settings.ColdStartTimeout)
	}
	expiry := r.Expiry(g.settings)
	switch {
	case g.serverless && g.guards() && g.settings.QueueTimeout == 0:
		return min(expiry, max(r.waitingSince(), g.serverlessSince)+ServerTimeout)
	case g.overload.shedding && !r.tried:
		return min(expiry, r.began()+g.overload.lateAfter)
	}
	return expiry
}

// review sets aside the requests whose time is up.
func (g *Gate[T]) review(now time.Duration) {
	g.reviewAt = Never
	for r := g.held.first; r != nil; {
		next := r.next
		if expiry := g.expiry(r); expiry <= now {
			g.held.Remove(r)
			g.expired.insert(r, nil)
		} else {
			g.reviewAt = min(g.reviewAt, max(expiry, now+reviewGap))
		}
		r = next
	}
}

// dismiss first tries any server with room: the policy's wait is a gamble on a better one, and must not cost a request its reply.
func (g *Gate[T]) dismiss(now time.Duration, r *Request[T]) Verdict {
	timedOut := !r.cold && now >= after(r.began(), g.settings.RequestTimeout)
	if !timedOut && !g.overload.shedding && g.send(now, r, Never) {
		return Send
	}
	g.Withdraw(now, r)
	g.overload.noteRefusal(now)
	switch {
	case g.serverless:
		return NoServer
	case timedOut && cmp.Or(g.settings.QueueTimeout, Never) > g.settings.RequestTimeout:
		return TimedOut
	}
	return Overloaded
}

// followServers acts on the loss of the last server, and on the coming of the first.
func (g *Gate[T]) followServers(now time.Duration) {
	serverless := g.router.Available() == 0
	if serverless == g.serverless {
		return
	}
	g.serverless, g.serverlessSince, g.reviewAt = serverless, now, now
	for r := g.held.first; serverless && r != nil; r = r.next {
		g.excuse(now, r)
	}
}

// excuse has a request wait for a cold start, in a farm that may have no server.
func (g *Gate[T]) excuse(now time.Duration, r *Request[T]) {
	if g.settings.ColdStartTimeout == 0 {
		return
	}
	if !r.cold {
		r.cold = true
		g.cold++
	}
	// Or the first server would get the whole backlog, and leave none for those that follow.
	g.limiter.narrow(now)
	g.router.SetRoom(g.limiter.room)
}
