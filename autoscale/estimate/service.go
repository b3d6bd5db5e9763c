package estimate

import (
	"math"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

// Service describes how a server of speed 1 works through requests.
type Service struct {
	Time time.Duration
	// Error is the standard error of a measured Time, as a share of it.
	Error       float64
	Parallelism int
	// Probe is the requests in flight at one server that would show more of the parallelism, or 0 if that is known.
	Probe int
	// Settled says that the servers have been seen beyond their parallelism often enough to be sure of it, and of the discipline.
	Settled    bool
	Discipline predictor.Discipline
	Sizes      size.Distribution
	// SizeBuckets is the histogram behind Sizes, in seconds, if they were measured.
	SizeBuckets []size.Bucket
	// Profile is set for servers that a service time and a parallelism don't describe. The figures above then follow from it.
	Profile *predictor.Profile
	// Limit is the number in flight beyond which the app refuses requests or collapses, or 0 if it has shown none.
	Limit int
	// Revision names the pod template that was measured. It is empty for a guess.
	Revision string
}

const (
	// fewestCompletions gives a service time to about a fifth: rough, but an overloaded farm can't wait for more.
	fewestCompletions = 25
	// A service time that replaces another waits for so many of itself. Until then, much of the work is in requests that haven't ended.
	settlingTimes = 6
	// leastVariability keeps requests that are all alike from making an estimate seem exact.
	leastVariability = 0.25
	// batchCompletions is the length of one batch of [evidence].
	batchCompletions = 200
	// patientBatches is how long ordinary traffic gets to show the parallelism.
	patientBatches = 8
	// patientTime is the same for thin traffic, whose batches take minutes.
	patientTime = 2 * time.Minute
)

type serviceTracker struct {
	pools []*pool
	// estimate is of a plain server.
	estimate Service
	server   serverTracker

	evidence evidence
	batches  int
	age      time.Duration
	// warming says that many servers are new, and proven that the parallelism had shown its limit before that.
	// Seasoned says that some have been seen to the end of their warm-up.
	warming, proven, seasoned bool
	// sample is of the pool sampled, which is nil until some pool has served.
	sample  sample
	sampled *pool
	// workers is the parallelism that the order of completions has shown, or 0.
	workers int
	// bounded says that a much higher parallelism is ruled out, and overtakable that the order of completions has been well tried at this one.
	bounded, overtakable bool
}

// follow starts afresh if no pool is left of those that were measured.
func (t *serviceTracker) follow(templates []Template, known Service) {
	if slices.EqualFunc(t.pools, templates, func(p *pool, template Template) bool { return p.Template == template }) {
		return
	}
	pools, kept := make([]*pool, len(templates)), false
	for i, template := range templates {
		pools[i] = newPool(template)
		for _, old := range t.pools {
			if old.Template == template {
				pools[i], kept = old, true
			} else if old.Pool == template.Pool && old.Speed == template.Speed && pools[i] != old {
				// A release seldom changes how the pools compare.
				pools[i].speed = old.speed
			}
		}
	}
	if !kept {
		t.estimate.Settled = t.estimate.Settled && slices.ContainsFunc(templates, func(x Template) bool { return x.Revision == t.estimate.Revision })
		*t = serviceTracker{estimate: t.estimate, overtakable: t.estimate.Settled}
		if at := slices.IndexFunc(pools, func(p *pool) bool { return p.Revision == known.Revision }); at >= 0 {
			t.sampled = pools[at]
			t.server.resume(known, t.sampled.speed)
		} else if known.Profile != nil {
			// The plain fit may have drifted far from the figures that were in use.
			t.estimate.Time, t.estimate.Parallelism = known.Time, known.Parallelism
			t.server.wasCurved = true
		}
		// A release seldom moves the limit, and one that is too low is raised in time.
		t.server.limit.set(known.Limit, limitLife)
		t.estimate.Profile = nil
	}
	t.pools = pools
}

// setWarming distrusts a limit that new servers show. One that is still warming up is slow, and so
// holds more requests than the others, which looks as if all of them ran out of parallelism early.
func (t *serviceTracker) setWarming(warming bool) {
	if warming && !t.warming {
		_, _, most := t.evidence.bounds(ruledOut)
		t.proven = most != unbounded && t.bounded
	} else if t.warming && !warming && !t.proven {
		t.evidence.reopen()
		// Only the first servers are all new together. Starting afresh after each growth would lose the capacity that was seen, and so cause the next.
		if !t.seasoned {
			t.server.profile.restart()
			t.seasoned = true
		}
	}
	t.warming = warming
}

func (t *serviceTracker) assume(service Service) {
	if t.estimate.Revision == "" {
		t.estimate = service
	}
}

func (t *serviceTracker) service(terms Terms) Service {
	if t.sampled == nil && t.server.limit.limit == 0 {
		return t.estimate
	}
	speed := 1.0
	if t.sampled != nil {
		speed = t.sampled.speed
	}
	return t.server.service(t.estimate, speed, terms)
}

func (t *serviceTracker) parallelism() int { return max(t.estimate.Parallelism, 1) }

// dispersion is that of the completions in a given amount of work.
func (t *serviceTracker) dispersion() float64 { return max(t.estimate.Sizes.SCV(), 1) }

func (t *serviceTracker) add(services []telemetry.Service, elapsed time.Duration, terms Terms) {
	t.age, t.sample.age = t.age+elapsed, t.sample.age+elapsed
	news := false
	for _, p := range t.pools {
		var round curve
		own := slices.DeleteFunc(slices.Clone(services), func(s telemetry.Service) bool { return s.Revision != p.Revision })
		for _, service := range own {
			round = round.plus(service.Levels)
		}
		swamped := round.swamped(t.parallelism())
		round = round.departures(t.parallelism())
		if changed := p.add(round, t.parallelism(), elapsed, t.dispersion()); changed && p == t.sampled {
			t.sample = sample{}
		}
		if t.chooseSampled(p); p == t.sampled {
			plain := t.estimate
			plain.Time = duration(plain.Time.Seconds() / p.speed)
			t.server.add(round, own, elapsed, plain, t.workers > 0)
			known := t.service(terms)
			known.Time, known.Settled = duration(known.Time.Seconds()/p.speed), t.bounded
			t.server.watchLimit(round, elapsed, known)
			t.addSample(own, swamped)
		}
		if batch, closed := p.closeBatch(); closed {
			news = true
			t.batches++
			if !t.warming || !t.proven {
				t.evidence = t.evidence.plus(batch, t.weight(swamped))
			}
		}
	}
	if news {
		t.setParallelism(t.fitParallelism())
		t.sample.describe(&t.estimate)
		t.overtakable = t.overtakable || t.sample.chances >= ampleChances
		t.estimate.Settled = t.bounded && t.overtakable
	}
	t.fitTimes()
}

// weight keeps a backlog from undoing what is well known. It is never 0, since under
// too low a parallelism a healthy farm looks swamped.
func (t *serviceTracker) weight(swamped bool) float64 {
	if _, _, most := t.evidence.bounds(ruledOut); swamped && most <= 2*t.parallelism() {
		return 0.1
	}
	return 1
}

// chooseSampled stays with one pool while that has a fair part of the traffic, since pools differ in the scale of their times.
func (t *serviceTracker) chooseSampled(p *pool) {
	// It is far from even, so that like pools never swap.
	const fairPart = 0.25
	if p != t.sampled && (!slices.Contains(t.pools, t.sampled) || t.sampled.throughput < fairPart*p.throughput) {
		if profile := t.server.profile.profile; profile != nil {
			t.server.profile.resume(faster(profile, p.speed/t.sampled.speed))
		}
		t.sampled, t.sample = p, sample{}
	}
}

func (t *serviceTracker) addSample(services []telemetry.Service, swamped bool) {
	for _, service := range services {
		if !swamped {
			t.sample.add(service, t.parallelism())
		}
	}
}

func (t *serviceTracker) fitParallelism() int {
	present := t.parallelism()
	t.estimate.Probe, t.bounded = 0, true
	if workers, found := curve(t.sample.Levels).workers(); found {
		t.workers = workers
	} else if t.sample.chances >= fewestChances && !t.sample.keepsOrder() {
		t.workers = 0
	}
	switch {
	case t.workers > 0:
		return t.workers
	case t.sample.isEqualLine():
		// Such a line bends the curve as if there were more workers, since a lone request is mostly a young one.
		return present
	}
	least, best, most := t.evidence.bounds(ruledOut)
	// More pods would keep fewer requests at each, and so hide parallelism that was seen before.
	// So the estimate falls only when the curve flattens below it.
	fitted := max(present, least)
	// Bounds within these ratios make the best fit worth a change, and end the probing: a tenth is what a plan tolerates.
	const narrow, closeEnough = 1.4, 1.1
	outgrown := float64(most) <= narrow*float64(least) && 20*max(best-present, present-best) > present
	if most < unbounded && (present < least || present > most || outgrown) {
		fitted = best
	}
	t.bounded = float64(most) <= closeEnough*float64(fitted)
	if (t.batches >= patientBatches || t.age >= patientTime) && !t.bounded {
		// Half as many again as it probably has: at worst, that server's requests take that much longer.
		probable, _, _ := t.evidence.bounds(doubtful)
		probable = max(probable, fitted)
		t.estimate.Probe = min(probable+max(probable/2, 1), most)
	}
	return fitted
}

func (t *serviceTracker) setParallelism(parallelism int) {
	old := t.parallelism()
	if parallelism == old {
		return
	}
	t.estimate.Parallelism, t.overtakable = parallelism, false
	t.sample = sample{Service: telemetry.Service{Levels: t.sample.Levels}}
	for _, p := range t.pools {
		p.rework(old, parallelism)
	}
}

// fitTimes takes the first pool that is being measured as the yardstick for the others.
func (t *serviceTracker) fitTimes() {
	var yardstick *pool
	for _, p := range t.pools {
		switch {
		case p.times.total.events < fewestCompletions:
		case yardstick == nil && (p.inUse() || !slices.ContainsFunc(t.pools, (*pool).inUse)):
			yardstick = p
		case yardstick != nil && p.inUse():
			p.compare(yardstick, t.dispersion())
		}
	}
	if yardstick == nil {
		return
	}
	yardstick.known = yardstick.known || yardstick.times.total.events >= batchCompletions
	seconds := yardstick.speed / yardstick.times.total.rate()
	if yardstick.Revision != t.estimate.Revision && t.estimate.Revision != "" && yardstick.times.total.seconds < settlingTimes*seconds && !yardstick.known {
		return
	}
	t.estimate.Time = max(duration(math.Min(seconds, predictor.MaxDuration.Seconds())), time.Microsecond)
	t.estimate.Error = yardstick.times.relativeError(max(t.estimate.Sizes.SCV(), leastVariability))
	t.estimate.Revision, t.estimate.Parallelism = yardstick.Revision, t.parallelism()
}
