package policy

import (
	"math/rand/v2"
	"slices"
	"time"
)

// DispatcherID names one control stream within an Agent. IDs count up from 0
// and are used again after Remove, so a caller can index a slice with them.
type DispatcherID int

// NoDispatcher is the sender of a request that matches no open control stream.
const NoDispatcher DispatcherID = -1

// An Agent is a server's half of a policy: it reports the server's load, or
// lists it as idle. It is not safe for concurrent use. Time is as for a Router.
type Agent struct {
	// The fields that every request touches come first, to share a cache line.
	inFlight int
	watched  bool
	traits   traits
	byID     []*peer // nil where removed
	peers    []*peer

	config      Config
	parallelism int
	rng         *rand.Rand
	send        func(DispatcherID, Message)
	// probe, if set, gives a dispatcher's surplus exactly.
	probe func(DispatcherID) int
	// Each of these is nil unless the policy uses it.
	*lister
	sizes *sizeBook
}

// peer is what an Agent knows of a dispatcher.
type peer struct {
	id DispatcherID
	// told is the load last reported to it.
	inFlight, told, backlog int32
	heardAt                 time.Duration
	interest                interest
	toldStanding            uint64
}

// A Visit is a request's stay at a server. It must be passed to Finish exactly once.
type Visit struct {
	from *peer
}

// NewAgent returns an Agent with no dispatchers. The config must be valid. The
// Agent calls send for each message to a Router; send must not block or call back.
func NewAgent(config Config, parallelism int, rng *rand.Rand, send func(DispatcherID, Message)) *Agent {
	a := &Agent{rng: rng, send: send}
	a.Configure(0, config, parallelism)
	return a
}

// Configure changes the policy and keeps all counts.
func (a *Agent) Configure(now time.Duration, config Config, parallelism int) {
	relieved := a.relieves()
	a.config, a.traits, a.parallelism = config.WithDefaults(), traitsOf(config.Name), max(parallelism, 1)
	a.sizes = keptIf(a.traits.rule == sizeRule, a.sizes, newSizeBook)
	if a.relieves() != relieved {
		for _, p := range a.peers {
			a.announce(p)
		}
	}
	for a.lister != nil && len(a.offers) > 0 &&
		(!a.traits.usesListings || len(a.offers) > a.parallelism || a.inFlight+len(a.offers) > a.parallelism+a.config.Threshold) {
		a.withdraw(len(a.offers) - 1)
	}
	a.lister = keptIf(a.traits.usesListings, a.lister, func() *lister {
		// A random first serial keeps a restarted Agent from taking an old stamp for a new one.
		return &lister{serial: a.rng.Uint32(), patience: leastPatience}
	})
	if a.traits.usesListings {
		a.list(now, nil)
	}
	a.report()
}

// Idealize makes the Agent behave as in the published model of JIQ: it reads
// each Router's Surplus through probe, at no cost, and never moves a listing.
// Only a simulation can offer that.
func (a *Agent) Idealize(probe func(DispatcherID) int) {
	a.probe = probe
}

// Add records a newly opened control stream. The Agent may send on it before
// Add returns. A reconnection is a Remove and an Add.
func (a *Agent) Add(now time.Duration) DispatcherID {
	id := len(a.byID)
	if len(a.peers) < id {
		id = slices.Index(a.byID, nil)
	} else {
		a.byID = append(a.byID, nil)
	}
	p := &peer{id: DispatcherID(id), heardAt: now}
	a.byID[id] = p
	a.peers = append(a.peers, p)
	if a.relieves() {
		a.announce(p)
	}
	if a.traits.usesListings {
		a.shareWith(now, p)
		a.list(now, nil)
	}
	a.reportTo(p)
	return p.id
}

// Remove records that a control stream has closed, and lists again elsewhere what was listed there.
func (a *Agent) Remove(now time.Duration, id DispatcherID) {
	p := a.byID[id]
	a.byID[id] = nil
	a.peers = slices.DeleteFunc(a.peers, func(other *peer) bool { return other == p })
	if p.interest != 0 {
		a.setInterest(p, 0)
	}
	if a.traits.usesListings {
		a.forget(p)
		a.list(now, nil)
	}
}

// Keeps reports whether a server that is also a dispatcher should keep a new
// request, without a Pick: it has room, and the policy doesn't tie requests to servers.
func (a *Agent) Keeps() bool {
	return a.inFlight < a.parallelism && a.traits.rule != sizeRule && a.traits.rule != localityRule
}

// Arrive counts a request in.
func (a *Agent) Arrive(now time.Duration, from DispatcherID, stamp Stamp) Visit {
	a.inFlight++
	var p *peer
	if from >= 0 && int(from) < len(a.byID) {
		p = a.byID[from]
	}
	if p != nil {
		p.inFlight++
	}
	if a.traits.usesListings {
		a.redeem(now, p, stamp)
	}
	a.report()
	return Visit{from: p}
}

// Finish counts a request out, however it ended.
func (a *Agent) Finish(now time.Duration, visit Visit) {
	a.inFlight--
	if visit.from != nil {
		visit.from.inFlight--
	}
	if a.traits.usesListings {
		a.list(now, visit.from)
	}
	a.report()
}

// Receive takes a message from a dispatcher's Router.
func (a *Agent) Receive(now time.Duration, from DispatcherID, m Message) {
	switch {
	case m.kind == watchMessage:
		a.setInterest(a.byID[from], interest(m.value))
	case !a.traits.usesListings:
	case m.kind == returnMessage:
		a.reoffer(now, a.byID[from], uint32(m.value))
	case m.kind == backlogMessage:
		a.relieve(now, a.byID[from], m.value)
	}
}

// Tick lets the Agent act on the passing of time. See TickInterval.
func (a *Agent) Tick(now time.Duration) {
	if a.traits.usesListings {
		a.moveStranded(now)
	}
}

// report tells each dispatcher of a change in the load that it cannot see for itself.
func (a *Agent) report() {
	if !a.traits.usesLoads && !a.watched {
		return
	}
	for _, p := range a.peers {
		a.reportTo(p)
	}
}

func (a *Agent) reportTo(p *peer) {
	if others := int32(a.inFlight) - p.inFlight; others != p.told && (a.traits.usesLoads || p.interest&watching != 0) {
		p.told = others
		a.send(p.id, Message{kind: loadMessage, value: uint64(others)})
	}
}
