package simulator

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// The independent streams of random numbers.
const (
	trafficStream = iota
	policyStream
	catalogStream
	appStream
)

// newStream hashes its arguments through ChaCha8, because PCG streams from nearby seeds are not independent.
func newStream(seed uint64, replication, stream int) *rand.Rand {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[0:], seed)
	binary.LittleEndian.PutUint64(key[8:], uint64(replication))
	binary.LittleEndian.PutUint64(key[16:], uint64(stream))
	seeds := rand.NewChaCha8(key)
	return rand.New(rand.NewPCG(seeds.Uint64(), seeds.Uint64()))
}

func newEngine(x *experiment, replication int) *engine {
	s := &x.Scenario
	e := &engine{
		scenario:    s,
		shape:       shape{parallelism: s.Parallelism, places: math.MaxInt},
		source:      newSource(x, newStream(s.Seed, replication, trafficStream)),
		completions: newCalendar(s.Servers),
		deadlines:   newCalendar(s.Dispatchers),
		chores:      newCalendar(choreCount),
		rng:         newStream(s.Seed, replication, policyStream),
		tally:       newTally(s),
		appRNG:      newStream(s.Seed, replication, appStream),
		limits:      noLimits,
	}
	if s.Discipline == predictor.FCFS {
		e.shape.places = s.Parallelism
	}
	config := s.Policy
	config.MaxWait, config.WarmUp = e.scaled(config.MaxWait), e.scaled(config.WarmUp)
	e.buildDispatchers(config)
	e.buildStations(config)
	if b := x.behavior(e); b != nil {
		for i := range e.stations {
			s := &e.stations[i]
			s.pod, s.group.ofPods = &pod{behavior: b}, true
		}
	}
	e.connect()
	e.control.delay = s.units(s.ControlDelay)
	e.scheduleChores()
	if s.Cache.Share > 0 {
		e.caches = newCaches(s.Servers, s.Cache.Share*x.catalog.totalSize)
	}
	return e
}

// scaled converts a real duration to the policies' clock.
func (e *engine) scaled(d time.Duration) time.Duration {
	if d == 0 {
		return 0
	}
	const longest = 1e12
	return toPolicyTime(min(e.scenario.units(d), longest)) + 1
}

func (e *engine) buildDispatchers(config policy.Config) {
	e.dispatchers = make([]dispatcher, e.scenario.Dispatchers)
	for d := range e.dispatchers {
		e.dispatchers[d] = e.newDispatcher(d, config)
	}
}

func (e *engine) buildStations(config policy.Config) {
	const usualLength = 4
	e.stations = make([]station, e.scenario.Servers)
	heaps := make([]service, usualLength*len(e.stations))
	surplus := func(d policy.DispatcherID) int { return e.dispatchers[d].router.Surplus() }
	for i := range e.stations {
		s := &e.stations[i]
		s.speed = e.scenario.Speed(i)
		s.serving = heaps[usualLength*i : usualLength*i : usualLength*(i+1)]
		s.group = e.tally.join(s.speed)
		s.agent = policy.NewAgent(config, e.shape.parallelism, e.rng, func(to policy.DispatcherID, m policy.Message) {
			e.post(envelope{message: m, server: int32(i), dispatcher: int32(to)})
		})
		if !e.scenario.Live {
			s.agent.Idealize(surplus)
		}
	}
}

// connect opens a control stream for every pair, and lets the first listings arrive.
func (e *engine) connect() {
	longAgo := -e.scaled(e.scenario.Policy.WarmUp)
	for i := range e.stations {
		description := policy.Server{Name: strconv.Itoa(i), Speed: e.stations[i].speed}
		for d := range e.dispatchers {
			e.dispatchers[d].router.Add(longAgo, description)
			e.stations[i].agent.Add(0)
		}
		for e.control.nextDue() == 0 {
			e.deliver(e.control.take())
		}
	}
}

func (e *engine) scheduleChores() {
	s := e.scenario
	if s.Live || s.Policy.WarmUp > 0 {
		// A tick visits every server, so ticks are thinned to at most one visit a request.
		e.tickPeriod = max(s.units(policy.TickInterval), float64(s.Servers+s.Dispatchers)/s.arrivalRate())
		e.chores.set(tickChore, e.tickPeriod)
	}
	if r := s.Restarts; r.Every > 0 {
		e.restarts = restarts{
			every: s.units(r.Every), coldFor: s.units(r.ColdFor), coldSlowdown: r.Slowdown,
			last: slices.Repeat([]float64{math.Inf(-1)}, s.Servers),
		}
		e.chores.set(restartChore, e.restarts.every)
	}
}
