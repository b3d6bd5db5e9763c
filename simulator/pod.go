package simulator

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
)

// A pod takes over a station that is not a plain server, or is held to a limit. It follows each
// request's remaining work, so an event costs time in proportion to the requests being served.
type pod struct {
	*behavior
	// queue holds the requests that the sidecar has not yet given to the app.
	queue admission.Queue[*job]
	// pauses holds those that wait inside the app, and those that it is about to refuse.
	pauses agenda
	// refusing counts the second kind.
	refusing int
	// tasks are in the order in which their work came.
	tasks []task
	division
	// due is the index of the task whose event comes next, or pauseDue.
	due int
}

const pauseDue = -1

type task struct {
	job *job
	// left is the work until the next event. If that is the first byte, rest remains after it.
	left, rest float64
}

// present counts the requests in the app, including those that nobody waits for.
func (p *pod) present() int { return len(p.pauses) - p.refusing + len(p.tasks) }

func (s *station) empty() bool {
	return s.length() == 0 && (s.pod == nil || s.pod.present()+s.pod.refusing == 0)
}

// podAt brings a server up to now, and hands its requests to a pod if it has none.
func (e *engine) podAt(server int) *pod {
	s := &e.stations[server]
	s.settle(e.now)
	if s.pod != nil {
		return s.pod
	}
	p := &pod{behavior: e.behaviorOf(App{})}
	for _, served := range s.serving {
		p.tasks = append(p.tasks, task{job: served.job, left: served.end - s.attained})
	}
	slices.SortFunc(p.tasks, func(a, b task) int { return cmp.Compare(a.job.arrival, b.job.arrival) })
	for s.waiting.length > 0 {
		j := s.waiting.pop()
		p.tasks = append(p.tasks, task{job: j, left: j.work})
	}
	s.pod, s.open, s.serving, s.attained = p, len(p.tasks), s.serving[:0], 0
	s.group = e.tally.podGroup(s.open)
	e.schedule(server)
	return p
}

// settle is advance for a station of either kind.
func (s *station) settle(now float64) {
	if p := s.pod; p != nil {
		elapsed := now - s.updated
		s.group.busy += elapsed * p.busy
		for i := range p.inService() {
			p.tasks[i].left -= elapsed * s.speed * p.paceOf(i)
		}
	}
	s.advance(now)
}

func (p *pod) inService() int { return int(math.Ceil(p.served)) }

func (p *pod) paceOf(task int) float64 { return p.pace * min(p.served-float64(task), 1) }

// schedule gives the app what it has room for, divides it anew, and books its next event.
func (e *engine) schedule(server int) {
	s := &e.stations[server]
	p := s.pod
	for room := min(e.limits.concurrency, cmp.Or(p.limit(), math.MaxInt)); p.queue.Len() > 0 && s.open-p.queue.Len() < room; {
		e.start(s, p.queue.Pop().Handle)
	}
	next := p.pauses.earliest()
	p.due, p.division = pauseDue, division{}
	if len(p.tasks) > 0 {
		p.division = p.divide(len(p.tasks))
	}
	for i := range p.inService() {
		if at := e.now + max(p.tasks[i].left, 0)/(s.speed*p.paceOf(i)); at < next {
			p.due, next = i, at
		}
	}
	e.completions.set(server, next)
}

// enter takes a request into a pod's sidecar.
func (e *engine) enter(server int, j *job) {
	p, s := e.podAt(server), &e.stations[server]
	s.group.arrive(s.open)
	s.arrivals++
	if len(p.tasks) < p.Parallelism {
		s.hadRoomAt = e.now
	}
	s.open++
	j.stage, j.work = queued, j.work*p.workScale
	if j.atSidecar == nil {
		j.atSidecar = new(admission.Request[*job])
	}
	j.atSidecar.Begin(j, j.request.Arrived+j.request.Excused())
	e.notify(admitted, j)
	if !p.queue.Hold(j.atSidecar, e.limits.Settings) {
		e.withdraw(j, Missed)
		return
	}
	e.bookDeadline(j)
	e.schedule(server)
}

