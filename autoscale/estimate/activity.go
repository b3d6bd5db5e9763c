package estimate

import (
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

// Activity is whether a farm has any requests at all. It goes by counts, since a sample or a rate can miss a short request.
type Activity struct {
	// Idle is how long every dispatcher has been read, has had no request, and has been prepared for a cold start.
	Idle time.Duration
	// Seen says that the latest rounds had a request.
	Seen bool
	// Read says that some round has had every dispatcher, and Unread counts the latest that lacked one.
	Read   bool
	Unread int
}

// After returns the activity once these further rounds are known.
func (a Activity) After(rounds []Round) Activity {
	a.Seen = false
	for _, round := range rounds {
		seen := slices.ContainsFunc(round.Intervals, func(r telemetry.Report) bool { return r.Arrivals > 0 || r.Active > 0 })
		unprepared := slices.ContainsFunc(round.Intervals, func(r telemetry.Report) bool { return !r.ColdStarts })
		if a.Idle += round.Elapsed; seen || unprepared || !round.Complete {
			a.Idle = 0
		}
		if a.Unread++; round.Complete {
			a.Read, a.Unread = true, 0
		}
		a.Seen = a.Seen || seen
	}
	return a
}
