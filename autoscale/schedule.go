package autoscale

import (
	"cmp"
	"time"
)

// Schedule is a recurring time for which a farm is sized in advance.
type Schedule struct {
	Name string
	// Begins gives the first beginning after a time, or the zero time if there is none.
	Begins interface{ Next(time.Time) time.Time }
	Length time.Duration
	// MinServers, and the Rate to expect in requests a second, may each be 0.
	MinServers int
	Rate       float64
}

// scheduled is the most that the schedules in force ask for, and the names of those that do.
type scheduled struct {
	MinServers           int
	Rate                 float64
	serverName, rateName string
}

// scheduled counts a schedule from early enough for its pods to be ready. The measured start-up may be 0.
func (g Goal) scheduled(now, startup time.Duration) (most scheduled) {
	// Until pods have been seen to start, they may need a new node.
	const unseenStartup = 4 * time.Minute
	at, lead := g.Origin.Add(now), cmp.Or(startup, unseenStartup)*5/4+time.Minute
	for _, s := range g.Schedules {
		if begins := s.Begins.Next(at.Add(-s.Length)); begins.IsZero() || begins.Sub(at) > lead {
			continue
		}
		if s.MinServers > most.MinServers {
			most.MinServers, most.serverName = s.MinServers, s.Name
		}
		if s.Rate > most.Rate {
			most.Rate, most.rateName = s.Rate, s.Name
		}
	}
	return most
}
