package fit

import (
	"cmp"
	"errors"
	"fmt"
	"hash/maphash"
	"math/rand/v2"
	"slices"

	"github.com/serverfarm-operator/serverfarm/analysis/input/accesslog"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// row is one request.
type row struct {
	// at is in nanoseconds since 1970.
	at              int64
	duration, bytes float64
	url             int32
	route           routeID
	// proxy is the part of the duration that was not the pod's, where that is known.
	proxy float32
}

// rows holds every request, until there are more than a simulation takes.
type rows struct {
	all []row
	// urls numbers the URLs by their hashes, so that long ones take no room.
	urls map[uint64]int32
}

var urlSeed = maphash.MakeSeed()

func (r *rows) add(one row, url string) {
	if r == nil || r.urls == nil {
		return
	}
	if len(r.all) == simulator.MaxTraceRows {
		*r = rows{}
		return
	}
	key := maphash.String(urlSeed, url)
	var seen bool
	if one.url, seen = r.urls[key]; !seen {
		one.url = int32(len(r.urls))
		r.urls[key] = one.url
	}
	r.all = append(r.all, one)
}

// Trace returns the requests in order of time, with the sizes that the service gives them. It needs [Input.Rows].
func (t *Traffic) Trace(service Service) (simulator.Trace, error) {
	if t.History != nil {
		return simulator.Trace{}, errors.New("a series has no single requests to play: give a log, or use `serverfarm replay`")
	}
	if t.rows == nil || len(t.rows.all) == 0 {
		return simulator.Trace{}, fmt.Errorf("the log has %d requests, and a simulation takes at most %d: choose a part with --since and --until",
			t.Requests, simulator.MaxTraceRows)
	}
	all := t.rows.all
	slices.SortStableFunc(all, func(a, b row) int { return cmp.Compare(a.at, b.at) })
	trace := simulator.Trace{Times: t.times(all)}
	switch {
	case service.costs.PerByte > 0:
		for _, one := range all {
			trace.Sizes = append(trace.Sizes, service.costs.PerRequest+service.costs.PerByte*max(one.bytes, 0))
		}
	case service.Basis == QuietPeriods || service.Basis == FreePods:
		for part := range slices.Chunk(all, max(len(all)/200, 5000)) {
			trace.Sizes = append(trace.Sizes, relativeDurations(part)...)
		}
	case service.Basis == AllDurations:
		trace.Sizes = relativeDurations(all)
	}
	// The simulator gives each URL one size, which with a handful of URLs would be no distribution.
	const manyURLs = 100
	if len(t.rows.urls) > 1 && len(trace.Sizes) > 0 || len(t.rows.urls) >= manyURLs {
		for _, one := range all {
			trace.URLs = append(trace.URLs, one.url)
		}
	}
	return trace, nil
}

// relativeDurations divides by the mean, which takes out the queueing that all requests of a busy span share.
func relativeDurations(part []row) []float64 {
	var sum, timed float64
	for _, one := range part {
		if one.duration != accesslog.Unknown {
			sum, timed = sum+one.duration, timed+1
		}
	}
	sizes := slices.Repeat([]float64{1}, len(part))
	for i, one := range part {
		if one.duration != accesslog.Unknown && sum > 0 {
			sizes[i] = one.duration * timed / sum
		}
	}
	return sizes
}

// times scatters requests over their tick, if a coarse clock has made them seem to come together.
func (t *Traffic) times(ordered []row) []float64 {
	if t.Span() == 0 {
		return nil
	}
	times, tied := make([]float64, len(ordered)), false
	for i, one := range ordered {
		times[i] = float64(one.at-ordered[0].at) / 1e9
		tied = tied || i > 0 && one.at == ordered[i-1].at
	}
	if tick := t.tick().Seconds(); tied && tick > 0 {
		rng := rand.New(rand.NewPCG(1, 1))
		for i := range times {
			times[i] += tick * rng.Float64()
		}
		slices.Sort(times)
	}
	return times
}
