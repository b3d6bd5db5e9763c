package policy

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// ServerID names a server within one Router. IDs count up from 0 and are used
// again after Remove, so a caller can index a slice with them.
type ServerID int

// Server describes a server to a Router.
type Server struct {
	// Name must be the same at every dispatcher: policies that divide the work among servers order them by it.
	Name string
	// Speed is relative to the other servers. Zero means 1.
	Speed float64
}

// maxLevel bounds the load that tells servers apart, and so the time that one message can take.
const maxLevel = 1 << 16

type server struct {
	queuePlace
	// outstanding counts this dispatcher's requests, and others the rest, as last reported.
	outstanding, others int32
	// tier is nil unless the server can be picked.
	tier      *tier
	id        ServerID
	available bool
	full      bool
	// informed says that it has answered the Router's interest, and othersStand what it last said of the other queues.
	informed, othersStand bool
	// relieves says that its Agent runs the wait fallback.
	relieves bool
	listings []*listing
	work     *workModel
	nameHash uint64
	// Of the outstanding, overlooked take no room, and taken count in the Router's.
	overlooked, taken int32
	pacing
	Server
}

// A tier holds the available servers of one speed, or all of them under a policy that ignores speed.
type tier struct {
	bucketQueue
	idle  idleQueue
	speed float64
}

// Add makes a server known and available.
func (r *Router) Add(now time.Duration, description Server) ServerID {
	s := &server{id: ServerID(len(r.servers)), Server: description}
	s.Speed = saneSpeed(s.Speed)
	if last := len(r.freeIDs) - 1; last >= 0 {
		s.id, r.freeIDs = r.freeIDs[last], r.freeIDs[:last]
		r.servers[s.id] = s
	} else {
		r.servers = append(r.servers, s)
	}
	s.nameHash = hashName(s.Name, s.id)
	r.SetAvailable(now, s.id, true)
	return s.id
}

// Remove forgets a server. Its Tickets may still be passed to Done, but its ID must not be used again.
func (r *Router) Remove(id ServerID) {
	r.Disconnect(id)
	r.SetAvailable(0, id, false)
	r.servers[id] = nil
	r.freeIDs = append(r.freeIDs, id)
	r.tiers = slices.DeleteFunc(r.tiers, func(c *tier) bool { return len(c.order) == 0 })
}

// SetAvailable says whether a server may be picked. One that is draining or
// ejected is not, but keeps its counts and listings for its return, when it warms up again.
func (r *Router) SetAvailable(now time.Duration, id ServerID, available bool) {
	s := r.servers[id]
	if s.available == available {
		return
	}
	s.available = available
	r.serversChanged()
	r.checkRoom(s)
	if available {
		s.readyAt = now
		r.available, r.others = r.available+1, r.others+s.others
		r.enter(s)
	} else {
		r.available, r.others = r.available-1, r.others-s.others
		r.leave(s)
	}
}

func (r *Router) serversChanged() {
	if r.partition != nil {
		r.partition.owners = r.partition.owners[:0]
	}
	r.ramp.warming = r.ramp.warming || r.config.WarmUp > 0
	r.ramp.stale = r.ramp.warming
}

// SetSpeed changes a server's speed.
func (r *Router) SetSpeed(id ServerID, speed float64) {
	r.servers[id].Speed = saneSpeed(speed)
	r.regroup()
}

// Disconnect forgets what a server said on a control stream that has closed.
// Its Agent says it all again on the next.
func (r *Router) Disconnect(id ServerID) {
	s := r.servers[id]
	for len(s.listings) > 0 {
		r.dropListing(s, s.listings[0].serial)
	}
	s.relieves, s.informed = false, false
	r.setStandingAt(s, false)
	r.setOthers(s, 0)
}

func saneSpeed(speed float64) float64 {
	if speed > 0 && speed <= math.MaxFloat64 {
		return speed
	}
	return 1
}

// enter lets an available server be picked.
func (r *Router) enter(s *server) {
	if s.tier != nil || !s.available || s.resting || s.full {
		return
	}
	s.work = keptIf(r.traits.usesWork, s.work, func() *workModel { return new(workModel) })
	s.tier = r.tierFor(s)
	s.tier.insert(s, r.levelOf(s))
	for _, l := range s.listings {
		s.tier.idle.push(l)
	}
	r.listed += len(s.listings)
	r.pickable++
}

func (r *Router) leave(s *server) {
	if s.tier == nil {
		return
	}
	for _, l := range s.listings {
		s.tier.idle.unlink(l)
	}
	r.listed -= len(s.listings)
	r.pickable--
	s.tier.remove(s)
	s.tier = nil
}

func (r *Router) tierFor(s *server) *tier {
	speed := 1.0
	if r.traits.usesSpeed {
		speed = s.Speed
	}
	i, found := slices.BinarySearchFunc(r.tiers, speed, func(c *tier, speed float64) int {
		return cmp.Compare(speed, c.speed)
	})
	if !found {
		r.tiers = slices.Insert(r.tiers, i, &tier{speed: speed})
	}
	return r.tiers[i]
}

// regroup rebuilds the tiers after a change in what they depend on.
func (r *Router) regroup() {
	r.tiers, r.listed, r.pickable = nil, 0, 0
	r.serversChanged()
	for _, s := range r.servers {
		if s != nil {
			s.tier = nil
			r.enter(s)
		}
	}
}

// levelOf is the load by which the policy compares a server. Under JSQ the
// server reports only other dispatchers' requests, so that this dispatcher's
// own count at once, and a send that fails leaves nothing to repair.
func (r *Router) levelOf(s *server) int32 {
	if r.traits.usesLoads {
		return min(s.outstanding+s.others, maxLevel)
	}
	return min(s.outstanding, maxLevel)
}

func (r *Router) rank(s *server) {
	if s.tier != nil {
		s.tier.move(s, r.levelOf(s))
	}
}
