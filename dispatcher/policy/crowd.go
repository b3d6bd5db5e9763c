package policy

// This file lets overloaded dispatchers see one another, through their servers. Outside an overload it sends nothing.

// interest is what a Router tells its servers, as a set of bits.
type interest uint8

const (
	// watching asks for a server's load, whatever the policy.
	watching interest = 1 << iota
	// standing says that the dispatcher's queue stands.
	standing
)

// crowd is what a Router knows of other dispatchers.
type crowd struct {
	interest interest
	// others sums their requests at the available servers, and standingAt counts the servers that say that a queue stands.
	others     int32
	standingAt int
}

// Watch has the servers report their loads, for Others.
func (r *Router) Watch(on bool) { r.setInterest(watching, on) }

// Others counts other dispatchers' requests at the available servers. It is sure to be known only while the Router watches.
func (r *Router) Others() int { return int(r.others) }

// SetStanding tells the other dispatchers whether this one's queue stands.
func (r *Router) SetStanding(on bool) { r.setInterest(standing, on) }

// OthersStand says that another dispatcher's queue stands.
func (r *Router) OthersStand() bool { return r.standingAt > 0 }

func (r *Router) setInterest(bit interest, on bool) {
	if on == (r.interest&bit != 0) {
		return
	}
	r.interest ^= bit
	for _, s := range r.servers {
		if s != nil {
			s.informed = false
		}
	}
	r.inform()
}

// inform tells the Router's interest to the servers that have yet to answer it with their load.
func (r *Router) inform() {
	for _, s := range r.servers {
		if s != nil && s.available && !s.informed {
			r.send(s.id, Message{kind: watchMessage, value: uint64(r.interest)})
		}
	}
}

func (r *Router) setOthers(s *server, requests int32) {
	if s.available {
		r.others += requests - s.others
	}
	s.others = requests
	r.rank(s)
}

func (r *Router) setStandingAt(s *server, stands bool) {
	switch {
	case stands && !s.othersStand:
		r.standingAt++
	case !stands && s.othersStand:
		r.standingAt--
	}
	s.othersStand = stands
}

// setInterest is the Agent's side.
func (a *Agent) setInterest(from *peer, wanted interest) {
	from.interest = wanted
	if wanted&watching != 0 {
		from.told = -1 // the Router may have forgotten
	}
	a.watched = false
	stand := 0
	for _, p := range a.peers {
		a.watched = a.watched || p.interest&watching != 0
		stand += int(p.interest / standing & 1)
	}
	for _, p := range a.peers {
		if others := uint64(min(stand-int(p.interest/standing&1), 1)); others != p.toldStanding {
			p.toldStanding = others
			a.send(p.id, Message{kind: standingMessage, value: others})
		}
	}
	a.report()
}
