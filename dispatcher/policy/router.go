package policy

import (
	"math/rand/v2"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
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
	tiers    []*tier // fastest first
	pickable int
	turn     int // round robin's place in servers

	supply

	// Each of these is nil unless the policy uses it.
	sizes     *sizeBook
	partition *partition
	holders   *simplelru.LRU[uint64, *holders]

	ramp ramp
	bounds
	crowd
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
	sent   time.Duration
	// overlooked says that it takes no room.
	overlooked bool
	// The rest is set by policies that use sizes.
	key       uint64
	size, end float64
	work      *workModel
	stated    bool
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
		r.equip()
		r.regroup()
	}
}

// equip makes the tables that the policy needs, and frees the others.
func (r *Router) equip() {
	r.sizes = keptIf(r.traits.usesSizes, r.sizes, newSizeBook)
	r.partition = keptIf(r.traits.rule == sizeRule, r.partition, func() *partition { return new(partition) })
	r.holders = keptIf(r.traits.rule == localityRule, r.holders, newKeyTable[*holders])
}

func keptIf[T any](needed bool, old *T, build func() *T) *T {
	switch {
	case !needed:
		return nil
	case old == nil:
		return build()
	default:
		return old
	}
}

// Pick chooses a server, and counts the request as outstanding there.
//
// It reports false if no available server has room, or if the policy would rather
// wait. The caller then holds the request, and later ones behind it, and tells
// SetBacklog. It tries the oldest again after each other call to the Router, and
// when that request has waited for Patience.
func (r *Router) Pick(now time.Duration, request Request) (ticket Ticket, ok bool) {
	ok = r.PickInto(now, &request, &ticket)
	return ticket, ok
}

// PickInto is Pick for a caller that keeps the request and its Ticket in place. Copying them is a tenth of a simulation's time.
func (r *Router) PickInto(now time.Duration, request *Request, ticket *Ticket) bool {
	if r.ramp.warming || len(r.ramp.resting) > 0 {
		r.wake(now, len(request.Avoid))
	}
	if r.pickable == 0 || r.roomTaken() {
		return false
	}
	r.exclude(request.Avoid)
	*ticket = Ticket{}
	ticket.sent = now
	s := r.choose(now, request, ticket)
	r.restore(request.Avoid)
	if s == nil {
		return false
	}
	s.outstanding++
	r.rank(s)
	ticket.Server, ticket.target = s.id, s
	if r.ramp.warming {
		r.pace(s)
	}
	if r.limit > 0 || r.most > 0 {
		r.checkRoom(s)
	}
	return true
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
func (r *Router) Done(now time.Duration, ticket Ticket, outcome Outcome) {
	r.Release(now, &ticket, outcome)
}

// Release is Done for a Ticket that is kept in place.
func (r *Router) Release(now time.Duration, ticket *Ticket, outcome Outcome) {
	s := ticket.target
	if ticket.size > 0 {
		r.settleSize(now, ticket, outcome)
	}
	if r.traits.usesListings && !outcome.Unsent {
		r.stay.add(float64(now-ticket.sent), trafficMemory)
	}
	s.outstanding--
	r.rank(s)
	if ticket.overlooked {
		s.overlooked--
	}
	if r.limit > 0 || r.most > 0 {
		r.checkRoom(s)
	}
}

func (r *Router) settleSize(now time.Duration, ticket *Ticket, outcome Outcome) {
	size := float64(outcome.Size)
	if ticket.work != nil {
		r.catchUp(now, ticket.target)
		unused := max(ticket.end-ticket.work.attained, 0)
		if size > 0 {
			unused = ticket.size - size
		}
		ticket.work.remove(ticket.end, unused)
	}
	if r.sizes == nil || size <= 0 {
		return
	}
	r.sizes.score(ticket.size, size)
	if !ticket.stated {
		r.sizes.learn(ticket.key, size)
	}
}

// Receive takes a message from a server's Agent.
func (r *Router) Receive(now time.Duration, from ServerID, m Message) {
	s := r.servers[from]
	switch m.kind {
	case loadMessage:
		r.catchUp(now, s)
		s.informed = true
		r.setOthers(s, int32(min(m.value, maxLevel)))
	case listMessage, proposeMessage, relieveMessage:
		r.consider(s, m)
	case standingMessage:
		r.setStandingAt(s, m.value != 0)
	case relievesMessage:
		s.relieves = m.value != 0
	case withdrawMessage:
		r.spend(1)
		r.dropListing(s, uint32(m.value))
	}
}

// Tick lets the Router act on the passing of time. See TickInterval.
func (r *Router) Tick(time.Duration) {
	r.ramp.stale = r.ramp.warming
	r.askForListings()
	if r.interest != 0 {
		r.inform() // a server may have come or reconnected
	}
}
