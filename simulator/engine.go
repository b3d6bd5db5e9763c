package simulator

import (
	"cmp"
	"math"
	"math/rand/v2"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// engine is one replication. Its unit of time is the mean service time.
type engine struct {
	scenario *Scenario
	shape    shape
	now      float64

	source      source
	nextArrival float64
	stations    []station
	completions calendar
	dispatchers []dispatcher
	deadlines   calendar
	control     controlPlane
	// chores holds the times of the ticks, the restarts, and the next scan and reminder.
	chores     calendar
	tickPeriod float64
	caches     []cache
	restarts   restarts

	// rng serves the policies. The source has its own, so that all policies meet the same traffic.
	rng      *rand.Rand
	spare    *job
	inFlight int
	tally    tally
	// appRNG serves what pods draw.
	appRNG *rand.Rand

	// The rest is a Session's. Its jobs are listed by slot.
	watch     func(EventKind, *job)
	jobs      []*job
	limits    limits
	nextScan  float64
	reminders agenda
}

const (
	tickChore = iota
	restartChore
	scanChore
	reminderChore
	choreCount
)

// policyUnit is a mean service time on the policies' clock. It is fixed, to keep the
// resolution fine and the range wide whatever the real service time.
const policyUnit = time.Millisecond

func toPolicyTime(units float64) time.Duration { return time.Duration(units * float64(policyUnit)) }

// fromPolicyTime rounds up, so that the time has come on the policies' clock too.
func fromPolicyTime(d time.Duration) float64 {
	if d == admission.Never {
		return never
	}
	return (float64(d) + 0.5) / float64(policyUnit) * (1 + 1e-15)
}

func (e *engine) clock() time.Duration { return toPolicyTime(e.now) }

// run goes on until so many more requests have completed, or the farm holds more than limit.
func (e *engine) run(requests int64, limit int) {
	for requests > 0 && e.inFlight <= limit {
		server, completion := e.completions.earliest()
		switch other := e.nextOther(); {
		case other <= completion && other <= e.nextArrival:
			e.now = other
			e.handleOther()
		case completion <= e.nextArrival:
			e.now = completion
			if e.complete(server) {
				requests--
			}
		default:
			e.now = e.nextArrival
			e.arrive()
		}
	}
}

// nextOther is the time of the next event that is neither an arrival nor a completion.
func (e *engine) nextOther() float64 {
	_, next := e.chores.earliest()
	if _, deadline := e.deadlines.earliest(); deadline < next {
		next = deadline
	}
	if due := e.control.nextDue(); due < next {
		next = due
	}
	return next
}

func (e *engine) handleOther() {
	if e.control.nextDue() <= e.now {
		for e.control.nextDue() <= e.now {
			e.deliver(e.control.take())
		}
		return
	}
	if d, deadline := e.deadlines.earliest(); deadline <= e.now {
		e.releaseAt(e.clock(), d)
		return
	}
	switch chore, _ := e.chores.earliest(); chore {
	case tickChore:
		e.tick()
	case restartChore:
		e.restart()
	case scanChore:
		e.scan()
	default:
		e.review()
	}
}

func (e *engine) arrive() {
	j := e.spare
	if j == nil {
		j = new(job)
	}
	e.spare = j.next
	j.arrival = e.now
	j.request.Begin(j, e.clock())
	e.nextArrival = e.now + e.source.next(j)
	e.inFlight++
	e.dispatch(j)
}

func (e *engine) admit(server int, j *job, stamp policy.Stamp) {
	s := &e.stations[server]
	j.visit = s.agent.Arrive(e.clock(), policy.DispatcherID(j.dispatcher), stamp)
	j.server, j.stage, j.work = int32(server), started, j.size
	if e.caches != nil && e.caches[server].fetch(j.url, j.size) {
		j.work *= e.scenario.Cache.HitCost
		e.tally.hits++
	}
	if e.restarts.last != nil {
		j.work *= e.restarts.slowdown(e.now, server)
	}
	if s.pod != nil || s.length() >= e.limits.concurrency {
		e.enter(server, j)
		return
	}
	if e.completions.set(server, s.admit(e.now, j, e.shape)); j.arrival < e.now && e.watch != nil {
		e.bookDeadline(j)
	}
	e.notify(admitted, j)
	e.notify(Started, j)
}

// complete handles a server's next event, and reports whether that ended a request.
func (e *engine) complete(server int) bool {
	s := &e.stations[server]
	if s.pod != nil {
		return e.step(server)
	}
	j, next := s.complete(e.now, e.shape)
	e.completions.set(server, next)
	e.leave(j, completed)
	e.recycle(j)
	return true
}

// leave ends a request that has reached a server.
func (e *engine) leave(j *job, outcome EventKind) {
	agent, now := e.stations[j.server].agent, e.clock()
	var size time.Duration
	if outcome == completed {
		size = policySize(j.work)
		e.tally.complete(cmp.Or(j.answerAt, e.now)-j.arrival, j.work+j.wait)
	}
	if j.dispatcher != notRouted {
		d := &e.dispatchers[j.dispatcher]
		d.gate.Done(now, &j.request, outcome.ending(), policy.Outcome{Size: size})
		if d.gate.Held() > 0 && d.router.Room() > 0 {
			e.deadlines.set(int(j.dispatcher), e.now) // for a release, once the server is done with this request
		}
	}
	if e.scenario.LearnSizes {
		agent.Learn(uint64(j.url), size)
	}
	agent.Finish(now, j.visit)
	if e.inFlight--; e.inFlight == 0 {
		e.skipIdleTime()
	}
	e.notify(outcome, j)
}

func (e *engine) recycle(j *job) {
	j.stage, j.course = unused, course{}
	j.next, e.spare = e.spare, j
}

// policySize never returns 0, which would mean unknown.
func policySize(size float64) time.Duration { return toPolicyTime(size) + 1 }

// skipIdleTime keeps the clock small, and so precise, in a farm with hardly any traffic.
func (e *engine) skipIdleTime() {
	const longIdle = 100
	if horizon := e.now + longIdle + 4*e.control.delay; e.nextArrival > horizon && e.restarts.last == nil {
		e.tally.skipped += e.nextArrival - horizon
		e.nextArrival = horizon
	}
}

func (e *engine) tick() {
	now := e.clock()
	for i := range e.stations {
		e.stations[i].agent.Tick(now)
	}
	for d := range e.dispatchers {
		e.dispatchers[d].gate.Tick(now)
		e.release(d)
	}
	e.chores.set(tickChore, e.now+e.tickPeriod)
}

// restarts takes the servers in turn. A restarted server keeps the requests that it has.
type restarts struct {
	every, coldFor, coldSlowdown float64
	// last holds each server's latest restart.
	last []float64
	turn int
}

func (r *restarts) slowdown(now float64, server int) float64 {
	return 1 + (r.coldSlowdown-1)*math.Max(1-(now-r.last[server])/r.coldFor, 0)
}

func (e *engine) restart() {
	r := &e.restarts
	server := r.turn
	r.last[server], r.turn = e.now, (server+1)%len(r.last)
	if e.caches != nil {
		e.caches[server].clear()
	}
	for d := range e.dispatchers {
		e.dispatchers[d].router.SetAvailable(e.clock(), policy.ServerID(server), false)
		e.dispatchers[d].router.SetAvailable(e.clock(), policy.ServerID(server), true)
	}
	e.chores.set(restartChore, e.now+r.every)
}
