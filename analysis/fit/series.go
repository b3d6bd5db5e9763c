package fit

import (
	"cmp"
	"errors"
	"math"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/accesslog"
	"github.com/serverfarm-operator/serverfarm/analysis/input/series"
)

// FromSeries returns the traffic that a rate series or a history of metrics describes.
func FromSeries(s *series.Series) (*Traffic, error) {
	requests := s.Requests()
	if !(requests > 0) {
		return nil, errors.New(s.Name + " has no requests: give a period with traffic")
	}
	t := &Traffic{History: s, Requests: max(int64(math.Round(requests)), 1), Start: s.Start(), End: s.End()}
	t.Sources = []accesslog.Source{{Name: s.Name, Format: s.Reading, Requests: t.Requests, Warnings: s.Warnings}}
	t.Failed, t.Excluded = int64(math.Round(s.FailedShare*requests)), int64(math.Round(s.IgnoredShare*requests))
	t.sampleHistory()
	return t, nil
}

// sampleHistory makes up requests that stand for each point's response times, so that a history is analysed as a log is.
func (t *Traffic) sampleHistory() {
	each := t.History.Requests() / maxSample
	var due, timed, seconds float64
	for i, p := range t.History.Points {
		due += p.Requests() / each
		n := math.Floor(due)
		if due -= n; n == 0 || p.Mean == series.Unknown && p.Within == nil {
			continue
		}
		times := newBucketed(t.History.Bounds, p)
		timed, seconds = timed+p.Requests(), seconds+p.Requests()*times.mean
		t.meansOnly = t.meansOnly || p.Within == nil
		for k := range int(n) {
			at := p.Start.Add(time.Duration(evenly(len(t.sample)) * float64(p.Length)))
			one := row{at: at.UnixNano(), duration: times.quantile((float64(k) + evenly(i+1)) / n), bytes: accesslog.Unknown}
			t.sample = append(t.sample, one)
			t.Durations.add(one.duration)
		}
	}
	if timed > 0 {
		t.Durations.sum = seconds / timed * float64(t.Durations.Count())
	}
}

// evenly gives numbers from 0 to 1 that leave the smallest gaps, however many are taken: the multiples of the golden ratio.
func evenly(i int) float64 {
	const fraction = 0x9e3779b97f4a7c15
	return float64(uint64(i)*fraction>>11) / (1 << 53)
}

// bucketed is a distribution of which a histogram's shares and the mean are known.
// Inside each bucket the density falls or rises exponentially, which assumes the least that gives that mean.
type bucketed struct {
	// edges has one more than shares.
	edges, shares []float64
	decay, scale  float64
	mean          float64
}

// steepest lets a mean be as little as a thousandth of a bucket's width.
const steepest = 1000

func newBucketed(bounds []float64, p series.Point) bucketed {
	b := bucketed{edges: []float64{0}, scale: 1}
	var below, middles float64
	for i, within := range p.Within {
		share := max(min(within, 1)-below, 0)
		below, middles = below+share, middles+share*(b.edges[i]+bounds[i])/2
		b.edges, b.shares = append(b.edges, bounds[i]), append(b.shares, share)
	}
	// The last bucket is open. It reaches as far as the mean needs, and with no bounds it leaves an exponential distribution.
	last, beyond := b.edges[len(b.edges)-1], 1-below
	end := cmp.Or(2*last, 50*p.Mean)
	if beyond > 1e-6 {
		end = max(end, 2*(p.Mean-middles)/beyond-last)
	}
	b.edges, b.shares = append(b.edges, end), append(b.shares, beyond)

	var lows, widths float64
	for i, share := range b.shares {
		lows, widths = lows+share*b.edges[i], widths+share*(b.edges[i+1]-b.edges[i])
	}
	if b.mean = p.Mean; p.Mean == series.Unknown {
		b.mean = lows + widths/2
	}
	low, high := -30.0, float64(steepest)
	for range 40 {
		if b.decay = (low + high) / 2; lows+widths*b.centre() > b.mean {
			low = b.decay
		} else {
			high = b.decay
		}
	}
	if reached := lows + widths*b.centre(); reached > 0 {
		b.scale = b.mean / reached
	}
	return b
}

// centre is the mean place inside a bucket, from 0 to 1.
func (b bucketed) centre() float64 {
	if math.Abs(b.decay) < 1e-4 {
		return 0.5
	}
	return 1/b.decay - 1/math.Expm1(b.decay)
}

func (b bucketed) quantile(share float64) float64 {
	i := 0
	for ; i < len(b.shares)-1 && share >= b.shares[i]; i++ {
		share -= b.shares[i]
	}
	place := min(share/max(b.shares[i], 1e-12), 1-1e-9)
	if math.Abs(b.decay) >= 1e-4 {
		place = -math.Log1p(place*math.Expm1(-b.decay)) / b.decay
	}
	return b.scale * (b.edges[i] + place*(b.edges[i+1]-b.edges[i]))
}

// historySeries is [Traffic.Series] for a history. Its windows are whole numbers of the history's steps.
func (t *Traffic) historySeries(least time.Duration) Series {
	step := t.History.Step
	s := Series{Start: t.Start, Step: max((max(least, t.Span()/maxWindows)+step-1)/step, 1) * step}
	s.Rates = t.History.Counts(s.Step)
	for i := range s.Rates {
		s.Rates[i] /= min(s.Step, t.End.Sub(s.Time(i))).Seconds()
	}
	return s
}

// Owner is the workload that served the traffic. It is the zero one unless the metrics name it.
func (t *Traffic) Owner() series.Workload {
	if t == nil || t.History == nil {
		return series.Workload{}
	}
	return t.History.Workload
}