// start gives a request to the app.
func (e *engine) start(s *station, j *job) {
	const (
		// A refusal takes a moment, in which it is in flight.
		refusal = time.Millisecond
		// A real app stops accepting somewhere. Without that, abandoned work would pile up for ever.
		backlog = 4096
	)
	p := s.pod
	if j.stage = started; j.arrival < e.now {
		e.bookDeadline(j)
	}
	e.notify(Started, j)
	switch {
	case p.ShedAt > 0 && p.present() >= p.ShedAt:
		j.outcome = Shed
	case p.present()-(s.open-p.queue.Len()) >= backlog:
		j.outcome = Missed
	case p.ErrorShare > 0 && e.appRNG.Float64() < p.ErrorShare:
		j.outcome = Failed
	}
	if j.refused = j.outcome != completed && (j.outcome != Failed || p.FailsFast); j.refused {
		p.refusing++
		p.pauses.push(e.now+p.units(refusal), j)
		return
	}
	if p.Profile != nil && p.Profile.FirstByte {
		j.answerAt = e.now + sampleTime(p.Profile, p.present()+1, e.appRNG)/p.unit.Seconds()/s.speed
		e.remind(j.answerAt, j)
	}
	if p.WaitTime > 0 {
		j.wait = p.units(p.WaitTime) * p.sampleWait(e.appRNG)
		p.pauses.push(e.now+j.wait, j)
	} else {
		p.begin(j)
	}
}

func (p *pod) begin(j *job) {
	t := task{job: j, left: j.work}
	if first := p.units(p.Step + p.StepPerRequest); p.Step > 0 && first < t.left {
		t.left, t.rest = first, t.left-first
	}
	p.tasks = append(p.tasks, t)
}

// step handles a pod's next event, and reports whether that ended a request.
func (e *engine) step(server int) bool {
	p := e.podAt(server)
	var ended, answered *job
	if p.due == pauseDue {
		switch j := p.pauses.pop(); {
		case j.refused:
			p.refusing--
			ended = j
		case j.stage == orphaned && p.Cancels:
			ended = j
		default:
			p.begin(j)
		}
	} else if t := &p.tasks[p.due]; t.rest > 0 {
		t.left, t.rest, answered = t.rest, 0, t.job
	} else {
		ended = p.remove(p.due)
	}
	switch {
	case answered != nil:
		e.answer(answered)
	case ended != nil && ended.stage == orphaned:
		e.recycle(ended)
	case ended != nil:
		e.stations[server].open--
		e.leave(ended, ended.outcome)
		e.recycle(ended)
	}
	e.schedule(server)
	return ended != nil
}

// remove moves the older tasks, because under FCFS they are the few.
func (p *pod) remove(i int) *job {
	j := p.tasks[i].job
	copy(p.tasks[1:], p.tasks[:i])
	p.tasks = p.tasks[1:]
	p.served = min(p.served, float64(len(p.tasks)))
	return j
}

// withdraw ends a request that a server has, before the app has finished it.
func (e *engine) withdraw(j *job, outcome EventKind) {
	server := int(j.server)
	p, inApp := e.podAt(server), j.stage == started
	e.stations[server].open--
	if !inApp {
		p.queue.Remove(j.atSidecar)
	}
	e.leave(j, outcome)
	j.stage = orphaned
	if !inApp {
		e.recycle(j)
	} else if p.Cancels {
		// One that is in a pause is dropped when that ends.
		if i := slices.IndexFunc(p.tasks, func(t task) bool { return t.job == j }); i >= 0 {
			e.recycle(p.remove(i))
		}
	}
	e.schedule(server)
}

// crash loses all that a server has.
func (e *engine) crash(server int) {
	p := e.podAt(server)
	var lost []*job
	for p.queue.Len() > 0 {
		lost = append(lost, p.queue.Pop().Handle)
	}
	for _, paused := range p.pauses {
		lost = append(lost, paused.job)
	}
	for _, t := range p.tasks {
		lost = append(lost, t.job)
	}
	*p, e.stations[server].open = pod{behavior: p.behavior}, 0
	e.schedule(server)
	for _, j := range lost {
		if j.stage != orphaned {
			e.leave(j, Missed)
		}
		e.recycle(j)
	}
}
