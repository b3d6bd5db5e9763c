package policy

import "math"

// bounds keeps a Router from picking servers that have enough. Package admission says how much that is.
// Only the Router's own requests count: by the servers' reports, a dispatcher with none there could be shut out for ever.
type bounds struct {
	limit int32
	// room bounds the mean over the available servers, and most, its ceiling, each one.
	room float64
	most int32
	// taken is the room in use. What a server has beyond its own keeps no other idle.
	taken     int32
	available int
}

// SetLimit has Pick give no server more than this many of the Router's requests at once. With 0, as at first, there is no limit.
func (r *Router) SetLimit(requests int) {
	r.limit = int32(min(max(requests, 0), math.MaxInt32))
	r.checkAll()
}

// SetRoom is a second limit, which leaves out the requests that are overlooked. It may be a fraction, which then holds on average.
func (r *Router) SetRoom(requests float64) {
	r.room = requests
	if most := int32(math.Ceil(min(requests, math.MaxInt32))); most != r.most {
		r.most = most
		r.checkAll()
	}
}

// Room is the most of the Router's requests that a server is given at present, or 0 if there is no bound.
func (r *Router) Room() int {
	if r.most > 0 && (r.limit == 0 || r.most < r.limit) {
		return int(r.most)
	}
	return int(r.limit)
}

// Available counts the servers that may be picked when they have room.
func (r *Router) Available() int { return r.available }

// Overlook has a request take no more room. It still counts for the policy, and against the limit.
func (r *Router) Overlook(ticket *Ticket) {
	ticket.overlooked = true
	ticket.target.overlooked++
	r.checkRoom(ticket.target)
}

func (r *Router) roomTaken() bool {
	return r.room > 0 && float64(r.taken) >= r.room*float64(r.available)
}

func (r *Router) checkAll() {
	for _, s := range r.servers {
		if s != nil {
			r.checkRoom(s)
		}
	}
}

// checkRoom hides a full server from the policy.
func (r *Router) checkRoom(s *server) {
	var taken int32
	if s.available {
		taken = min(s.outstanding-s.overlooked, r.most)
	}
	r.taken, s.taken = r.taken+taken-s.taken, taken
	if full := r.limit > 0 && s.outstanding >= r.limit || r.most > 0 && taken == r.most; full != s.full {
		if s.full = full; full {
			r.leave(s)
		} else {
			r.enter(s)
		}
	}
}
