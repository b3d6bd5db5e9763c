package frontend

import (
	"log/slog"
	"math"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
)

const (
	// A server is looked at after each faultRun faults in a row, and ejected if the
	// other servers' record makes so long a run less likely than faultChance.
	faultRun    = 5
	faultChance = 1e-5
	faultMemory = 64 // requests
	// leastWitnesses is how many requests the others must have served during the run: fewer than one server's turns in it.
	leastWitnesses = 3

	firstEjection, longestEjection = 5 * time.Second, time.Minute
	firstAbsence, longestAbsence   = 250 * time.Millisecond, 4 * time.Second
)

type healthState uint8

const (
	healthy healthState = iota
	// ejected servers answer, but badly. They are never more than half of those that answer.
	ejected
	// stalled servers accept requests and say nothing. They count as ejected, but return with their first reply.
	stalled
	// slow servers answer far more slowly than the others. They count as ejected, but return if the others have no room.
	slow
	// unreachable servers have refused a connection, and are tried again after a while.
	unreachable
	// lost servers are silent on both their ports. No request is risked on them until one of those answers.
	lost
)

// tally counts how requests ended. A subscription counts as served until it breaks.
type tally struct{ served, faults int }

func (t tally) less(other tally) tally {
	return tally{t.served - other.served, t.faults - other.faults}
}

type health struct {
	state        healthState
	since, until time.Duration
	lastTerm     time.Duration // doubles until a request succeeds in good time
	servedAt     time.Duration
	faults, seen float64 // fading counts
	tally        tally
	lag          lag

	run       int
	runURLs   recentURLs
	othersHad tally // when the run began
}

func (h *health) answers() bool { return h.state != unreachable && h.state != lost }

// judge learns of a server's health from an attempt that has ended.
func (d *Frontend) judge(now time.Duration, v *visit) {
	m, result := v.grant.member, v.result
	d.noteAnswer(now, v)
	if m.removed || m.health.state != healthy {
		return
	}
	switch {
	case result.Failure == proxy.Unreachable && !time.Now().Before(v.deadline()):
		// The request had no time left in which to connect.
	case result.Failure == proxy.Unreachable:
		m.silence = silence{}
		d.takeOut(now, m, unreachable, firstAbsence, longestAbsence)
	case result.Failure.ByClient(), result.Failure == proxy.Overloaded, result.Failure == proxy.Misplaced:
	case result.Failure != "", result.Verdict == proxy.ServerError, result.Verdict == proxy.Unavailable && d.refusesIdle(now, m):
		d.noteFault(now, v)
	case result.Verdict == proxy.Served:
		d.count(m, tally{served: 1})
		d.urls.note(v, true)
		m.health.record(now, false)
		d.judgePace(now, v)
	}
}

// refusesIdle tells a server that is out of order from one that sheds load: this one has nothing else of ours, and has long served nothing.
func (d *Frontend) refusesIdle(now time.Duration, m *member) bool {
	return m.requests.Len() == 1 && now-m.health.servedAt > d.replies.longWait()
}

func (d *Frontend) noteSubscription(now time.Duration, v *visit) {
	d.noteAnswer(now, v)
	d.count(v.grant.member, tally{served: 1})
	d.urls.note(v, true)
}

// judgeSubscription takes a client's leaving for a good end, since many subscriptions have no other.
func (d *Frontend) judgeSubscription(now time.Duration, v *visit) {
	m, result := v.grant.member, v.result
	switch {
	case m.removed || m.health.state != healthy:
	case result.Failure != "" && !result.Failure.ByClient(), result.Verdict == proxy.ServerError:
		d.count(m, tally{served: -1})
		d.noteFault(now, v)
	default:
		m.health.record(now, false)
	}
}

func (d *Frontend) count(m *member, more tally) {
	for _, t := range [...]*tally{&d.tally, &m.health.tally} {
		t.served += more.served
		t.faults += more.faults
	}
}

func (h *health) record(now time.Duration, fault bool) {
	const keep = 1 - 1.0/faultMemory
	h.faults, h.seen = h.faults*keep, h.seen*keep+1
	if fault {
		h.faults++
	} else {
		h.run, h.runURLs, h.servedAt = 0, recentURLs{}, now
		if h.lag.odds < sureSlow/2 {
			h.lastTerm = 0
		}
	}
}

func (d *Frontend) noteFault(now time.Duration, v *visit) {
	m, h := v.grant.member, &v.grant.member.health
	// A subscription's own start has hidden how its URL fared elsewhere.
	telling := h.runURLs.add(v.url) || v.result.Stream || d.urls.servedElsewhere(v)
	d.urls.note(v, false)
	d.count(m, tally{faults: 1})
	h.record(now, true)
	if !telling {
		return
	}
	if h.run++; h.run == 1 {
		h.othersHad = d.tally.less(h.tally)
	}
	if h.run%faultRun == 0 && d.failsAlone(m) {
		d.eject(now, m, ejected, "ejected a server that keeps failing")
	}
}

// failsAlone tells a broken server from requests that would fail anywhere, by the worse
// of the other servers' usual record and their record during its run of faults.
func (d *Frontend) failsAlone(suspect *member) bool {
	meanwhile := d.tally.less(suspect.health.tally).less(suspect.health.othersHad)
	if meanwhile.served < leastWitnesses {
		return false
	}
	var sum, count float64
	for _, m := range d.members {
		if m != suspect && m.available {
			sum += m.health.faults / max(m.health.seen, 1)
			count++
		}
	}
	share := max(sum/max(count, 1), float64(meanwhile.faults)/float64(meanwhile.faults+meanwhile.served))
	return math.Pow(share, float64(suspect.health.run)) < faultChance
}

func (d *Frontend) eject(now time.Duration, m *member, state healthState, why string) {
	if answering, out := d.countAnswering(); 2*(out+1) > answering {
		return
	}
	d.takeOut(now, m, state, firstEjection, longestEjection)
	d.metrics.ejections.Inc()
	go slog.Warn(why, "server", m.Name, "for", m.health.lastTerm.String()) // writing the log may block, so not under the lock
}

func (d *Frontend) takeOut(now time.Duration, m *member, state healthState, first, longest time.Duration) {
	term := min(max(2*m.health.lastTerm, first), longest)
	m.health.state, m.health.since, m.health.until, m.health.lastTerm = state, now, now+term, term
	d.out[m] = struct{}{}
	d.refresh(now, m)
}

func (d *Frontend) countAnswering() (answering, out int) {
	for _, m := range d.members {
		if m.serving() && m.health.answers() {
			answering++
			if m.health.state != healthy {
				out++
			}
		}
	}
	return answering, out
}

// readmit brings back servers whose time is up, and others sooner if the farm has run short.
func (d *Frontend) readmit(now time.Duration) {
	if len(d.out) == 0 {
		return
	}
	answering, out := d.countAnswering()
	noneLeft := d.router.Available() == 0
	for m := range d.out {
		h := &m.health
		tooMany := h.answers() && m.serving() && 2*out > answering
		due := now >= h.until || h.state == slow && d.gate.Overloaded()
		if h.state == stalled {
			// What it still holds will tell of its recovery, with no new request at risk.
			due = m.heard() > h.since || due && (m.requests.Len() == 0 || now-h.since >= longestEjection)
		}
		if h.state != lost && (due || tooMany || noneLeft && now-h.since >= firstAbsence) {
			if tooMany {
				out--
			}
			d.bringBack(now, m)
		}
	}
}

func (d *Frontend) bringBack(now time.Duration, m *member) {
	m.health.state = healthy
	delete(d.out, m)
	d.refresh(now, m)
}
