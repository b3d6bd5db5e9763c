package policy

import (
	"slices"
	"time"
)

// This file is JIQ at the server.
//
// The published model has a server read the idle queues of several dispatchers
// for nothing. Lengths carried on requests are no substitute: they are a service
// time old, and a busy farm's queues turn over many times in that. So a live
// Agent makes its choices one after another. It lists with the dispatcher whose
// request has just ended, which keeps each dispatcher's supply in step with its
// traffic; a Router with listings to spare hands the listing back, and the Agent
// tries another.

// An offer is an Agent's record of a listing.
type offer struct {
	to     *peer
	serial uint32
	// choices is how many more dispatchers it may be offered to.
	choices int32
	since   time.Duration
}

// lister is the state that only JIQ needs.
type lister struct {
	offers []offer // oldest first
	serial uint32
	// senders holds those of the latest requests. A draw from it follows the traffic, and passes over a quiet dispatcher.
	senders [16]*peer
	// A listing is stranded when its dispatcher has been quiet for patience. None moves before nextMove.
	patience, nextMove time.Duration
}

// Patience doubles while no request comes, so that an idle farm is almost silent.
const (
	leastPatience = time.Second
	mostPatience  = time.Minute
)

// list offers the slots that are free, or within the threshold of being so.
func (a *Agent) list(now time.Duration, finished *peer) {
	for len(a.offers) < a.parallelism && len(a.peers) > 0 && a.inFlight+len(a.offers) < a.parallelism+a.config.Threshold {
		switch {
		case len(a.peers) == 1:
			a.offerTo(now, a.peers[0], 0)
		case a.probe != nil:
			a.offerTo(now, a.shortestIdleQueue(), 0)
		case a.config.Choices == 1:
			a.offerTo(now, a.likelySender(nil), 0)
		case finished != nil && a.byID[finished.id] == finished:
			a.offerTo(now, finished, a.config.Choices-1)
		default:
			a.offerTo(now, a.likelySender(nil), a.config.Choices-1)
		}
		finished = nil
	}
}

// offerTo lists with p, unless some dispatcher is known to hold requests: then with the one that holds most.
func (a *Agent) offerTo(now time.Duration, p *peer, choices int) {
	kind := listMessage
	if needy := a.longestBacklog(); needy != nil {
		p, kind = needy, relieveMessage
		p.backlog--
	} else if choices > 0 && a.hasSenderBesides(p) {
		kind = proposeMessage
		choices--
	}
	if a.serial++; a.serial == 0 {
		a.serial++
	}
	a.offers = append(a.offers, offer{to: p, serial: a.serial, choices: int32(choices), since: now})
	a.send(p.id, Message{kind: kind, value: uint64(a.serial)})
}

func (a *Agent) withdraw(i int) {
	o := a.offers[i]
	a.offers = slices.Delete(a.offers, i, i+1)
	a.send(o.to.id, Message{kind: withdrawMessage, value: uint64(o.serial)})
}

// closeOffer reports false if there is no such offer: messages and requests can cross.
func (a *Agent) closeOffer(serial uint32) (offer, bool) {
	for i, o := range a.offers {
		if o.serial == serial {
			a.offers = slices.Delete(a.offers, i, i+1)
			return o, true
		}
	}
	return offer{}, false
}

// shortestIdleQueue is the published rule: the best of several draws with replacement.
func (a *Agent) shortestIdleQueue() *peer {
	var best *peer
	least := 0
	for range a.config.Choices {
		p := a.peers[a.rng.IntN(len(a.peers))]
		if surplus := a.probe(p.id); best == nil || surplus < least {
			best, least = p, surplus
		}
	}
	return best
}

func (a *Agent) relieves() bool { return a.config.Fallback == FallbackWait }

func (a *Agent) announce(p *peer) {
	m := Message{kind: relievesMessage}
	if a.relieves() {
		m.value = 1
	}
	a.send(p.id, m)
}

func (a *Agent) longestBacklog() *peer {
	if !a.relieves() || len(a.peers) == 1 {
		return nil
	}
	var neediest *peer
	start := a.rng.IntN(len(a.peers))
	for i := range a.peers {
		if p := a.peers[(start+i)%len(a.peers)]; p.backlog > 0 && (neediest == nil || p.backlog > neediest.backlog) {
			neediest = p
		}
	}
	return neediest
}

func (a *Agent) hasSenderBesides(p *peer) bool {
	return slices.ContainsFunc(a.senders[:], func(sender *peer) bool { return sender != nil && sender != p })
}

// likelySender draws from the recent senders, or failing that from all dispatchers. It avoids one if it can.
func (a *Agent) likelySender(avoid *peer) *peer {
	start := a.rng.IntN(len(a.senders))
	for i := range a.senders {
		if p := a.senders[(start+i)%len(a.senders)]; p != nil && p != avoid {
			return p
		}
	}
	i := a.rng.IntN(len(a.peers))
	if a.peers[i] == avoid {
		i = (i + 1) % len(a.peers)
	}
	return a.peers[i]
}

// redeem learns from a request, and closes the offer that it used.
func (a *Agent) redeem(now time.Duration, from *peer, stamp Stamp) {
	_, listed := a.closeOffer(stamp.listing)
	if a.probe != nil {
		return
	}
	if from != nil {
		from.backlog, from.heardAt = int32(min(stamp.backlog, maxLevel)), now
		a.senders[a.rng.IntN(len(a.senders))] = from
	}
	a.patience = leastPatience
	if !listed && len(a.offers) > 0 {
		// The sender had no listing, and has taken the slot that another has left unused the longest.
		a.withdraw(0)
	}
}

// reoffer finds another dispatcher for a listing that was handed back.
func (a *Agent) reoffer(now time.Duration, from *peer, serial uint32) {
	from.backlog = 0
	if o, open := a.closeOffer(serial); open {
		a.offerTo(now, a.likelySender(from), int(o.choices))
	}
}

// relieve moves a listing to a dispatcher that has begun to hold a request.
func (a *Agent) relieve(now time.Duration, from *peer, backlog uint64) {
	from.backlog = int32(min(backlog, maxLevel))
	if i := slices.IndexFunc(a.offers, func(o offer) bool { return o.to != from }); i >= 0 {
		a.withdraw(i)
		a.offerTo(now, from, 0)
	}
}

// shareWith gives a new dispatcher its share of the listings.
func (a *Agent) shareWith(now time.Duration, p *peer) {
	for i := range slices.Backward(a.offers) {
		if a.rng.IntN(len(a.peers)) == 0 {
			a.withdraw(i)
			a.offerTo(now, p, 0)
		}
	}
}

// forget drops what was listed with a dispatcher that has gone.
func (a *Agent) forget(p *peer) {
	a.offers = slices.DeleteFunc(a.offers, func(o offer) bool { return o.to == p })
	for i, sender := range a.senders {
		if sender == p {
			a.senders[i] = nil
		}
	}
}

// moveStranded moves a listing from a quiet dispatcher. That also replaces one
// that was spent on a request that never arrived.
func (a *Agent) moveStranded(now time.Duration) {
	if a.probe != nil || now < a.nextMove {
		return
	}
	i := slices.IndexFunc(a.offers, func(o offer) bool { return now-max(o.since, o.to.heardAt) > a.patience })
	if i < 0 {
		return
	}
	quiet := a.offers[i].to
	a.withdraw(i)
	a.offerTo(now, a.likelySender(quiet), 0)
	a.nextMove, a.patience = now+a.patience, min(2*a.patience, mostPatience)
}
