package estimate

import (
	"cmp"
	"math"
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// serverTracker fits both a plain server and a profile to one pool, and chooses between them.
type serverTracker struct {
	profile  profileTracker
	limit    limitTracker
	collapse collapseTracker
	// curved says that the servers are not plain. A release seldom changes that, so wasCurved stands in for the first proof.
	curved, wasCurved bool

	// described is kept while its sources stay, since a profile's identity tells the planner that nothing has changed.
	described Service
	sources   sources
}

type sources struct {
	profile *predictor.Profile
	limit   int
	speed   float64
}

func (t *serverTracker) resume(service Service, speed float64) {
	if t.curved = service.Profile != nil; t.curved {
		t.profile.resume(service.Profile.Faster(speed))
	}
}

// add is told the plain fit, and whether the order of completions has shown a fixed pool of workers.
func (t *serverTracker) add(round curve, services []telemetry.Service, elapsed time.Duration, plain Service, workers bool) {
	dispersion := max(plain.Sizes.SCV(), 1)
	if !t.profile.add(round, services, elapsed, dispersion) {
		return
	}
	rows, _ := splitBacklog(t.profile.rows)
	parallelism := max(plain.Parallelism, 1)
	// In a short look the long requests have yet to end, which makes a light load seem faster than it is.
	fewestStays := 40.0
	if t.wasCurved {
		fewestStays = 10
	}
	if t.profile.older == nil && t.profile.age.Seconds() < fewestStays*rows[0].meanStay() {
		return
	}
	// A line of unlike sizes bends the rates of a plain server too.
	if beatsServiceTime(rows, parallelism, rows[0].times.Variability()) || !workers && (t.wasCurved || bends(rows, dispersion, 1)) {
		t.curved, t.wasCurved = true, false
	} else if t.curved && showsKnee(rows, parallelism, dispersion) && !bends(rows, dispersion, 0) {
		t.curved = false
	}
}

// watchCollapse looks for the number in flight beyond which a server collapses.
func (t *serverTracker) watchCollapse(round curve, elapsed time.Duration, service Service) {
	if proven := t.collapse.add(round, elapsed, service); proven > 0 {
		t.limit.set(proven, limitLife)
		// What was measured in the collapse won't happen again.
		t.profile, t.curved = profileTracker{}, false
	}
}

// service puts the plain fit, the profile and the limit together. The profile is of a pool that has the given speed.
func (t *serverTracker) service(plain Service, speed float64, terms Terms) Service {
	service := plain
	service.Limit = cmp.Or(t.collapse.trying, t.limit.limit)
	limit := service.Limit
	if terms.MaxConcurrency > 0 {
		limit = min(cmp.Or(limit, math.MaxInt), terms.MaxConcurrency)
	}
	measured := t.profile.profile
	if measured == nil || !t.curved && !terms.FirstByte {
		return service.limitedTo(limit)
	}
	if now := (sources{measured, limit, speed}); now != t.sources {
		profile := measured.Faster(1 / speed)
		profile.Limit = min(limit, predictor.MaxParallelism)
		t.sources, t.described = now, plain
		t.described.describe(profile, terms.FirstByte)
	}
	d := t.described
	service.Time, service.Parallelism, service.Discipline = d.Time, d.Parallelism, d.Discipline
	service.Profile, service.Sizes, service.SizeBuckets = d.Profile, d.Sizes, d.SizeBuckets
	service.Error = math.Sqrt(max(d.Sizes.SCV(), leastVariability) / max(total(t.profile.rows).completions, t.profile.grounds, rowCompletions))
	service.Settled, service.Probe = false, probe(d.Profile, d.Parallelism, terms.Target)
	service.Unbounded = service.Probe > 0
	return service
}

// limitedTo makes a limit the parallelism of a plain server that has reached it at full speed.
func (s Service) limitedTo(limit int) Service {
	if limit == 0 {
		return s
	}
	if s.Probe = min(s.Probe, limit); s.Parallelism >= limit {
		s.Parallelism, s.Discipline, s.Settled, s.Unbounded, s.Probe = limit, predictor.FCFS, true, false, 0
	}
	return s
}

// probe is the number in flight that would show more of a profile, or 0. It goes half as far
// again as has been seen, and at least to the knee, while that could add capacity and isn't far beyond the target.
func probe(p *predictor.Profile, knee int, target predictor.Target) int {
	const (
		// The curve has flattened if half of the requests give this much of the capacity.
		flat = 0.93
		// If the server has no more to give, its requests may take this much of the target for as long as that takes to see.
		slowest = 1.25
	)
	top := frontier(p)
	seconds := top.Mean
	if share, isPercentile := target.Statistic.Probability(); isPercentile || p.FirstByte {
		seconds = quantile(top, cmp.Or(share, 0.5))
	}
	inFlight := float64(top.InFlight)
	probe := int(min(max(1.5*inFlight, inFlight+1, float64(knee)), inFlight*slowest*target.ResponseTime.Seconds()/seconds, float64(cmp.Or(p.Limit, math.MaxInt32))))
	if probe <= top.InFlight || p.Rate(top.InFlight/2) >= flat*p.Capacity() {
		return 0
	}
	return probe
}

// Unloaded is the target's statistic, in seconds, of the requests that found their server lightly loaded:
// alone, or with a quarter of its parallelism in use, since that may itself be overstated by queueing. It is 0 if too few have.
func (e *Estimator) Unloaded() float64 {
	rows := e.service.server.profile.rows
	if len(rows) == 0 || math.Round(rows[0].inFlight()) > max(float64(e.Service().Parallelism)/4, 1) {
		return 0
	}
	// A request that finds a shared server empty is still slowed by a flood that follows it. The completion rate isn't.
	if rows[0].meanStay() > 2*rows[0].inFlight()/rows[0].rate() {
		return 0
	}
	if share, isPercentile := e.terms.Target.Statistic.Probability(); isPercentile || e.terms.FirstByte {
		return rows[0].times.Quantile(cmp.Or(share, 0.5))
	}
	return rows[0].meanStay()
}
