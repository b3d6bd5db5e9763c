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
	// mostRise bounds a forecast, as a multiple of the present rate: a steeper slope is mostly a jump's edge.
	mostRise = 2
	// safety is how many standard deviations of an estimate are planned for. Two cover 98% of the time.
	safety = 2
	// minuteSafety is the same for the chance in one minute's work. With it, fewer than one minute in a hundred is missed.
	minuteSafety = 2.5
	// mostError caps the error of an estimate, so that a few requests don't call for many pods.
	mostError = 0.15

	// poissonDispersion is the most that Poisson arrivals show by chance.
	poissonDispersion = 1.6
	// Where the rate's standard deviation is above this share of its mean, a jump is most likely another burst.
	wildVariation = 0.5
	// burstMemory outlasts the usual lull between bursts. Three times as long cost a quarter more, and kept hardly more minutes.
	burstMemory = 5 * time.Minute
	// A burst calls for capacity, and a plan has about a tenth more of that than its rate.
	burstLoad = 0.9

	// A backlog gets capacity to clear it in drainTime, but never more than mostBacklog of the traffic's.
	// The new pods come too late to help with most of it.
	drainTime   = time.Minute
	mostBacklog = 0.3

	// Keep is above grow, so that noise doesn't move the count back and forth. Steady traffic, which
	// would meet the same threshold all day, needs a margin above the estimates' errors.
	movingShrinkMargin, leastShrinkMargin = 0.02, 0.03
	shrinkErrors                          = 3

	// Whatever the thresholds, some steady farms lie just beside one, and given time their noise would cross it. So a count
	// that has stood for a scale-down delay and step, and for the rate's longest window, takes this much more to move.
	shortestRest                     = 5 * time.Minute
	restGrowMargin, restShrinkMargin = 0.025, 0.05
)

// forecaster is the first stage.
type forecaster struct {
	startup startupTimer
	// bursts holds the capacities that were called for, and work the seconds of service that came in a second.
	bursts, work peaks[float64]
	// servers is the last count, which has stood since movedAt.
	servers int
	movedAt time.Duration
}

func (f *forecaster) forecast(farm snapshot) demand {
	startup := f.startup.follow(farm, f.servers)
	if farm.servers != f.servers {
		f.servers, f.movedAt = farm.servers, farm.now
	}
	traffic, rate := farm.traffic, farm.workload.Rate
	if farm.goal.Declared {
		return demand{expected: rate, grow: rate, keep: rate, step: passing("Declared", figure.Decimal(rate)+" requests a second are declared.")}
	}
	bursty := traffic.Dispersion > poissonDispersion
	if bursty && traffic.Dispersion-1 > wildVariation*wildVariation*traffic.Mean*traffic.Period.Seconds() {
		rate, traffic.Slope = max(traffic.Mean, idleRate), 0
	}
	ahead := startup + traffic.Period + traffic.Age
	d := demand{expected: min(rate+traffic.Slope*ahead.Seconds(), mostRise*rate), eachMinute: traffic.Moving && !bursty}
	noise := min(math.Hypot(traffic.Error, farm.service.Error), mostError)
	clearing := min(farm.backlog/drainTime.Seconds(), mostBacklog*rate)
	d.grow = d.expected*(1+allowance(farm, noise, d.eachMinute)) + clearing

	reason, cause := Reason("Steady"), "headroom and chance"
	switch bursts := burstLoad * f.bursts.add(farm.now, farm.burst, burstMemory) * (1 + farm.goal.Headroom); {
	case bursty && bursts > d.grow:
		d.expected, d.grow = bursts/(1+farm.goal.Headroom), bursts
		reason, cause = "Bursty", "the bursts that have come lately"
	case clearing > 0:
		reason, cause = "Backlog", "the backlog"
	case d.expected > rate:
		reason, cause = "Rising", "the rise while a pod starts"
	}
	f.addMargins(farm, noise, &d)
	d.step = passing(reason, fmt.Sprintf("%s requests a second arrive. For %s, be ready for %s.", figure.Decimal(rate), cause, figure.Decimal(d.grow)))
	return d
}

// allowance is the share of extra traffic to plan for. The owner's headroom is for the same surprises, so the larger stands.
func allowance(farm snapshot, noise float64, eachMinute bool) float64 {
	share := safety * noise
	if eachMinute {
		work := math.Sqrt((1 + farm.workload.Sizes.SCV()) / (farm.workload.Rate * time.Minute.Seconds()))
		// A minute's excess may wait in line, as far as the target has slack.
		share = math.Hypot(share, minuteSafety*min(work, mostError)) - farm.slack().Minutes()
	}
	return max(farm.goal.Headroom, share)
}

// addMargins sets the traffic that a smaller farm must carry.
func (f *forecaster) addMargins(farm snapshot, noise float64, d *demand) {
	pace := farm.goal.Shrink
	d.keep = d.grow * (1 + movingShrinkMargin)
	if !farm.traffic.Moving {
		d.keep = d.grow * (1 + max(leastShrinkMargin, shrinkErrors*noise))
		if farm.now-f.movedAt > max(pace.Delay+pace.Interval, shortestRest) {
			// Growth gives up at most half of its allowance.
			d.grow, d.keep = max(d.grow/(1+restGrowMargin), (d.expected+d.grow)/2), d.keep*(1+restShrinkMargin)
		}
	}
	// It must also have been enough for what came throughout the delay. Allowances that went unused don't count.
	if seconds := farm.service.Time.Seconds(); seconds > 0 && farm.remembersTraffic() {
		d.keep = max(d.keep, f.work.add(farm.now, farm.needed()*seconds, pace.Delay)/seconds)
	}
}

// startupTimer measures the time from a decision to grow until the pods are ready, whatever it is spent on.
type startupTimer struct {
	measured time.Duration
	// asked is the count being waited for, or 0. It was asked for at the decision before the one that first saw it.
	asked            int
	askedAt, lastNow time.Duration
}

// usualStartup covers pulling an image. Pods that take longer than longestStartup were stuck.
const usualStartup, longestStartup = 30 * time.Second, 10 * time.Minute

func (t *startupTimer) follow(farm snapshot, before int) time.Duration {
	ready := farm.ready.total()
	switch {
	case farm.servers < t.asked:
		t.asked = 0
	case t.asked == 0 && before > 0 && farm.servers > max(before, ready):
		t.asked, t.askedAt = farm.servers, t.lastNow
	case t.asked > 0 && ready >= t.asked:
		taken := min(farm.now-t.askedAt, longestStartup)
		t.measured, t.asked = (taken+2*cmp.Or(t.measured, taken))/3, 0
	}
	t.lastNow = farm.now
	return cmp.Or(t.measured, usualStartup)
}
