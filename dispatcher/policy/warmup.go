package policy

import (
	"slices"
	"time"
)

const (
	// coldWeight is a server's weight when it becomes available. It rises linearly to 1.
	coldWeight = 0.1
	// A server is paced only below this share of the mean weight, so servers that start together are left alone.
	pacedBelow = 0.9
)

// ramp caps a cold server's share of a Router's picks, under any policy, by
// resting it between them. A weight in the policy's comparison would not do: an
// idle server wins against busy ones at any weight.
type ramp struct {
	// warming says that some server may be cold, and stale that the gaps need working out.
	warming, stale bool
	picks          float64
	resting        []*server
}

// pacing is a server's part of the ramp.
type pacing struct {
	readyAt time.Duration
	// gap is the number of picks for each of this server's, or 0 if it is not paced. Its next is due at pick due.
	gap, due float64
	resting  bool
}

func (r *Router) weightOf(now time.Duration, s *server) float64 {
	if age := now - s.readyAt; age < r.config.WarmUp {
		return coldWeight + (1-coldWeight)*float64(age)/float64(r.config.WarmUp)
	}
	return 1
}

func (r *Router) reweigh(now time.Duration) {
	var weighted, capacity float64
	for _, s := range r.servers {
		if s != nil && s.available {
			weighted += s.Speed * r.weightOf(now, s)
			capacity += s.Speed
		}
	}
	for _, s := range r.servers {
		if s == nil {
			continue
		}
		s.gap = 0
		if weight := r.weightOf(now, s); s.available && weight*capacity < pacedBelow*weighted {
			s.gap = weighted / (s.Speed * weight)
		}
	}
	r.ramp.warming, r.ramp.stale = weighted < capacity, false
}

// wake returns to service the servers whose rest is over, or all of them if there is no other choice.
func (r *Router) wake(now time.Duration, avoided int) {
	if r.ramp.stale {
		r.reweigh(now)
	}
	needed := r.pickable <= avoided
	r.ramp.resting = slices.DeleteFunc(r.ramp.resting, func(s *server) bool {
		if s.resting = !needed && s.gap > 0 && s.due > r.ramp.picks; !s.resting {
			s.due = min(s.due, r.ramp.picks)
			r.enter(s)
		}
		return !s.resting
	})
}

// pace counts a pick of s.
func (r *Router) pace(s *server) {
	r.ramp.picks++
	if s.gap == 0 {
		return
	}
	// One unused turn is kept, or a policy that chooses at random would give s too little.
	s.due = max(s.due+s.gap, r.ramp.picks)
	if s.due > r.ramp.picks {
		s.resting = true
		r.ramp.resting = append(r.ramp.resting, s)
		r.leave(s)
	}
}
