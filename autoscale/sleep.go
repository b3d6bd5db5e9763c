package autoscale

import "time"

// Sleep says when a farm goes to zero servers. The zero value says never.
type Sleep struct {
	// After is how long it must have been idle, and ColdStartTimeout how long requests wait for it to wake.
	After, ColdStartTimeout time.Duration
}

// Wakefulness is whether a farm is without servers by design.
type Wakefulness int

// The states.
const (
	Awake Wakefulness = iota
	Asleep
	// Waking lasts until a server is ready, and no longer than requests wait for one.
	Waking
)

// deafRounds is how long a sleeping farm's dispatchers may go unread before it wakes, in case one holds a request.
// It outlasts the first readings of an operator that has restarted.
const deafRounds = 5

// sleeper is the part of the fifth stage that goes to zero and back.
type sleeper struct {
	state  Wakefulness
	wokeAt time.Duration
	// called says that something wants a server now.
	called bool
}

// Wake tells the next Decide that a request is held for want of a server, ahead of the measurements that would.
func (s *Scaler) Wake() { s.stabilizer.sleeper.called = true }

func (s *sleeper) follow(farm snapshot) Wakefulness {
	sleep, called := farm.goal.Sleep, s.called || farm.scheduled != scheduled{}
	s.called = false
	switch {
	case sleep.After == 0:
		s.state = Awake
	case s.state == Asleep:
		if called || farm.activity.Seen || farm.activity.Unread >= deafRounds {
			s.state, s.wokeAt = Waking, farm.now
		}
	case farm.ready.total() == 0:
		// It stays up, so that pods which can't start don't pass for a farm at rest.
		if farm.now-s.wokeAt >= sleep.ColdStartTimeout {
			s.state = Awake
		}
	// Zero would also end a rollout, and lose the old pods of one that is stuck.
	case min(farm.activity.Idle, farm.now-s.wokeAt) >= sleep.After && !called && farm.outdated == 0:
		s.state = Asleep
	default:
		s.state = Awake
	}
	return s.state
}
