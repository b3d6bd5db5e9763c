package fit

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// Span is the time that the requests stand for: one gap, or one tick of a coarse clock, more than from the first to the last.
// It is 0 if they all have the same time.
func (t *Traffic) Span() time.Duration {
	between := t.End.Sub(t.Start)
	if between <= 0 || t.History != nil {
		return max(between, 0)
	}
	return between + max(t.tick(), between/time.Duration(max(t.Requests-t.strays-1, 1)))
}

// tick is the resolution of the log's clock. A few requests may lie a round time apart by chance, so the most is an hour.
func (t *Traffic) tick() time.Duration {
	for _, tick := range []time.Duration{time.Hour, time.Minute, time.Second, time.Millisecond} {
		if t.grain > 0 && t.grain%tick == 0 {
			return tick
		}
	}
	return 0
}

// Rate is the mean requests a second, or 0 if the times don't tell.
func (t *Traffic) Rate() float64 {
	switch {
	case t.History != nil:
		return t.History.Rate()
	case t.Span() == 0:
		return 0
	}
	return float64(t.Requests-t.strays) / t.Span().Seconds()
}

// ErrNoRate is for a caller that needs a rate, and has a log whose Rate is 0.
var ErrNoRate = errors.New("all requests in the log have the same time, so it has no rate: give a longer log")

// Series is the rate in equal windows of time.
type Series struct {
	Start time.Time
	Step  time.Duration
	// Rates are requests a second.
	Rates []float64
}

// Time returns the start of a window.
func (s Series) Time(window int) time.Time { return s.Start.Add(time.Duration(window) * s.Step) }

// Counts returns the requests in each window.
func (s Series) Counts() []float64 {
	counts := slices.Clone(s.Rates)
	for i := range counts {
		counts[i] *= s.Step.Seconds()
	}
	return counts
}

// maxWindows bounds a series, whatever stray dates a log holds. It is over a month of minutes.
const maxWindows = 50_000

// window returns the first round length of at least the given one that the log can resolve.
func (t *Traffic) window(least time.Duration) time.Duration {
	const minute, hour, day = 60, 3600, 86400
	finest := max(t.timeline.step(), t.tick())
	least = max(least, t.Span()/maxWindows)
	for _, seconds := range []time.Duration{1, 2, 5, 10, 30, minute, 2 * minute, 5 * minute, 10 * minute, 30 * minute, hour, 2 * hour, 6 * hour} {
		if w := seconds * time.Second; w >= least && w%finest == 0 {
			return w
		}
	}
	return max(least/(day*time.Second)+min(least%(day*time.Second), 1), 1) * day * time.Second
}

// Series returns the rate in windows of at least the given length. A last window that the log covers less than half of joins the one before.
func (t *Traffic) Series(least time.Duration) Series {
	if t.History != nil {
		return t.historySeries(least)
	}
	s := Series{Start: t.Start.Truncate(t.timeline.step()), Step: t.window(least)}
	covered := max(t.Start.Add(t.Span()).Sub(s.Start), 1)
	s.Rates = make([]float64, max((covered+s.Step/2)/s.Step, 1))
	for at, count := range t.timeline.bins() {
		s.Rates[s.windowOf(at)] += float64(count)
	}
	for i := range s.Rates {
		length := s.Step
		if i == len(s.Rates)-1 {
			length = covered - time.Duration(i)*s.Step
		}
		s.Rates[i] /= length.Seconds()
	}
	if len(s.Rates) == 1 {
		s.Rates[0] = t.Rate()
	}
	return s
}

func (s Series) windowOf(at time.Time) int {
	return max(min(int(at.Sub(s.Start)/s.Step), len(s.Rates)-1), 0)
}

// Peak is the busiest window.
type Peak struct {
	RequestsPerSecond float64   `json:"requestsPerSecond"`
	Start             time.Time `json:"start"`
	Seconds           float64   `json:"seconds"`
}

