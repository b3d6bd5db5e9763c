package simulator

import (
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// dispatcher drives a Gate and its Router as the live one does. Servers and dispatchers are
// added in order, so their IDs in the policy are their indices in the engine.
type dispatcher struct {
	router *policy.Router
	gate   *admission.Gate[*job]
}

func (e *engine) newDispatcher(index int, config policy.Config) dispatcher {
	router := policy.NewRouter(config, e.shape.parallelism, e.rng, func(to policy.ServerID, m policy.Message) {
		e.post(envelope{message: m, server: int32(to), dispatcher: int32(index), toServer: true})
	})
	d := dispatcher{router, admission.NewGate[*job](router)}
	d.gate.Configure(e.limits.Settings)
	return d
}

func (e *engine) dispatch(j *job) {
	if e.scenario.Sidecars && e.keep(int(j.dispatcher), j) {
		return
	}
	j.request.Routing.Key, j.request.Routing.Size = uint64(j.url), 0
	if !e.scenario.LearnSizes {
		j.request.Routing.Size = policySize(j.size)
	}
	e.offer(j.request.Arrived, j)
}

// offer brings a request to its dispatcher's gate.
func (e *engine) offer(now time.Duration, j *job) {
	if e.dispatchers[j.dispatcher].gate.Arrive(now, &j.request) {
		e.forward(now, j)
		return
	}
	j.stage, j.server = held, -1
	e.releaseAt(now, int(j.dispatcher))
}

// keep gives a request to the server at whose dispatcher it arrived, if that has room.
func (e *engine) keep(server int, j *job) bool {
	if !e.stations[server].agent.Keeps() {
		return false
	}
	j.dispatcher = notRouted
	e.admit(server, j, policy.Stamp{})
	return true
}

// forward takes a request to the server that the policy chose.
func (e *engine) forward(now time.Duration, j *job) {
	r := &j.request
	if e.scenario.LearnSizes {
		if size, pass := e.stations[r.Ticket.Server].agent.PassOn(r.Routing.Key, r.Ticket.Stamp); pass {
			e.dispatchers[j.dispatcher].gate.Done(now, r, admission.Other, policy.Outcome{Unsent: true, Size: size})
			r.Routing.Size = size
			e.offer(now, j)
			return
		}
	}
	e.admit(int(r.Ticket.Server), j, r.Ticket.Stamp)
}

func (e *engine) release(index int) {
	if e.dispatchers[index].gate.Held() > 0 {
		e.releaseAt(e.clock(), index)
	}
}

// releaseAt acts on the requests that are to wait no more, and books the next look at the others.
func (e *engine) releaseAt(now time.Duration, index int) {
	gate := e.dispatchers[index].gate
	for r, verdict := gate.Next(now); r != nil; r, verdict = gate.Next(now) {
		if verdict == admission.Send {
			e.forward(now, r.Handle)
		} else {
			e.drop(r.Handle, Missed)
		}
	}
	e.deadlines.set(index, max(fromPolicyTime(gate.Due()), e.now))
}

// drop ends a request that has reached no server.
func (e *engine) drop(j *job, outcome EventKind) {
	e.notify(outcome, j)
	e.inFlight--
	e.recycle(j)
}

// envelope is a control message in flight.
type envelope struct {
	due                float64
	message            policy.Message
	server, dispatcher int32
	toServer           bool
}

// controlPlane delays all messages equally, so they fall due in the order sent.
type controlPlane struct {
	delay float64
	queue []envelope
	head  int
}

func (c *controlPlane) nextDue() float64 {
	if c.head == len(c.queue) {
		return never
	}
	return c.queue[c.head].due
}

func (c *controlPlane) take() envelope {
	taken := c.queue[c.head]
	if c.head++; c.head == len(c.queue) || c.head > 1024 && 2*c.head > len(c.queue) {
		c.queue, c.head = c.queue[:copy(c.queue, c.queue[c.head:])], 0
	}
	return taken
}

func (e *engine) post(letter envelope) {
	letter.due = e.now + e.control.delay
	e.control.queue = append(e.control.queue, letter)
	e.tally.messages++
}

func (e *engine) deliver(letter envelope) {
	if letter.toServer {
		e.stations[letter.server].agent.Receive(e.clock(), policy.DispatcherID(letter.dispatcher), letter.message)
		return
	}
	e.dispatchers[letter.dispatcher].router.Receive(e.clock(), policy.ServerID(letter.server), letter.message)
	e.release(int(letter.dispatcher))
}
