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
	Settled bool
	// Unbounded says that they may take far more than they have shown, and Cold that only new ones have been measured.
	Unbounded, Cold bool
	Discipline      predictor.Discipline
	Sizes           size.Distribution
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
	// A batch of [evidence] ends with batchCompletions, or with fewestCompletions after batchTime.
	batchCompletions, batchTime = 200, 20 * time.Second
	// patientBatches is how long ordinary traffic gets to show the parallelism, and patientTime the same for thin traffic.
	patientBatches, patientTime = 8, time.Minute
)

type serviceTracker struct {
	pools []*pool
	// estimate is of a plain server.
	estimate Service
	server   serverTracker

	evidence evidence
	batches  int
	age      time.Duration
	// sample is of the pool sampled, which is nil until some pool has served.
	sample  sample
	sampled *pool
	// workers is the parallelism that the order of completions has shown, or 0.
	workers int
	// bounded says that a much higher parallelism is ruled out, and overtakable that the order of completions has been well tried at this one.
	// released says that the template replaced one that was measured, and has yet to have a warm server.
	bounded, overtakable, released bool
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
		t.server.limit.set(known.Limit, limitLife)
		if at := slices.IndexFunc(pools, func(p *pool) bool { return p.Revision == known.Revision }); at >= 0 {
			t.sampled, t.estimate.Profile = pools[at], nil
			t.server.resume(known, t.sampled.speed)
		} else if t.released = known.Revision != ""; known.Profile != nil {
			// The last release's curve stands until this one has been measured.
			t.estimate.Time, t.estimate.Parallelism, t.estimate.Profile = known.Time, known.Parallelism, known.Profile
			t.server.wasCurved = true
		}
	}
	t.pools = pools
}

// sift leaves out what young servers did, once the pool has others. One that is still warming up is slow, and so
// holds more requests than the others, which looks as if all of them ran out of parallelism early.
func (t *serviceTracker) sift(p *pool, own []telemetry.Service, terms Terms) []telemetry.Service {
	warm := slices.DeleteFunc(slices.Clone(own), func(s telemetry.Service) bool { return s.Young })
	if !p.seasoned && curveOf(warm).completions() == 0 {
		p.cold = p.cold || len(warm) < len(own)
		return own
	}
	if p.cold {
		t.evidence = nil
	}
	if p.seasoned, p.cold = true, false; t.released {
		// The release may have lifted the limit. Its young servers' profile stands only until the next fit, but one of streams takes too long to replace.
		if t.server.limit, t.released = (limitTracker{former: t.server.limit.limit}), false; !terms.FirstByte {
			t.server.profile = profileTracker{profile: t.server.profile.profile, guessed: true}
		}
	}
	return warm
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

func (t *serviceTracker) add(services []telemetry.Service, elapsed time.Duration, terms Terms, errors bool) {
	t.age, t.sample.age = t.age+elapsed, t.sample.age+elapsed
	news := false
	for _, p := range t.pools {
		own := slices.DeleteFunc(slices.Clone(services), func(s telemetry.Service) bool { return s.Revision != p.Revision })
		all := curveOf(own)
		own = t.sift(p, own, terms)
		round := curveOf(own)
		swamped := round.swamped(t.parallelism())
		if seconds, quick := failedQuickly(own, t.estimate.Time); !errors || !quick {
			round = round.departures(t.parallelism())
		} else if seconds > round.requestSeconds()/10 {
			// The failures' time would pass for the work of the few that succeeded.
			round, own = nil, nil
		}
		if changed := p.add(round, t.parallelism(), elapsed, t.dispersion()); changed && p == t.sampled {
			t.sample = sample{}
		}
		if t.chooseSampled(p); p == t.sampled {
			plain := t.estimate
			plain.Time = duration(plain.Time.Seconds() / p.speed)
			t.server.add(round, own, elapsed, plain, t.workers > 0)
			known := t.service(terms)
			known.Time, known.Settled = duration(known.Time.Seconds()/p.speed), t.bounded
			t.server.limit.add(all, elapsed)
			t.server.watchCollapse(round, elapsed, known)
			for i := 0; i < len(own) && !swamped; i++ {
				t.sample.add(own[i], t.parallelism())
			}
		}
		if batch, closed := p.closeBatch(); closed {
			news = true
			t.batches++
			t.evidence = t.evidence.plus(batch)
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

// chooseSampled stays with one pool while that has a fair part of the traffic, since pools differ in the scale of their times.
func (t *serviceTracker) chooseSampled(p *pool) {
	// It is far from even, so that like pools never swap.
	const fairPart = 0.25
	if p != t.sampled && (!slices.Contains(t.pools, t.sampled) || t.sampled.throughput < fairPart*p.throughput) {
		if profile := t.server.profile.profile; profile != nil {
			t.server.profile.resume(profile.Faster(p.speed / t.sampled.speed))
		}
		t.sampled, t.sample = p, sample{}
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
	if (t.batches >= patientBatches || t.age >= patientTime) && (!t.bounded || float64(fitted) > closeEnough*float64(least)) {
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
	t.estimate.Revision, t.estimate.Parallelism, t.estimate.Profile = yardstick.Revision, t.parallelism(), nil
	t.estimate.Cold, t.estimate.Unbounded = yardstick.cold, !t.bounded
}
