package frontend

import (
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// grant is a request's place at a server. It must be released once.
type grant struct {
	member   *member
	stream   *control.Stream
	upstream *proxy.Upstream
	kept     bool // at the local server, without asking the router
}

var refusals = map[admission.Verdict]proxy.Failure{
	admission.Overloaded: proxy.Overloaded, admission.NoServer: proxy.NoServer, admission.TimedOut: proxy.TimedOut,
}

// Wanted returns a channel that is closed once a request waits for a cold start, or at once if one does.
func (d *Frontend) Wanted() <-chan struct{} {
	d.lock()
	defer d.unlock()
	return d.wanted
}

// acquire finds the request a server.
func (d *Frontend) acquire(v *visit) (failure proxy.Failure) {
	now := d.lock()
	held := d.enter(now, v)
	d.unlock()
	if held {
		failure = d.wait(v)
		v.held += time.Since(d.origin) - now
	}
	v.exchange.Excused = v.request.Excused()
	return failure
}

// enter reports whether the request is held.
func (d *Frontend) enter(now time.Duration, v *visit) bool {
	if v.attempts == 0 {
		d.meter.Arrive()
		d.budget.earn()
		d.seekSecondOpinion(v)
		if d.self != nil && d.self.available && d.config.Local.Keeps() {
			d.assign(now, v, grant{member: d.self, kept: true})
			return false
		}
	}
	if d.gate.Arrive(now, &v.request) {
		d.assignPicked(now, v)
		return false
	}
	v.released = make(chan proxy.Failure, 1)
	return true
}

func (d *Frontend) wait(v *visit) proxy.Failure {
	select {
	case failure := <-v.released:
		return failure
	case <-v.exchange.Context().Done():
	}
	now := d.lock()
	left := d.gate.Leave(now, &v.request)
	d.unlock()
	switch {
	case left && v.exchange.Stopped():
		return proxy.Overloaded // it is we who give up, at the end of the grace period
	case left:
		return proxy.ClientLeft
	}
	return <-v.released
}

// releaseHeld wakes the requests that are to wait no more.
func (d *Frontend) releaseHeld(now time.Duration) {
	for r, verdict := d.gate.Next(now); r != nil; r, verdict = d.gate.Next(now) {
		if verdict == admission.Send {
			d.assignPicked(now, r.Handle)
		}
		r.Handle.released <- refusals[verdict]
	}
	if due := d.gate.Due(); due != d.overdueAt {
		d.overdueAt = due
		d.overdue.Reset(due - now)
	}
	d.measureHeld(now)
	switch wanting := d.gate.HeldCold() > 0; {
	case wanting && !d.wanting:
		close(d.wanted)
	case !wanting && d.wanting:
		d.wanted = make(chan struct{})
	}
	d.wanting = d.gate.HeldCold() > 0
}

// unheardHasRoom says that waiting for a listing is pointless: a server that cannot send one looks free.
func (d *Frontend) unheardHasRoom() bool {
	for m := range d.unheard {
		if m.requests.Len() < d.settings.Load().Parallelism {
			return true
		}
	}
	return false
}

func (d *Frontend) assignPicked(now time.Duration, v *visit) {
	m := d.byID[v.request.Ticket.Server]
	d.assign(now, v, grant{member: m, stream: m.stream, upstream: m.upstream})
}

func (d *Frontend) assign(now time.Duration, v *visit, g grant) {
	v.attempts++
	v.fairLoad = g.member.requests.Len() < max(v.settings.Parallelism, d.inFlight/max(d.router.Available(), 1)+1)
	v.grant, v.sent, v.server, v.place = g, now, g.member.Name, g.member.requests.PushBack(v)
	v.headAfter.Store(0)
	d.inFlight++
}

// release must be called under the lock.
func (d *Frontend) release(now time.Duration, v *visit, ending admission.Ending, outcome policy.Outcome) {
	g := v.grant
	if !g.kept {
		d.gate.Done(now, &v.request, ending, outcome)
	}
	g.member.requests.Remove(v.place)
	d.inFlight--
	d.refresh(now, g.member)
}
