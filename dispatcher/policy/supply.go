package policy

import "time"

// This file is JIQ at the dispatcher.

const (
	// A Router hands listings back only while its messages stay within this many a request.
	messageBudget     = 1.25
	waitMessageBudget = 4
	// Unspent messages carry over up to this number.
	mostCredit = 32
	// With full credit a Router hands back any second listing. As credit runs out
	// it keeps up to this many more, so messages go where the surplus is greatest.
	mostReserve = 4
	// serversAsked is how many servers hear of each request that is held.
	serversAsked = 2
	// patienceFactor is the default of Config.MaxWait, in mean stays at a server.
	patienceFactor = 10
)

// supply is what a Router knows of how its listings meet its needs.
type supply struct {
	listed, backlog int
	spare           *listing
	// credit is the messages that it may still spend.
	credit float64
	// stay is the nanoseconds that a request spends at a server.
	stay average
}

// idleServer returns nil to have the request wait.
func (r *Router) idleServer(waited time.Duration, stamp *Stamp) *server {
	var s *server
	switch {
	case r.listed > 0:
		s, stamp.listing = r.takeListing()
	case r.config.Fallback == FallbackRandom:
		s = r.anyServer()
	default:
		// A server with no control stream will never list, so the dispatcher's own count must tell when it has room.
		s = r.shortest()
		if waited < r.Patience() && (s.relieves || int(s.outstanding) >= r.parallelism) {
			return nil
		}
	}
	// A caller that holds requests is picking for the oldest, which still counts in its backlog.
	stamp.backlog = uint32(max(r.backlog-1, 0))
	if r.config.Fallback == FallbackWait {
		r.spend(-waitMessageBudget)
	} else {
		r.spend(-messageBudget)
	}
	return s
}

func (r *Router) spend(messages float64) {
	r.credit = min(max(r.credit-messages, -mostCredit), mostCredit)
}

// consider keeps a listing, or hands it back for a dispatcher that needs it more.
func (r *Router) consider(s *server, m Message) {
	r.spend(1)
	surplus := float64(r.Surplus())
	spare := r.credit >= 2 && surplus > 0.5+mostReserve*(1-r.credit/mostCredit)
	if m.kind == relieveMessage && surplus >= 0 || m.kind == proposeMessage && spare {
		r.spend(1)
		r.send(s.id, Message{kind: returnMessage, value: m.value})
		return
	}
	r.addListing(s, uint32(m.value))
}

// SetBacklog says how many requests the dispatcher now holds.
func (r *Router) SetBacklog(_ time.Duration, held int) {
	grown := held > r.backlog
	if r.backlog = held; grown {
		r.askForListings()
	}
}

// askForListings tells the backlog to servers that this dispatcher has least to
// do with. One that is idle moves its listing here, and a busy one remembers.
func (r *Router) askForListings() {
	if r.backlog == 0 || r.pickable == 0 || r.config.Fallback != FallbackWait {
		return
	}
	first := r.shortest()
	order := first.tier.order
	candidates := max(len(first.tier.lowest()), min(serversAsked, len(order)))
	for i := range min(serversAsked, candidates) {
		r.spend(1)
		r.send(order[(int(first.index)+i)%candidates].id, Message{kind: backlogMessage, value: uint64(r.backlog)})
	}
}

// Patience is the longest that the policy holds a request while a server is available. It can change with each Done.
func (r *Router) Patience() time.Duration {
	switch {
	case r.config.Fallback != FallbackWait:
		return 0
	case r.config.MaxWait > 0:
		return r.config.MaxWait
	case r.stay.count == 0:
		return time.Second
	default:
		return time.Duration(patienceFactor * r.stay.value)
	}
}

// Surplus is the length of the idle queue, less the requests held.
func (r *Router) Surplus() int {
	return r.listed - r.backlog
}
