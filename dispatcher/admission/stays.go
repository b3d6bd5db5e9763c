package admission

import "time"

const (
	// medianStep is how far one request moves a running median.
	medianStep = 1.1
	// The mean stay is over meanMemory requests, which chance moves by some 5%.
	meanMemory = 200
	// drift is the share a second by which the stay with no queue may rise unproven. An overload's grows faster.
	drift = 0.02
	// A client that has waited longer than longestPatience is more likely in a long poll than in a queue.
	longestPatience = 10 * time.Second
	// A request takes room for leaseStays stays, and at least leastLease.
	leaseStays = 10
	leastLease = time.Second
	// Clients are leaving once fewestLeavers more have than leavingShare of those served. The count stops at mostLeavers, to fade soon.
	leavingShare               = 0.05
	fewestLeavers, mostLeavers = 4, 8
)

// stays is what a Gate knows of the time that requests take, and that their clients will wait.
type stays struct {
	// typical is the running median of the stays at servers, which long polls and long tails don't move.
	typical time.Duration
	served  int
	// mean is the recent mean stay, and base what it would be with no queue, in seconds.
	mean, base float64
	// patience is the running median of the times after which clients left.
	patience time.Duration
	leavers  float64
	// unanswered is how many have left since the last reply.
	unanswered int
}

func towards(median, sample time.Duration) time.Duration {
	switch {
	case median == 0:
		return sample
	case sample > median:
		return min(time.Duration(float64(median)*medianStep)+1, sample)
	}
	return max(time.Duration(float64(median)/medianStep), sample)
}

func (s *stays) noteServed(stay time.Duration, seconds float64) {
	s.typical = towards(s.typical, stay)
	s.served = min(s.served+1, meanMemory)
	if s.mean += (seconds - s.mean) / float64(s.served); s.served <= fewestEnds {
		s.base = s.mean
	}
	s.leavers, s.unanswered = max(s.leavers-leavingShare, 0), 0
}

func (s *stays) knowsStay() bool { return s.served >= fewestEnds }

func (s *stays) noteLeaving(waited time.Duration) {
	if !s.tellsOfQueue(waited) {
		return
	}
	if s.unanswered++; s.leavers == 0 {
		s.patience = 0
	}
	s.patience, s.leavers = towards(s.patience, waited), min(s.leavers+1, mostLeavers)
}

// tellsOfQueue sets aside the clients that would have left an idle farm too.
func (s *stays) tellsOfQueue(waited time.Duration) bool {
	return waited.Seconds() > min(gain*s.base, 0.75*s.typical.Seconds()) && waited <= max(longestPatience, leaseStays*s.typical)
}

func (s *stays) clientsLeave() bool { return s.leavers >= fewestLeavers }

func (s *stays) lease() time.Duration {
	lease := max(leastLease, leaseStays*s.typical)
	if s.clientsLeave() {
		return max(lease, 2*s.patience)
	}
	return lease
}

// learnBase follows the mean stay. A longer one may have a queue in it, unless the servers are known to have had room.
func (s *stays) learnBase(uncrowded bool, elapsed time.Duration) {
	if s.base = min(s.mean, s.base*(1+drift*elapsed.Seconds())); uncrowded {
		s.base = s.mean
	}
}
