package simulator

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// MaxTraceRows is the longest Trace.
const MaxTraceRows = 5_000_000

// Trace is recorded traffic, a request a row. Each column may be left out; the
// others must be equally long. A run replays it in a loop.
type Trace struct {
	// Times are seconds from any origin, in order. They are stretched to the farm's rate.
	Times []float64 `json:"times,omitempty"`
	// Sizes are in any unit, and are scaled to the farm's service time. They replace its distribution.
	Sizes []float64 `json:"sizes,omitempty"`
	// URLs number the requests' URLs from 0.
	URLs []int32 `json:"urls,omitempty"`
}

func (t Trace) rows() int { return max(len(t.Times), len(t.Sizes), len(t.URLs)) }

// Rate is the recorded requests a second, or 0 if the times don't tell.
func (t Trace) Rate() float64 {
	n := len(t.Times)
	if n < 2 || t.Times[n-1] <= t.Times[0] {
		return 0
	}
	return float64(n-1) / (t.Times[n-1] - t.Times[0])
}

func (t Trace) validate() error {
	rows := t.rows()
	notFinite := func(x float64) bool { return !(math.Abs(x) <= 1e18) }
	for _, length := range []int{len(t.Times), len(t.Sizes), len(t.URLs)} {
		if length != 0 && length != rows {
			return fmt.Errorf("the trace has columns of %d and %d rows: make them equal", length, rows)
		}
	}
	switch {
	case rows > MaxTraceRows:
		return fmt.Errorf("the trace has %d rows: give at most %d", rows, MaxTraceRows)
	case slices.ContainsFunc(t.Times, notFinite) || slices.ContainsFunc(t.Sizes, notFinite):
		return errors.New("the trace has a time or size that is not a number, or is beyond 1e18: remove that row")
	case len(t.Times) > 0 && (!slices.IsSorted(t.Times) || t.Rate() == 0):
		return errors.New("the trace's times are out of order or all equal: sort them, and give at least two that differ")
	case len(t.Sizes) > 0 && (slices.Min(t.Sizes) < 0 || slices.Max(t.Sizes) == 0):
		return errors.New("the trace's sizes are negative or all 0: give sizes of 0 or more, some above 0")
	case len(t.URLs) > 0 && (slices.Min(t.URLs) < 0 || int(slices.Max(t.URLs)) >= rows):
		return errors.New("the trace's URLs are out of range: number them from 0, with no more numbers than rows")
	}
	return nil
}

// replay is a Trace in the units of a run. Its gaps and sizes have mean 1.
type replay struct {
	traceRows         int
	rowGaps, rowSizes []float64
	rowURLs           []int32
}

// newReplay also returns the total size of the URLs, if the trace gives requests their sizes.
func newReplay(s *Scenario, rng *rand.Rand) (replay, float64) {
	t := s.Trace
	r := replay{traceRows: t.rows(), rowSizes: slices.Clone(t.Sizes), rowURLs: t.URLs}
	if len(t.Times) > 0 {
		r.rowGaps = slices.Repeat([]float64{1}, r.traceRows) // the last closes the loop
		for row := range r.traceRows - 1 {
			r.rowGaps[row] = (t.Times[row+1] - t.Times[row]) * t.Rate()
		}
	}
	switch {
	case len(t.Sizes) == 0 && len(t.URLs) == 0:
		r.rowSizes = nil
		return r, 0
	case len(t.URLs) == 0:
		r.rowURLs = numberDistinct(t.Sizes)
	case len(t.Sizes) == 0:
		byURL := make([]float64, slices.Max(t.URLs)+1)
		for url := range byURL {
			byURL[url] = s.Sizes.Sample(rng) + 1e-12 // so that some size is above 0
		}
		for _, url := range t.URLs {
			r.rowSizes = append(r.rowSizes, byURL[url])
		}
	}
	return r, r.normalizeSizes()
}

// numberDistinct takes requests of equal size to be for the same URL.
func numberDistinct(sizes []float64) []int32 {
	numbers, urls := map[float64]int32{}, make([]int32, len(sizes))
	for row, size := range sizes {
		if _, seen := numbers[size]; !seen {
			numbers[size] = int32(len(numbers))
		}
		urls[row] = numbers[size]
	}
	return urls
}

func (r *replay) normalizeSizes() (totalSize float64) {
	mean := floats.Sum(r.rowSizes) / float64(r.traceRows)
	largest := make([]float64, slices.Max(r.rowURLs)+1)
	for row, url := range r.rowURLs {
		r.rowSizes[row] /= mean
		largest[url] = max(largest[url], r.rowSizes[row])
	}
	return floats.Sum(largest)
}
