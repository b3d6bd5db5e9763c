package estimate

import (
	"math"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry/histogram"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// A slot of responses waits for both time and requests, so a quiet farm gets a longer window and not a noisier one.
const (
	responseSlots             = 8
	shortestSlot, longestSlot = 4 * time.Second, time.Minute
	slotRequests              = 350
)

// fewestRequests is the least from which a statistic is given.
const fewestRequests = 20

type responses struct {
	times histogram.Histogram
	// misses failed for want of capacity, and errors for another cause.
	misses, errors uint64
	// open stayed open, and left had lost their clients while within the target. Neither says whether it was kept.
	open, left uint64
	span       time.Duration
}

// responsesOf takes a refusal for a want of capacity only from an app that is known to have a limit.
func responsesOf(interval telemetry.Report, target time.Duration, limited bool) responses {
	r := responses{times: interval.ResponseTimes, misses: interval.Misses, errors: interval.Errors, open: interval.Subscriptions}
	if limited {
		r.misses += interval.Sheds
	} else {
		r.errors += interval.Sheds
	}
	if interval.Abandoned.Count() > 0 {
		late := interval.Abandoned.Above(target.Seconds())
		r.left = interval.Abandoned.Count() - late.Count()
		late.Merge(r.times)
		r.times = late
	}
	return r
}

func (r *responses) merge(other responses) {
	r.times.Merge(other.times)
	r.misses += other.misses
	r.errors += other.errors
	r.open += other.open
	r.left += other.left
	r.span += other.span
}

func (r *responses) count() uint64 { return r.times.Count() + r.misses + r.errors + r.open + r.left }

// statistic counts a failure as endless in a percentile, and as the timeout in the mean.
func (r *responses) statistic(statistic predictor.Statistic, failures uint64, timeout time.Duration) float64 {
	requests := r.times.Count() + failures
	if requests < fewestRequests {
		return 0
	}
	answered := float64(r.times.Count()) / float64(requests)
	share, isPercentile := statistic.Probability()
	switch {
	case !isPercentile:
		return answered*r.times.Mean() + (1-answered)*timeout.Seconds()
	case share > answered:
		return math.Inf(1)
	default:
		return r.times.Quantile(share / answered)
	}
}

type responseTracker struct {
	slots []responses // newest last
	// total is the sum of the slots.
	total responses
	// errors counts those among all requests, since their share last changed.
	errors series
}

func (t *responseTracker) add(recent responses, elapsed time.Duration, terms Terms) {
	if len(t.slots) == 0 || t.slots[len(t.slots)-1].full() {
		t.slots = append(slices.Delete(t.slots, 0, max(len(t.slots)+1-responseSlots, t.outlived(terms))), responses{})
		t.total = responses{}
		for _, slot := range t.slots {
			t.total.merge(slot)
		}
	}
	recent.span = elapsed
	t.errors.add(count{float64(recent.errors), float64(recent.count()), elapsed.Seconds()}, longMemory, 1)
	t.slots[len(t.slots)-1].merge(recent)
	t.total.merge(recent)
}

// outlived counts the slots that hold an overload which is clearly over. A quiet farm's window would otherwise report it for minutes.
func (t *responseTracker) outlived(terms Terms) int {
	// A busy farm's whole window is that long. Noise never doubles a percentile.
	const calmSpan, clearly = responseSlots * shortestSlot, 2
	felt := func(r *responses) float64 {
		return r.statistic(terms.Target.Statistic, r.misses+r.errors, terms.Timeout) / terms.Target.ResponseTime.Seconds()
	}
	all := felt(&t.total)
	if all <= 1 {
		return 0
	}
	var since responses
	for i, slot := range slices.Backward(t.slots) {
		if since.merge(slot); since.span >= calmSpan && since.count() >= slotRequests {
			if calm := felt(&since); calm > 0 && calm <= 1 && all > clearly*calm {
				return i
			}
			break
		}
	}
	return 0
}

func (r *responses) full() bool {
	return r.span >= shortestSlot && r.count() >= slotRequests || r.span >= longestSlot
}

// Observation is how recent requests fared.
type Observation struct {
	// Observed is the target's statistic as clients felt it, in seconds. It is 0 if there were too few to tell.
	Observed float64
	// FromLoad is the same without the errors that more servers would not cure.
	FromLoad float64
	// These are shares of all requests: those errors, those that stayed open, and those whose clients left within the target.
	Errors, Open, Left float64
	// Span is how far back it looks.
	Span time.Duration
}

// Uncounted says that most requests gave no response time, so that the rest can't speak for the farm.
func (o Observation) Uncounted() bool { return o.Open+o.Left > 0.5 }

// Observation describes recent requests.
func (e *Estimator) Observation() Observation {
	recent := &e.responses.total
	o := Observation{
		Observed: recent.statistic(e.terms.Target.Statistic, recent.misses+recent.errors, e.terms.Timeout),
		FromLoad: recent.statistic(e.terms.Target.Statistic, recent.misses, e.terms.Timeout),
		Span:     recent.span,
	}
	if all := float64(recent.count()); all >= fewestRequests {
		o.Errors, o.Open, o.Left = float64(recent.errors)/all, float64(recent.open)/all, float64(recent.left)/all
		if share := e.responses.errors.total.rate(); recent.errors > 0 {
			// Failures that have just begun show in full.
			o.Errors = max(o.Errors, share)
		}
	}
	return o
}
