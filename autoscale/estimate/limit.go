package estimate

import (
	"math"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

const (
	// sureLimit is in standard deviations. An app with a hard limit gets there in some five refusals.
	sureLimit = 5
	// leastShedShare keeps a slot that the app frees a moment late from lowering the limit.
	leastShedShare = 0.03
	// A limit may have come from an incident, so one that binds is tried an eighth higher after
	// limitLife. While that goes well, the next step follows after limitStep.
	limitLife, limitStep = time.Hour, 5 * time.Minute
)

// limitTracker finds the number in flight from which an app refuses requests.
type limitTracker struct {
	// limit is 0 while none is known. former is the last release's, which a single refusal brings back.
	limit, former int
	// levels compares each with the others in the same round (Mantel and Haenszel), so
	// that an outage, in which requests fail at every level alike, shows no limit.
	levels []shedding
	// untried is the time left until the limit is raised, and age that since levels began.
	untried, age time.Duration
}

type shedding struct{ arrivals, sheds, excess, variance float64 }

func (t *limitTracker) set(limit int, life time.Duration) {
	*t = limitTracker{limit: limit, untried: life}
}

func (t *limitTracker) add(round curve, elapsed time.Duration) {
	var arrivals, sheds float64
	for _, level := range round {
		arrivals, sheds = arrivals+float64(level.Arrivals), sheds+float64(level.Sheds)
	}
	if t.age += elapsed; t.age > limitStep {
		t.levels, t.age, t.former = nil, 0, 0
	}
	if sheds > 0 || t.levels != nil {
		t.count(round, min(sheds/max(arrivals, 1), 1))
	}
	t.untried -= elapsed
	if t.former > 0 && slices.ContainsFunc(round[min(t.former, len(round)):], func(l telemetry.Level) bool { return l.Sheds > 0 }) {
		t.set(t.former, limitLife)
	} else if found := t.find(); found > 0 && (t.limit == 0 || found <= t.limit) {
		t.set(found, limitLife)
	} else if t.limit > 0 && t.untried <= 0 && len(round) > t.limit {
		t.set(t.limit+max(t.limit/8, 1), limitStep)
	}
}

func (t *limitTracker) count(round []telemetry.Level, share float64) {
	t.levels = append(t.levels, make([]shedding, max(len(round)-len(t.levels), 0))...)
	for n, level := range round {
		sum, arrivals := &t.levels[n], float64(level.Arrivals)
		sum.arrivals += arrivals
		sum.sheds += float64(level.Sheds)
		sum.excess += float64(level.Sheds) - share*arrivals
		sum.variance += share * (1 - share) * arrivals
	}
}

// find returns the level from which refusals most exceed their share, if they clearly do.
func (t *limitTracker) find() (limit int) {
	var all, above, best shedding
	for _, level := range t.levels {
		all.variance += level.variance
	}
	for n := len(t.levels) - 1; n >= 1; n-- {
		level := t.levels[n]
		above = shedding{above.arrivals + level.arrivals, above.sheds + level.sheds, above.excess + level.excess, above.variance + level.variance}
		if above.excess > best.excess {
			limit, best = n, above
		}
	}
	// With fewer, the counts are too far from normal for the score to mean much.
	const fewestSheds = 5
	if best.excess < fewestSheds || best.sheds < leastShedShare*best.arrivals ||
		best.excess < sureLimit*math.Sqrt(best.variance*(1-best.variance/all.variance)) {
		return 0
	}
	return limit
}
