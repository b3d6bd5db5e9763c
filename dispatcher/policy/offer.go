package policy

import (
	"slices"
	"time"
)

// An offer is an Agent's record of a listing.
type offer struct {
	to     *peer
	serial uint32
	since  time.Duration
}

// strandedAfter is how long a listing may lie unused before it is moved.
const strandedAfter = time.Second

func (a *Agent) maxOffers() int {
	if !a.traits.usesListings {
		return 0
	}
	return a.parallelism
}

// list offers the slots that are free, or within the threshold of being so.
func (a *Agent) list(now time.Duration) {
	for len(a.offers) < a.maxOffers() && len(a.peers) > 0 &&
		a.inFlight+len(a.offers) < a.parallelism+a.config.Threshold {
		a.offerTo(now, a.neediest())
	}
}

func (a *Agent) offerTo(now time.Duration, p *peer) {
	if a.serial++; a.serial == 0 {
		a.serial++
	}
	a.offers = append(a.offers, offer{to: p, serial: a.serial, since: now})
	p.surplus++
	a.send(p.id, Message{kind: listMessage, value: uint64(a.serial)})
}

func (a *Agent) withdraw(i int) {
	o := a.offers[i]
	a.offers = slices.Delete(a.offers, i, i+1)
	a.send(o.to.id, Message{kind: withdrawMessage, value: uint64(o.serial)})
}

// neediest draws dispatchers with replacement, and takes the one with the shortest idle queue.
func (a *Agent) neediest() *peer {
	if len(a.peers) == 1 {
		return a.peers[0]
	}
	var best *peer
	least := 0
	for range a.config.Choices {
		p := a.peers[a.rng.IntN(len(a.peers))]
		surplus := p.surplus
		if a.probe != nil {
			surplus = a.probe(p.id)
		}
		if best == nil || surplus < least {
			best, least = p, surplus
		}
	}
	return best
}

// redeem learns from a request's stamp, and closes the offer that it used.
func (a *Agent) redeem(now time.Duration, from *peer, stamp Stamp) {
	if from != nil {
		from.surplus, from.heardAt = int(stamp.surplus), now
	}
	if i := slices.IndexFunc(a.offers, func(o offer) bool { return o.serial == stamp.listing }); i >= 0 {
		a.offers = slices.Delete(a.offers, i, i+1)
	} else if a.probe == nil && len(a.offers) > 0 && a.inFlight+len(a.offers) > a.parallelism+a.config.Threshold {
		// The sender had no listing, and has taken the slot that another was not using.
		a.withdraw(0)
	}
}

// shareWith gives a new dispatcher its share of the listings.
func (a *Agent) shareWith(now time.Duration, p *peer) {
	for i := len(a.offers) - 1; i >= 0; i-- {
		if a.rng.IntN(len(a.peers)) == 0 {
			a.withdraw(i)
			a.offerTo(now, p)
		}
	}
}

// moveStranded also replaces a listing that was spent on a request that never arrived.
func (a *Agent) moveStranded(now time.Duration) {
	if a.probe == nil && len(a.offers) > 0 && now-a.offers[0].since > strandedAfter {
		a.withdraw(0)
		a.list(now)
	}
}
