package simulator

import (
	"math"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
)

// Limits bound a Session's requests. Zero is no limit. A request that meets one is not tried again.
type Limits struct {
	// Settings are those of the dispatchers and the sidecars. The request timeout bounds the time to a reply's first byte.
	admission.Settings
	// Patience is how long a client waits for its whole reply.
	Patience time.Duration
}

// limits adds their values on an engine's clock, with infinity for none.
type limits struct {
	admission.Settings
	concurrency       int
	request, patience float64
}

var noLimits = limits{concurrency: math.MaxInt, request: never, patience: never}

// SetLimits applies to the requests in flight too.
func (s *Session) SetLimits(l Limits) {
	e, wanted := s.e, noLimits
	units := func(d time.Duration) float64 {
		if d <= 0 {
			return never
		}
		return e.scenario.units(d)
	}
	wanted.Settings, wanted.request, wanted.patience = l.Settings, units(l.RequestTimeout), units(l.Patience)
	if l.MaxConcurrency > 0 {
		wanted.concurrency = l.MaxConcurrency
	}
	if wanted == e.limits {
		return
	}
	e.limits = wanted
	for server := range e.stations {
		if e.stations[server].pod != nil {
			e.podAt(server)
			e.schedule(server)
		}
	}
	for d := range e.dispatchers {
		e.dispatchers[d].gate.Configure(l.Settings)
		e.release(d)
	}
	e.scan()
}

// scan books the deadlines that fall before the next scan, so that a request that ends in time costs nothing. One that has waited books its own.
func (e *engine) scan() {
	e.nextScan = e.now + min(e.limits.request, e.limits.patience)
	e.chores.set(scanChore, e.nextScan)
	for _, j := range e.jobs {
		e.bookDeadline(j)
	}
}

func (e *engine) bookDeadline(j *job) {
	if at, _ := e.deadline(j); at < e.nextScan {
		e.remind(max(at, e.now), j)
	}
}

// deadline is when and how a request ends, if it gets no further.
func (e *engine) deadline(j *job) (float64, EventKind) {
	timeout := never
	switch j.stage {
	case unused, orphaned:
		return never, Missed
	case held: // its gate keeps the time
	case queued:
		timeout = fromPolicyTime(j.atSidecar.Expiry(e.limits.Settings))
	case started:
		if !j.answered {
			timeout = j.arrival + e.scenario.units(j.request.Excused()) + e.limits.request
		}
	}
	if leaves := j.arrival + e.limits.patience; leaves < timeout {
		return leaves, Abandoned
	}
	return timeout, Missed
}

// remind has a Session look at a job again. That does no harm if it has moved on, or stands for another request by then.
func (e *engine) remind(at float64, j *job) {
	if e.watch != nil {
		e.reminders.push(at, j)
		e.chores.set(reminderChore, e.reminders.earliest())
	}
}

func (e *engine) review() {
	j := e.reminders.pop()
	e.chores.set(reminderChore, e.reminders.earliest())
	if j.answerAt > 0 && j.answerAt <= e.now {
		e.answer(j)
	}
	switch at, outcome := e.deadline(j); {
	case at > e.now:
	case j.stage == held:
		index := int(j.dispatcher)
		e.dispatchers[index].gate.Leave(e.clock(), &j.request)
		e.drop(j, outcome)
		e.release(index)
	default:
		e.withdraw(j, outcome)
	}
	e.bookDeadline(j)
}

// answer sends a reply's first byte.
func (e *engine) answer(j *job) {
	if j.stage == started && !j.answered && j.outcome == completed {
		j.answered = true
		j.request.Answer(e.clock())
		e.notify(FirstByte, j)
	}
}
