package simulator

import (
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
)

// An Event is a step of a Session's request that an [Observer] is not told of.
type Event struct {
	Kind EventKind
	// Server is -1 for a request that a dispatcher still held.
	Server, Request int
	// Elapsed runs from the request's arrival to Now.
	Now, Elapsed time.Duration
}

// EventKind says what happened. A request that is not Completed ends in one of the last four,
// and its number may then be used again.
type EventKind uint8

// The kinds of Event.
const (
	completed EventKind = iota
	admitted
	// Started is when the app is given the request. That is later than its admission if the sidecar held it.
	Started
	// FirstByte comes only for a reply that begins before it ends.
	FirstByte
	// Shed is the app's refusal of one request too many, and Failed any other error of the app's.
	Shed
	Failed
	// Missed is a request that timed out, or was lost with its server.
	Missed
	// Abandoned is one whose client left.
	Abandoned
)

func (k EventKind) ending() admission.Ending {
	switch k {
	case completed:
		return admission.Served
	case Missed, Abandoned:
		return admission.GivenUp
	}
	return admission.Other
}

// Watch has the Session tell of each Event from now on. The function must not call the Session.
func (s *Session) Watch(watch func(Event)) { s.watch = watch }

func (s *Session) tell(kind EventKind, j *job) {
	now, elapsed := s.e.clock(), toPolicyTime(s.e.now-j.arrival)
	switch {
	case kind == admitted:
		s.observer.Admitted(now, int(j.server), int(j.slot), elapsed)
	case kind == completed:
		s.observer.Completed(now, int(j.server), int(j.slot), elapsed)
	case s.watch != nil:
		s.watch(Event{Kind: kind, Server: int(j.server), Request: int(j.slot), Now: now, Elapsed: elapsed})
	}
}

func (e *engine) notify(kind EventKind, j *job) {
	if e.watch != nil {
		e.watch(kind, j)
	}
}
