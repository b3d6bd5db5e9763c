package estimate

import (
	"math"
	"time"
)

const (
	// longestRateWindow bounds how slowly the estimate follows a drift too gentle to count as a change.
	longestRateWindow = 120.0
	// changeScore is how many standard deviations make a change. The test runs at every split
	// in every round, so a usual level would raise false alarms every few minutes.
	changeScore = 4.5
)

// rateTracker averages arrivals since the rate last changed. So steady traffic gets a long,
// precise window, and a jump shows in one round.
type rateTracker struct {
	counts []arrivalCount // oldest first
}

type arrivalCount struct{ arrivals, seconds float64 }

func (c arrivalCount) rate() float64 { return c.arrivals / c.seconds }

func (t *rateTracker) add(rate float64, elapsed time.Duration) {
	if elapsed <= 0 {
		return
	}
	t.counts = append(t.counts, arrivalCount{rate * elapsed.Seconds(), elapsed.Seconds()})
	for len(t.counts) > 1 && t.total().seconds > longestRateWindow {
		t.counts = t.counts[1:]
	}
	for change := t.change(); change > 0; change = t.change() {
		t.counts = t.counts[change:]
	}
}

func (t *rateTracker) total() arrivalCount {
	var total arrivalCount
	for _, count := range t.counts {
		total.arrivals += count.arrivals
		total.seconds += count.seconds
	}
	return total
}

// change returns the index at which the rate most clearly changed, or 0.
func (t *rateTracker) change() int {
	total := t.total()
	var before arrivalCount
	clearest, best := 0, changeScore
	for i, count := range t.counts[:len(t.counts)-1] {
		before.arrivals += count.arrivals
		before.seconds += count.seconds
		after := arrivalCount{total.arrivals - before.arrivals, total.seconds - before.seconds}
		// The square root of a Poisson count has variance 1/4 whatever its mean, even a small one.
		score := 2 * math.Abs(math.Sqrt(after.rate())-math.Sqrt(before.rate())) / math.Sqrt(1/before.seconds+1/after.seconds)
		if score > best {
			clearest, best = i+1, score
		}
	}
	return clearest
}

func (t *rateTracker) estimate() (float64, bool) {
	if len(t.counts) == 0 {
		return 0, false
	}
	return t.total().rate(), true
}
