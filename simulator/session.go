package simulator

import (
	"math"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// A Session is a farm that its caller runs step by step, offering the requests and adding and
// removing the servers. Its policies are live, as in [Scenario.Live]. Times never decrease.
type Session struct {
	e        *engine
	observer Observer
	routes   Routes
	members  []member
	// serving lists the servers that take requests.
	serving []int
	watch   func(Event)
}

// An Observer follows the requests of a Session. Their numbers count up from 0, and are used again after Completed.
// Only a request that is served is Completed: see [Session.Watch] for the others.
type Observer interface {
	Admitted(now time.Duration, server, request int, held time.Duration)
	Completed(now time.Duration, server, request int, responseTime time.Duration)
}

// SessionOptions is what stays the same throughout a Session.
type SessionOptions struct {
	// Parallelism and Discipline are the servers' true ones, whatever the policies are told.
	Parallelism  int
	Discipline   predictor.Discipline
	ControlDelay time.Duration
	Seed         uint64
}

// sessionTick is longer than a live tick, to save time. What acts on a tick waits a second or more.
const sessionTick = 500 * time.Millisecond

// NewSession returns a farm with no servers, and one dispatcher that routes at random.
func NewSession(options SessionOptions, observer Observer) *Session {
	// With this unit of time, the policies' clock is the caller's.
	scenario := &Scenario{Live: true}
	scenario.ServiceTime = policyUnit
	e := &engine{
		scenario:    scenario,
		shape:       shape{parallelism: max(options.Parallelism, 1), places: math.MaxInt},
		completions: newCalendar(1),
		chores:      newCalendar(choreCount),
		tickPeriod:  scenario.units(sessionTick),
		rng:         newStream(options.Seed, 0, policyStream),
		tally:       tally{groups: []occupancy{plainGroup: {levels: make([]level, 1)}, podsGroup: {ofPods: true}}},
		appRNG:      newStream(options.Seed, 0, appStream),
		limits:      noLimits,
	}
	if options.Discipline == predictor.FCFS {
		e.shape.places = e.shape.parallelism
	}
	e.control.delay = scenario.units(options.ControlDelay)
	e.chores.set(tickChore, e.tickPeriod)
	s := &Session{e: e, observer: observer}
	e.watch = s.tell
	s.Route(Routes{Policy: policy.Config{Name: policy.Random}, Dispatchers: 1})
	return s
}

// Offer hands a request to a dispatcher taken at random, at the present time.
// Its size is its time on an idle server of speed 1.
func (s *Session) Offer(size time.Duration) {
	e := s.e
	j := e.spare
	if j == nil {
		j = &job{slot: int32(len(e.jobs))}
		e.jobs = append(e.jobs, j)
	}
	e.spare = j.next
	j.arrival, j.size = e.now, float64(size)/float64(policyUnit)
	j.request.Begin(j, e.clock())
	j.dispatcher = int32(e.rng.IntN(s.routes.Dispatchers))
	e.inFlight++
	if s.routes.Sidecars && int(j.dispatcher) < len(s.serving) && e.keep(s.serving[j.dispatcher], j) {
		return
	}
	e.dispatch(j)
}

// Busy counts the servers' time so far by the share of their capacity in use, in seconds. A wait uses none.
func (s *Session) Busy() float64 {
	e, busy := s.e, 0.0
	for i := range e.tally.groups {
		busy += e.tally.groups[i].busyTime(e.shape.parallelism)
	}
	for i := range e.stations {
		station := &e.stations[i]
		share := min(float64(station.length())/float64(e.shape.parallelism), 1)
		if station.pod != nil {
			share = station.pod.busy
		}
		busy += share * (e.now - station.updated)
	}
	return busy * policyUnit.Seconds()
}

// RunUntil lets time pass.
func (s *Session) RunUntil(now time.Duration) {
	e, end := s.e, float64(now)/float64(policyUnit)
	for {
		server, completion := e.completions.earliest()
		switch other := e.nextOther(); {
		case other <= completion && other <= end:
			e.now = other
			e.handleOther()
		case completion <= end:
			e.now = completion
			e.complete(server)
		default:
			e.now = end
			return
		}
	}
}
