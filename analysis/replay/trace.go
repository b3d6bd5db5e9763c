package replay

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/series"
)

// The limits of a trace.
const (
	MaxLength   = 32 * 24 * time.Hour
	MaxRequests = 2e9
)

// Trace is traffic over time: rates, in which requests arrive as a Poisson process, or the arrivals themselves.
type Trace struct {
	periods  []period
	arrivals []time.Duration
	length   time.Duration
}

// period lasts from the end of the one before.
type period struct {
	end  time.Duration
	rate float64
}

// Counts returns the trace with the given number of requests in each step.
func Counts(step time.Duration, counts []float64) (Trace, error) {
	if step <= 0 {
		return Trace{}, fmt.Errorf("the step is %v: give a time above zero", step)
	}
	if err := checkLength(step.Seconds() * float64(len(counts))); err != nil {
		return Trace{}, err
	}
	var t Trace
	for i, count := range counts {
		if !(count >= 0) {
			return Trace{}, fmt.Errorf("count %d is %g: give a number of at least 0", i+1, count)
		}
		t.length += step
		t.periods = append(t.periods, period{end: t.length, rate: count / step.Seconds()})
	}
	return t, t.validate()
}

// Rates returns the trace of a series. In a gap, the rate before it stands.
func Rates(s *series.Series) (Trace, error) {
	if err := checkLength(s.End().Sub(s.Start()).Seconds()); err != nil {
		return Trace{}, err
	}
	var t Trace
	for i, p := range s.Points {
		t.length = s.StandsUntil(i).Sub(s.Start())
		t.periods = append(t.periods, period{end: t.length, rate: p.Rate})
	}
	return t, t.validate()
}

// Arrivals returns the trace of requests at the given times, which have any origin and order.
func Arrivals(seconds []float64) (Trace, error) {
	if len(seconds) == 0 {
		return Trace{}, errEmpty
	}
	first := slices.Min(seconds)
	if err := checkLength(slices.Max(seconds) - first); err != nil {
		return Trace{}, err
	}
	t := Trace{arrivals: make([]time.Duration, len(seconds))}
	for i, at := range seconds {
		t.arrivals[i] = duration(at - first)
	}
	slices.Sort(t.arrivals)
	t.length = t.arrivals[len(seconds)-1].Truncate(time.Second) + time.Second
	return t, nil
}

var errEmpty = errors.New("the trace has no requests")

func checkLength(seconds float64) error {
	if !(seconds <= MaxLength.Seconds()) {
		return fmt.Errorf("the trace spans %.4g days, and the most is %.0f: check its times, or cut it", seconds/86400, MaxLength.Hours()/24)
	}
	return nil
}

func (t Trace) validate() error {
	switch requests := t.Requests(); {
	case requests == 0:
		return errEmpty
	case requests > MaxRequests:
		return fmt.Errorf("the trace has %.3g requests, and the most is %.3g: cut it", requests, MaxRequests)
	}
	return nil
}

// Requests is the number of requests to expect.
func (t Trace) Requests() float64 {
	var total float64
	for _, count := range t.byMinute() {
		total += count
	}
	return total
}

// Length is the time that the trace covers.
func (t Trace) Length() time.Duration { return t.length }

// Thinned returns a rate series with each rate multiplied by share. It leaves a list of arrivals as it is.
func (t Trace) Thinned(share float64) Trace {
	t.periods = slices.Clone(t.periods)
	for i := range t.periods {
		t.periods[i].rate *= share
	}
	return t
}

// Between returns a part of a rate series.
func (t Trace) Between(from, to time.Duration) Trace {
	var part Trace
	for _, p := range t.periods {
		if end := min(p.end, to) - from; end > part.length {
			part.periods, part.length = append(part.periods, period{end: end, rate: p.rate}), end
		}
	}
	return part
}

// byMinute returns the requests to expect in each minute.
func (t Trace) byMinute() []float64 {
	counts := make([]float64, (t.length+time.Minute-1)/time.Minute)
	for _, at := range t.arrivals {
		counts[at/time.Minute]++
	}
	var from time.Duration
	for _, p := range t.periods {
		for from < p.end {
			to := min(p.end, from.Truncate(time.Minute)+time.Minute)
			counts[from/time.Minute] += p.rate * (to - from).Seconds()
			from = to
		}
	}
	return counts
}

// secondsIn is 60 for every minute but perhaps the last.
func (t Trace) secondsIn(minute int) float64 {
	return min(t.length-time.Duration(minute)*time.Minute, time.Minute).Seconds()
}

// rates returns the requests a second in each minute.
func (t Trace) rates() []float64 {
	rates := t.byMinute()
	for i := range rates {
		rates[i] /= t.secondsIn(i)
	}
	return rates
}

// ended is the time of the arrival after the last.
const ended = time.Duration(math.MaxInt64)

// player gives a trace's arrivals in order. It uses the Trace up.
type player struct {
	Trace
	rng *rand.Rand
	now time.Duration
}

func (p *player) next() time.Duration {
	if len(p.arrivals) > 0 {
		p.now, p.arrivals = p.arrivals[0], p.arrivals[1:]
		return p.now
	}
	for ; len(p.periods) > 0; p.periods = p.periods[1:] {
		// The process has no memory, so a gap that crosses the period's end is drawn afresh.
		current := p.periods[0]
		if gap := p.rng.ExpFloat64() / current.rate * float64(time.Second); gap < float64(current.end-p.now) {
			p.now += time.Duration(gap)
			return p.now
		}
		p.now = current.end
	}
	return ended
}

func duration(seconds float64) time.Duration { return time.Duration(seconds * float64(time.Second)) }
