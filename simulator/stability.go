package simulator

import (
	"math"
	"slices"
)

// A stable queue stays within the spread of a random walk, which grows as the
// square root of its arrivals. An unstable one grows in proportion to them.

// maxInFlight bounds memory, whatever the farm.
const maxInFlight = 4_000_000

// holdLimit is the most requests that a stable farm could hold after so many arrivals.
// It is wide, because it applies at every moment of a run.
func (x *experiment) holdLimit(arrivals int64) int {
	walk := 30 * math.Sqrt(float64(arrivals)*x.spread*float64(x.Servers))
	return int(min(float64(x.Servers)*x.usualLength()+x.surge()+walk, maxInFlight))
}

func (x *experiment) usualLength() float64 {
	// The fastest server has at most its speed's share of the waits.
	waits := x.Rate * x.WaitTime.Seconds() * x.Load() / x.Demand() * slices.Max(x.speeds())
	return 20 + 2*(float64(x.slots())+waits)
}

// surge is the backlog that a stable farm can gather in the peaks of its traffic, or while a server is cold.
func (x *experiment) surge() float64 {
	return float64(x.Trace.rows()) + x.Rate*(20*x.Bursts.Length.Seconds()+x.Restarts.ColdFor.Seconds())
}

// saturated is a sharper test for a farm whose true load shows only in the run:
// a server has had no room for most of it, and far longer than chance explains.
func (x *experiment) saturated(s *station, now float64) bool {
	if x.Cache.Share == 0 && x.Restarts.Every == 0 {
		return false
	}
	since := now - s.hadRoomAt
	return s.length() > x.Parallelism && since > max(now/2, (100*x.spread*float64(x.Servers)+x.surge())/x.arrivalRate())
}

// diverged tests each queue at the end of a run, and so finds a slow server that a policy overloads.
func (e *engine) diverged(x *experiment) bool {
	const deviations = 5
	arrivals, held := 0.0, 0.0
	allowed := func(arrivals float64) float64 {
		return x.usualLength() + x.surge() + deviations*math.Sqrt(arrivals*x.spread)
	}
	for i := range e.stations {
		s := &e.stations[i]
		if float64(s.length()) > allowed(float64(s.arrivals)) {
			return true
		}
		if x.saturated(s, e.now) {
			return true
		}
		arrivals += float64(s.arrivals)
	}
	for d := range e.dispatchers {
		held += float64(e.dispatchers[d].gate.Held())
	}
	return held > allowed(arrivals)
}
