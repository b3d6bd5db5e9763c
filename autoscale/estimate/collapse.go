package estimate

import "time"

const (
	// A server has collapsed when, with crowded times its parallelism in flight, it completes under collapsed of what it could.
	crowded, collapsed = 3, 0.6
	// collapseCompletions is how many completions are due before either judgment. Chance then moves them by a seventh.
	collapseCompletions = 50
	// relieved is the rise in throughput that shows holding requests to help.
	relieved = 1.3
	// leastHeldAt keeps a server busy while replies and new requests cross the network.
	leastHeldAt = 4
	// retryAfter follows a limit that didn't help. It is about how long a passing fault lasts.
	retryAfter = 10 * time.Minute
)

// collapseTracker finds servers that finish less the more they hold, as when they thrash. From outside they
// look like servers whose database has slowed, so it tries a limit, and keeps that only if it helps.
type collapseTracker struct {
	// parallelism and capacity are from when the servers were last not crowded.
	parallelism int
	capacity    float64
	// crowd is what crowded servers have done of late, and held what they have done at the limit on trial.
	crowd, held band
	trying      int
	pause       time.Duration
}

// add returns a limit once it is proven. The service is that of the round's servers.
func (t *collapseTracker) add(round curve, elapsed time.Duration, service Service) (proven int) {
	t.pause -= elapsed
	if t.trying > 0 {
		return t.judge(round)
	}
	// A limit on a server whose parallelism isn't known might hide most of it.
	if service.Revision != "" && service.Settled && round.requestSeconds() < 2*round.work(max(t.parallelism, service.Parallelism)) {
		t.parallelism, t.capacity, t.crowd = service.Parallelism, float64(service.Parallelism)/service.Time.Seconds(), band{}
		return 0
	}
	t.crowd.add(round.between(crowded*t.parallelism+1, len(round)))
	// Requests that share a server are half done on average, so completions lag while they pile up.
	t.crowd.completions += max(round.gained()/2, 0)
	if due := t.crowd.seconds * t.capacity; due >= collapseCompletions {
		if t.crowd.completions < collapsed*due && t.pause <= 0 {
			t.trying, t.held = max(2*t.parallelism, leastHeldAt), band{}
		} else {
			t.crowd = band{}
		}
	}
	return 0
}

func (t *collapseTracker) judge(round curve) (proven int) {
	if t.held.add(round.between(t.parallelism, t.trying+1)); t.held.seconds*t.capacity < collapseCompletions {
		return 0
	}
	if t.held.rate() > max(relieved*t.crowd.rate(), collapsed*t.capacity) {
		proven = t.trying
	}
	t.trying, t.crowd, t.pause = 0, band{}, retryAfter
	return proven
}
