package proxy

import (
	"cmp"
	"time"
)

const (
	// defaultGrace is for a process that has not been told when it will be killed.
	defaultGrace = 5 * time.Minute
	// graceMargin is for the Farewell, and for the time that the signal took.
	graceMargin = 2 * Farewell
)

// Grace is how long a process may take to stop. Zero stands for the default.
type Grace time.Duration

// Period is the grace period, given the request timeout.
func (g Grace) Period(timeout time.Duration) time.Duration {
	return cmp.Or(time.Duration(g), max(defaultGrace, timeout+2*graceMargin))
}

// Stop is the timetable of a drain or a stop.
type Stop struct {
	// Subscriptions is when those are ended, since they would never end by themselves.
	Subscriptions time.Time
	// Deadline is when work is.
	Deadline time.Time
}

// Stop returns the timetable for one that began at some time.
func (g Grace) Stop(began time.Time, timeout time.Duration) Stop {
	period := g.Period(timeout)
	period -= min(graceMargin, period/2)
	return Stop{Subscriptions: began.Add(min(timeout, period)), Deadline: began.Add(period)}
}

// Await says whether done is closed by the deadline. Meanwhile it has subscriptions ended, again and again, since
// a gRPC call shows that it is one only with time.
func (s Stop) Await(done <-chan struct{}, endSubscriptions func(deadline time.Time)) bool {
	for next := s.Subscriptions; !closedWithin(done, time.Until(next)); {
		if !time.Now().Before(s.Deadline) {
			return false
		}
		endSubscriptions(s.Deadline)
		next = time.Now().Add(min(grpcStreamAfter, time.Until(s.Deadline)))
	}
	return true
}
