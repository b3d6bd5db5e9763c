package policy

import (
	"math/rand/v2"
	"time"
)

// TickInterval is how often a live Router or Agent should have its Tick called.
const TickInterval = 50 * time.Millisecond

// A Router is a dispatcher's half of a policy. It is not safe for concurrent use.
//
// Every now is the time since an origin of the caller's choice, and never decreases.
type Router struct {
	config      Config
	traits      traits
	parallelism int
	rng         *rand.Rand
	send        func(ServerID, Message)

	servers  []*server // by ID; nil where removed
	freeIDs  []ServerID
	classes  []*class // fastest first
	pickable int
	turn     int // round robin's place in servers

	listed  int
	spare   *listing
	backlog int
	traffic rateMeter
}

// Request is what a policy may know of a request. The zero value is a new request of unknown size.
type Request struct {
	// Key stands for the URL, in any hash that all dispatchers share. It is read only if Config.UsesKeys.
	Key uint64
	// Size is the request's time on an idle server of speed 1. Zero means unknown: the Router then uses what it has learned of Key.
	Size time.Duration
	// Waited is how long the dispatcher has held the request.
	Waited time.Duration
	// Avoid lists servers that a retry takes only if there is no other.
	Avoid []ServerID
}

// A Ticket is the outcome of a Pick. It must be passed to Done exactly once.
type Ticket struct {
	// Server is where the request goes.
	Server ServerID
	// Stamp goes with the request, to that server's Agent.
	Stamp Stamp

	target *server
}

// Outcome is how a request ended. The zero value is a failure that teaches nothing.
type Outcome struct {
	// Unsent says that the request cannot have reached the server.
	Unsent bool
	// Size is the service that a successful request took, scaled to speed 1, or zero if unknown.
	Size time.Duration
}

// NewRouter returns a Router with no servers. The config must be valid. The
// Router calls send for each message to a server's Agent; send must not block or
// call back, and drops the message if that server has no control stream.
func NewRouter(config Config, parallelism int, rng *rand.Rand, send func(ServerID, Message)) *Router {
	r := &Router{rng: rng, send: send, turn: -1}
	r.Configure(config, parallelism)
	return r
}

// Configure changes the policy and keeps all counts. Routers and Agents may change in any order.
func (r *Router) Configure(config Config, parallelism int) {
	r.parallelism = max(parallelism, 1)
	if config = config.WithDefaults(); config != r.config {
		r.config, r.traits = config, traitsOf(config.Name)
		r.regroup()
	}
}

// Pick chooses a server, and counts the request as outstanding there.
//
// It reports false if no server is available, or if the policy would rather
// wait. The caller then holds the request, and later ones behind it, and tells
// SetBacklog. It tries the oldest again after each other call to the Router, and
// when that request has waited for Patience.
func (r *Router) Pick(now time.Duration, request Request) (Ticket, bool) {
	if r.pickable == 0 {
		return Ticket{}, false
	}
	r.exclude(request.Avoid)
	s, serial := r.choose(now, &request)
	r.restore(request.Avoid)
	if s == nil {
		return Ticket{}, false
	}
	s.outstanding++
	r.rank(s)
	ticket := Ticket{Server: s.id, target: s}
	if r.traits.usesListings {
		ticket.Stamp = Stamp{listing: serial, surplus: int32(r.Surplus()), rate: r.traffic.count(now)}
	}
	return ticket, true
}

// exclude hides servers for one choice, but never the last.
func (r *Router) exclude(ids []ServerID) {
	for _, id := range ids {
		if s := r.find(id); s != nil && r.pickable > 1 {
			r.leave(s)
		}
	}
}

func (r *Router) restore(ids []ServerID) {
	for _, id := range ids {
		if s := r.find(id); s != nil {
			r.enter(s)
		}
	}
}

// find allows for a server that was removed while a request was failing on it.
func (r *Router) find(id ServerID) *server {
	if id < 0 || int(id) >= len(r.servers) {
		return nil
	}
	return r.servers[id]
}

// Done releases a Ticket, however its request ended.
func (r *Router) Done(_ time.Duration, ticket Ticket, _ Outcome) {
	s := ticket.target
	s.outstanding--
	r.rank(s)
}

// Receive takes a message from a server's Agent.
func (r *Router) Receive(_ time.Duration, from ServerID, m Message) {
	s := r.servers[from]
	switch m.kind {
	case loadMessage:
		s.others = int32(min(m.value, maxLevel))
		r.rank(s)
	case listMessage:
		r.addListing(s, uint32(m.value))
	case withdrawMessage:
		r.dropListing(s, uint32(m.value))
	}
}

// Tick lets the Router act on the passing of time. See TickInterval.
func (r *Router) Tick(now time.Duration) {
	r.traffic.age(now)
}

// SetBacklog says how many requests the dispatcher now holds.
func (r *Router) SetBacklog(_ time.Duration, held int) {
	r.backlog = held
}

// Patience is the longest that the policy holds a request while a server is available.
func (r *Router) Patience() time.Duration {
	return r.config.MaxWait
}

// Surplus is the length of the idle queue, less the requests held.
func (r *Router) Surplus() int {
	return r.listed - r.backlog
}
