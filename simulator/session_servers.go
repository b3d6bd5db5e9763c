package simulator

import (
	"slices"
	"strconv"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// Routes says how a Session's requests reach its servers.
type Routes struct {
	// Policy must be valid, and Dispatchers at least 1.
	Policy      policy.Config
	Dispatchers int
	// Divided gives each server to one dispatcher only, as long as there is one for each.
	Divided bool
	// Sidecars puts each dispatcher in a server, which keeps a request while it has room. Give as many as there are servers.
	Sidecars bool
}

// member is a Session's record of a station, which is used again once its server has drained.
type member struct {
	serving bool
	// speed and parallelism are what the policies are told.
	speed       float64
	parallelism int
	// The server has streams to the dispatchers from first up to but not including last.
	first, last int
}

// AddServer starts a server of the given true speed, and returns its number.
// The policies take its speed and its parallelism to be 1, until Describe.
func (s *Session) AddServer(speed float64) int { return s.AddApp(speed, App{}) }

// AddApp is AddServer for a server of any kind.
func (s *Session) AddApp(speed float64, app App) int {
	e := s.e
	server := 0
	for server < len(s.members) && (s.members[server].serving || !e.stations[server].empty()) {
		server++
	}
	if server == len(s.members) {
		s.addStation()
	}
	station := &e.stations[server]
	station.pod, station.group, station.speed = nil, &e.tally.groups[plainGroup], speed
	if !app.plain() {
		s.SetApp(server, speed, app)
	}
	s.members[server].serving = true
	s.Describe(server, 1, 1)
	s.rewire()
	return server
}

// SetApp changes a running server. Its requests keep the work and the wait that they have left.
func (s *Session) SetApp(server int, speed float64, app App) {
	s.e.podAt(server).behavior = s.e.behaviorOf(app)
	s.e.stations[server].speed = speed
	s.e.schedule(server)
}

// Crash is like Drain, but the server's requests are Missed.
func (s *Session) Crash(server int) {
	s.e.crash(server)
	s.Drain(server)
}

// Describe tells the policies a server's speed and parallelism, rightly or not.
func (s *Session) Describe(server int, speed float64, parallelism int) {
	m := &s.members[server]
	if speed != m.speed {
		m.speed = speed
		for d := range s.e.dispatchers {
			s.e.dispatchers[d].router.SetSpeed(policy.ServerID(server), speed)
		}
	}
	if parallelism != m.parallelism {
		m.parallelism = parallelism
		s.e.stations[server].agent.Configure(s.e.clock(), s.routes.Policy, parallelism)
	}
}

// Drain gives a server no more requests. Its number may be used again once it has finished those that it has.
func (s *Session) Drain(server int) {
	s.members[server].serving = false
	s.rewire()
}

// Route changes the routing. Requests that a departing dispatcher holds pass to the first.
func (s *Session) Route(routes Routes) {
	if routes == s.routes {
		return
	}
	e := s.e
	s.routes = routes
	for len(e.dispatchers) < routes.Dispatchers {
		s.addDispatcher()
	}
	for i, m := range s.members {
		e.stations[i].agent.Configure(e.clock(), routes.Policy, m.parallelism)
	}
	e.deadlines = newCalendar(len(e.dispatchers))
	for d := range slices.Backward(e.dispatchers) {
		e.dispatchers[d].router.Configure(routes.Policy, e.shape.parallelism)
		for gate := e.dispatchers[d].gate; d >= routes.Dispatchers && gate.Held() > 0; {
			r := gate.Oldest()
			gate.Withdraw(e.clock(), r)
			r.Handle.dispatcher = 0
			e.offer(e.clock(), r.Handle)
		}
	}
	s.rewire()
}

func (s *Session) addStation() {
	e, server := s.e, len(s.members)
	agent := policy.NewAgent(s.routes.Policy, 1, e.rng, func(to policy.DispatcherID, m policy.Message) {
		e.post(envelope{message: m, server: int32(server), dispatcher: int32(to)})
	})
	e.stations = append(e.stations, station{updated: e.now, group: &e.tally.groups[plainGroup], agent: agent})
	s.members = append(s.members, member{speed: 1, parallelism: 1})
	for d := range e.dispatchers {
		s.introduce(server, d)
	}
	e.completions = e.completions.resized(len(e.stations))
}

func (s *Session) addDispatcher() {
	e, d := s.e, len(s.e.dispatchers)
	e.dispatchers = append(e.dispatchers, e.newDispatcher(d, s.routes.Policy))
	for server := range s.members {
		s.introduce(server, d)
	}
}

func (s *Session) introduce(server, d int) {
	router := s.e.dispatchers[d].router
	id := router.Add(s.e.clock(), policy.Server{Name: strconv.Itoa(server), Speed: s.members[server].speed})
	router.SetAvailable(s.e.clock(), id, false)
}

// rewire gives every server the streams that it should have.
func (s *Session) rewire() {
	s.serving = s.serving[:0]
	for server, m := range s.members {
		if m.serving {
			s.serving = append(s.serving, server)
		}
	}
	dispatchers, turn := s.routes.Dispatchers, 0
	for server, m := range s.members {
		switch {
		case !m.serving:
			s.wire(server, 0, 0)
		case s.routes.Divided && len(s.serving) >= dispatchers:
			s.wire(server, turn, turn+1)
			turn = (turn + 1) % dispatchers
		default:
			s.wire(server, 0, dispatchers)
		}
	}
	for d := range dispatchers {
		s.e.release(d)
	}
}

func (s *Session) wire(server, first, last int) {
	e, m := s.e, &s.members[server]
	if first == m.first && last == m.last {
		return
	}
	agent, now := e.stations[server].agent, e.clock()
	for d := m.first; d < m.last; d++ {
		agent.Remove(now, policy.DispatcherID(d))
		e.dispatchers[d].router.Disconnect(policy.ServerID(server))
	}
	s.dropLetters(server, m.last)
	// An agent numbers its streams from 0, and the engine needs those numbers to be the dispatchers'.
	for range last {
		agent.Add(now)
	}
	for d := range first {
		agent.Remove(now, policy.DispatcherID(d))
	}
	s.dropLetters(server, first)
	m.first, m.last = first, last
	for d := range e.dispatchers {
		e.dispatchers[d].router.SetAvailable(now, policy.ServerID(server), d >= first && d < last)
	}
}

// dropLetters loses what is in flight between a server and the dispatchers numbered below end.
func (s *Session) dropLetters(server, end int) {
	c := &s.e.control
	kept := slices.DeleteFunc(c.queue[c.head:], func(letter envelope) bool {
		return int(letter.server) == server && int(letter.dispatcher) < end
	})
	c.queue = c.queue[:c.head+len(kept)]
}
