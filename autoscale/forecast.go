package autoscale

import (
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/figure"
)

// demand is the traffic to plan for, in requests a second.
type demand struct {
	// expected is the rate at the time when a pod asked for now would be ready.
	expected float64
	// The farm grows unless it can carry grow, and shrinks only to a size that can carry keep.
	grow, keep float64
	// eachMinute asks for a target that allows for the chance in one minute's requests.
	eachMinute bool
	step       Step
}

const (
	// The reserve is so many standard deviations: of the forecast's misses, and of the chance in one minute's work.
	// The scale-down delay adds to it, and together they miss fewer than one minute in a hundred.
	swingSafety, minuteSafety = 2.25, 1.5
	// A smaller farm must carry a margin more, so that noise doesn't move the count back and forth. Steady traffic,
	// which would meet the same threshold all day, needs one of several standard errors.
	movingMargin, leastMargin, marginErrors = 0.02, 0.05, 3
	// mostError caps a standard deviation, so that a few requests don't call for many pods.
	mostError = 0.1

	// poissonDispersion is the most that Poisson arrivals show by chance.
	poissonDispersion = 1.6
	// Where the rate's standard deviation is above this share of its mean, a jump is most likely another burst.
	wildVariation = 0.5

	// A backlog gets capacity to clear it in drainTime, but never more than mostBacklog of the traffic's.
	// The new pods come too late to help with most of it.
	drainTime   = time.Minute
	mostBacklog = 0.3
)

// forecaster is the first stage.
type forecaster struct {
	swing  swing
	bursts bursts
}

func (f *forecaster) forecast(farm snapshot) demand {
	traffic, rate, headroom := farm.traffic, farm.workload.Rate, farm.goal.Headroom
	if farm.goal.Declared {
		rate = max(rate, farm.scheduled.Rate)
		return demand{expected: rate, grow: rate, keep: rate, step: passing("Declared", figure.Decimal(rate)+" requests a second are declared.")}
	}
	bursty := traffic.Dispersion > poissonDispersion
	if bursty && traffic.Dispersion-1 > wildVariation*wildVariation*traffic.Mean*traffic.Period.Seconds() {
		rate, traffic.Rise = max(traffic.Mean, idleRate), 0
	}
	d := demand{expected: rate + traffic.Rise, eachMinute: traffic.Moving && !bursty}
	reserve := swingSafety * f.swing.follow(farm, d.expected)
	if d.eachMinute {
		work := math.Sqrt((1 + farm.workload.Sizes.SCV()) / (rate * time.Minute.Seconds()))
		// A minute's excess may wait in line, as far as the target has slack.
		reserve = math.Hypot(reserve, minuteSafety*min(work, mostError)) - farm.slack().Minutes()
	}
	clearing := min(farm.backlog/drainTime.Seconds(), mostBacklog*rate)
	// The owner's headroom is for the same surprises, so the larger stands.
	d.grow = d.expected*(1+max(headroom, reserve)) + clearing

	reason, cause := Reason("Steady"), "headroom and chance"
	switch burst := f.bursts.follow(farm); {
	case farm.scheduled.Rate*(1+headroom) > max(d.grow, burst):
		d.expected, d.grow = farm.scheduled.Rate, farm.scheduled.Rate*(1+headroom)
		reason, cause = Scheduled, "the schedule "+farm.scheduled.rateName
	case burst > d.grow:
		d.expected, d.grow = burst/(1+headroom), burst
		reason, cause = "Bursty", "the bursts that keep coming"
	case clearing > 0:
		reason, cause = "Backlog", "the backlog"
	case d.expected > rate:
		reason, cause = "Rising", "the rise while a pod starts"
	case traffic.Moving || reserve > headroom:
		reason, cause = "Moving", "how far it may move while a pod starts"
	}
	if d.keep = d.grow * (1 + movingMargin); !traffic.Moving {
		d.keep = d.grow * (1 + max(leastMargin, marginErrors*min(math.Hypot(traffic.Error, farm.service.Error), mostError)))
	}
	d.step = passing(reason, fmt.Sprintf("%s requests a second arrive. For %s, be ready for %s.", figure.Decimal(rate), cause, figure.Decimal(d.grow)))
	return d
}

// swing measures how far the traffic has come out above its forecasts, one start-up after each.
type swing struct {
	// variance is of the misses' logarithms, without the chance in a minute's arrivals. Chance may leave it below 0.
	variance float64
	waiting  []peak[float64]
	samples  float64
}

// follow returns the standard deviation, as a share of the rate.
func (s *swing) follow(farm snapshot, expected float64) float64 {
	const (
		// A forecast is checked every spacing. A quarter of an hour is taken to have been as remembered, and an hour counts.
		spacing           = 15 * time.Second
		prior, remembered = 60, 240
		// No reserve covers a jump, and one miss of many standard deviations says little of the next.
		jump, largest = 1.5, 3
	)
	if due := farm.now + farm.startup + time.Minute/2; farm.measuring && (len(s.waiting) == 0 || due-s.waiting[len(s.waiting)-1].until >= spacing) {
		s.waiting = append(s.waiting, peak[float64]{expected, due})
	}
	for ; len(s.waiting) > 0 && s.waiting[0].until <= farm.now; s.waiting = s.waiting[1:] {
		foreseen, came := s.waiting[0].value, farm.traffic.Minute
		if !farm.measuring || came == 0 || came > jump*foreseen || foreseen > jump*came {
			continue
		}
		chance, miss := farm.traffic.Dispersion/(came*time.Minute.Seconds()), max(math.Log(came/foreseen), 0)
		s.samples++
		// Only a miss upwards costs, and half of them are.
		s.variance += (2*min(miss*miss, largest*largest*(chance+max(s.variance, 0))) - chance - s.variance) / min(prior+s.samples, remembered)
	}
	return s.share()
}

func (s *swing) share() float64 { return math.Sqrt(max(s.variance, 0)) }

// startupTimer measures the time from a decision to grow until the pods are ready, whatever it is spent on.
type startupTimer struct {
	measured time.Duration
	// asked is the count being waited for, or 0. It was asked for at the decision before the one that first saw it.
	asked, before    int
	askedAt, lastNow time.Duration
}

// usualStartup covers pulling an image. Pods that take longer than longestStartup were stuck.
const usualStartup, longestStartup = 30 * time.Second, 10 * time.Minute

func (t *startupTimer) follow(now time.Duration, servers, ready int) time.Duration {
	switch {
	case servers < t.asked:
		t.asked = 0
	case t.asked == 0 && t.before > 0 && servers > max(t.before, ready):
		t.asked, t.askedAt = servers, t.lastNow
	case t.asked > 0 && ready >= t.asked:
		taken := min(now-t.askedAt, longestStartup)
		t.measured, t.asked = (taken+2*cmp.Or(t.measured, taken))/3, 0
	}
	t.lastNow, t.before = now, servers
	return cmp.Or(t.measured, usualStartup)
}