// Peak returns the busiest window.
func (s Series) Peak() Peak {
	rate := slices.Max(s.Rates)
	return Peak{RequestsPerSecond: rate, Start: s.Time(slices.Index(s.Rates, rate)), Seconds: s.Step.Seconds()}
}

// Minutes returns the rate by the minute, or as finely as the log allows.
func (t *Traffic) Minutes() Series { return t.Series(time.Minute) }

// ScaledTo returns the traffic's shape with another peak rate.
// Enlarging would also enlarge the noise in small counts, so they are first summed over windows of some hundred requests.
func (t *Traffic) ScaledTo(peak float64) Series {
	s := t.Minutes()
	if scale := peak / s.Peak().RequestsPerSecond; scale > 1 {
		const steadyCount = 300
		s = t.Series(max(time.Minute, duration(min(steadyCount/t.Rate(), 60*scale, 3600))))
	}
	floats.Scale(peak/s.Peak().RequestsPerSecond, s.Rates)
	return s
}

// Burstiness compares the arrivals with a Poisson process, for which both figures are 1.
type Burstiness struct {
	// Dispersion is the variance of the count in Seconds over its mean, about the level of the 60 counts around it.
	Dispersion float64 `json:"dispersion"`
	Seconds    float64 `json:"seconds"`
	// GapSCV is the squared coefficient of variation of the gaps. It takes a fine clock and at most 200,000 requests.
	GapSCV *float64 `json:"gapSCV,omitempty"`
}

func (b Burstiness) String() string {
	text := fmt.Sprintf("counts in %s vary %.3g times as much as random arrivals do", Length(duration(b.Seconds)), b.Dispersion)
	if b.GapSCV != nil {
		text += fmt.Sprintf("; the gaps have an SCV of %.3g", *b.GapSCV)
	}
	return text
}

// Burstiness is nil for a log too short to tell.
func (t *Traffic) Burstiness() *Burstiness {
	const enough = 10
	step := max(t.timeline.step(), t.tick())
	// The first and last bins are only partly covered.
	first, bins := t.Start.Truncate(t.timeline.step()).Add(step), int64(t.End.Sub(t.Start)/step)-1
	if bins < enough {
		return nil
	}
	type sums struct{ count, squares float64 }
	blocks := map[int64]sums{}
	for at, count := range t.timeline.bins() {
		if bin := int64(at.Sub(first) / step); !at.Before(first) && bin < bins {
			block, x := blocks[bin/pageBins], float64(count)
			blocks[bin/pageBins] = sums{block.count + x, block.squares + x*x}
		}
	}
	var spread, expected float64
	for _, number := range slices.Sorted(maps.Keys(blocks)) {
		block, n := blocks[number], float64(min(pageBins, bins-number*pageBins))
		spread, expected = spread+block.squares-block.count*block.count/n, expected+block.count*(n-1)/n
	}
	if expected == 0 {
		return nil
	}
	return &Burstiness{Dispersion: max(spread/expected, 0), Seconds: step.Seconds(), GapSCV: t.gapSCV()}
}

func (t *Traffic) gapSCV() *float64 {
	if t.Requests > maxSample || t.tick().Seconds()*t.Rate() > 0.1 {
		return nil
	}
	times := make([]int64, len(t.sample))
	for i, one := range t.sample {
		times[i] = one.at
	}
	slices.Sort(times)
	gaps := make([]float64, len(times)-1)
	for i := range gaps {
		gaps[i] = float64(times[i+1] - times[i])
	}
	mean, variance := stat.PopMeanVariance(gaps, nil)
	return new(variance / (mean * mean))
}

// BytesPerSecond is the mean that passed, or 0 if that is unknown. A log has only those of the replies.
func (t *Traffic) BytesPerSecond() float64 {
	if t.History != nil {
		return t.History.BytesPerSecond
	}
	return t.Rate() * t.Bytes.sum / max(float64(t.Bytes.Count()), 1)
}
