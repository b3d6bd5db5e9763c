// Package fit turns logs into a workload: the rate over time, and the service time with its distribution.
//
// It reads in one pass and in bounded memory, and the order of the lines does not matter.
package fit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/accesslog"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
	"github.com/serverfarm-operator/serverfarm/analysis/input/series"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry/histogram"
)

const (
	maxSample    = 200_000
	maxUpstreams = 200
	// progressEvery is in requests.
	progressEvery = 1 << 14
)

// Input says what to read.
type Input struct {
	// Paths may hold [datafile.Stdin].
	Paths []string
	Stdin io.Reader
	// Open, if set, opens the paths in place of [datafile.Open].
	Open func(path string) (*datafile.File, error)
	accesslog.Options
	// Since and Until, if set, keep the requests from the one up to the other.
	Since, Until time.Time
	// Rows keeps every request in memory, for [Traffic.Trace].
	Rows bool
	// Progress, if set, is called now and then with the share of a file that is read, which is 0 for a stream.
	Progress func(name string, requests int64, share float64)
}

// Traffic is what logs or a series hold.
type Traffic struct {
	// History is nil for logs.
	History *series.Series
	Sources []accesslog.Source
	// Excluded are the requests that the input's limits left out, and the lines that are not the service's.
	Requests, Failed, Skipped, Excluded int64
	// Start and End are the times of the first and last request.
	Start, End time.Time
	// Durations leave out streams.
	Bytes, Durations Figures

	timeline timeline
	// grain divides the time between any two requests. It shows a coarse clock.
	grain     time.Duration
	sample    []row
	rng       *rand.Rand
	upstreams map[string]*int64
	// oneUpstream says that the input picked one of them.
	oneUpstream bool
	routes      routes
	rows        *rows
	presence    presence
	excerpt     excerpt
	// strays is the number of requests that dropStrays left out of the period.
	strays int64
	// meansOnly says that a history has no histogram, so that the spread of its durations is supposed.
	meansOnly bool
}

// Figures is the distribution of one column.
type Figures struct {
	histogram.Histogram
	sum, largest float64
}

func (f *Figures) add(x float64) {
	if x != accesslog.Unknown {
		f.Add(x)
		f.sum, f.largest = f.sum+x, max(f.largest, x)
	}
}

// Summary holds an exact mean, and percentiles that are within 1.6%.
type Summary struct {
	Mean float64 `json:"mean"`
	// Spread is nil if only means were recorded.
	*Spread
}

// Spread is the part of a [Summary] that takes a distribution.
type Spread struct {
	P50 float64 `json:"p50"`
	P90 float64 `json:"p90"`
	P95 float64 `json:"p95"`
	P99 float64 `json:"p99"`
	Max float64 `json:"max"`
	SCV float64 `json:"scv"`
}

// Summary is nil if the logs lack the column.
func (f Figures) Summary() *Summary {
	if f.Count() == 0 {
		return nil
	}
	at := func(share float64) float64 {
		const zero = 1e-8 // the histogram's least value is just above 0
		if x := min(f.Quantile(share), f.largest); x > zero {
			return x
		}
		return 0
	}
	return &Summary{Mean: f.sum / float64(f.Count()), Spread: &Spread{
		P50: at(0.5), P90: at(0.9), P95: at(0.95), P99: at(0.99), Max: f.largest, SCV: f.Variability(),
	}}
}

// ResponseTime sums up the durations. It is nil if there are none.
func (t *Traffic) ResponseTime() *Summary {
	summary := t.Durations.Summary()
	if t.meansOnly {
		summary.Spread = nil
	}
	return summary
}

// Noun is what to call the traffic's source in a sentence.
func (t *Traffic) Noun() string {
	if t.History != nil {
		return "series"
	}
	return "log"
}

// Read reads all the files as one span of traffic.
func Read(ctx context.Context, in Input) (*Traffic, error) {
	t := &Traffic{rng: rand.New(rand.NewPCG(1, 2)), upstreams: map[string]*int64{}, oneUpstream: in.Upstream != ""}
	if in.Rows {
		t.rows = &rows{urls: map[uint64]int32{}}
	}
	if in.Open == nil {
		in.Open = func(path string) (*datafile.File, error) { return datafile.Open(path, in.Stdin) }
	}
	for _, path := range in.Paths {
		if err := t.readFile(ctx, in, path); err != nil {
			return nil, err
		}
	}
	switch {
	case t.Requests > 0:
		t.dropStrays()
		return t, nil
	case t.Excluded == 0:
		return nil, errors.New("the log has no requests: give one that is not empty")
	case in.Upstream != "" && len(t.upstreams) == 0:
		return nil, errors.New("the log names no upstreams: leave out --upstream, and pick the lines with --pattern or --where")
	case in.Upstream != "" && t.upstreams[in.Upstream] == nil:
		return nil, fmt.Errorf("no request went to %q: give --upstream one of %s", in.Upstream, t.busiestUpstreams())
	}
	return nil, fmt.Errorf("all %d requests lie outside --since and --until: widen them (a time without a zone is UTC)", t.Excluded)
}

func (t *Traffic) readFile(ctx context.Context, in Input, path string) error {
	file, err := in.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	source, err := accesslog.Read(file, in.Options, func(r accesslog.Request) error {
		if t.countUpstream(r.Upstream, in.Upstream); in.keeps(r) {
			t.add(r)
		} else {
			t.Excluded++
		}
		if (t.Requests+t.Excluded)%progressEvery != 0 {
			return nil
		}
		if in.Progress != nil {
			in.Progress(file.Name, t.Requests+t.Excluded, file.Share())
		}
		return ctx.Err()
	})
	t.Sources, t.Skipped, t.Excluded = append(t.Sources, source), t.Skipped+source.Skipped, t.Excluded+source.LeftOut
	return err
}

func (in *Input) keeps(r accesslog.Request) bool {
	return (in.Upstream == "" || r.Upstream == in.Upstream) &&
		(in.Since.IsZero() || !r.Time.Before(in.Since)) && (in.Until.IsZero() || r.Time.Before(in.Until))
}

func (t *Traffic) countUpstream(name, chosen string) {
	if name == "" || name == "-" {
		return
	}
	if count := t.upstreams[name]; count != nil {
		*count++
	} else if len(t.upstreams) < maxUpstreams || name == chosen {
		t.upstreams[strings.Clone(name)] = new(int64(1))
	}
}

func (t *Traffic) busiestUpstreams() string {
	names := slices.SortedFunc(maps.Keys(t.upstreams), func(a, b string) int {
		return cmp.Or(cmp.Compare(*t.upstreams[b], *t.upstreams[a]), cmp.Compare(a, b))
	})
	names = names[:min(len(names), 5)]
	for i, name := range names {
		names[i] = fmt.Sprintf("%s (%d)", accesslog.Excerpt(name), *t.upstreams[name])
	}
	return strings.Join(names, ", ")
}

func (t *Traffic) add(r accesslog.Request) {
	if t.Requests++; r.Failed {
		t.Failed++
	}
	if r.Stream {
		r.Duration = accesslog.Unknown
	}
	t.Bytes.add(r.Bytes)
	t.Durations.add(r.Duration)
	one := row{duration: r.Duration, bytes: r.Bytes, route: t.routes.add(r)}
	if r.Failed {
		one.duration = accesslog.Unknown // a refusal or a timeout says nothing of the work
	}
	if !r.Time.IsZero() {
		one.at = r.Time.UnixNano()
		t.addTime(r.Time)
		t.addToPod(r, &one)
	}
	t.rows.add(one, r.URL)
	if !r.Time.IsZero() {
		// Ends show what the pods got through, which in an overload is less than came. Whole seconds keep the clock's grain.
		if r.AtEnd && r.Duration >= 1 {
			one.at -= int64(min(r.Duration, time.Hour.Seconds())) * int64(time.Second)
		}
		t.timeline.add(time.Unix(0, one.at).Unix(), 1)
	}
	if len(t.sample) < maxSample {
		t.sample = append(t.sample, one)
	} else if place := t.rng.Int64N(t.Requests); place < maxSample {
		t.sample[place] = one
	}
}

func (t *Traffic) addToPod(r accesslog.Request, one *row) {
	pod := t.presence.add(r.Pod, one.at)
	if pod == 0 || r.Duration == accesslog.Unknown {
		return
	}
	// Only nginx, which logs at the end, times a pod to its last byte. The rest of its time goes to slow clients.
	if r.AtEnd && r.PodDuration != accesslog.Unknown {
		one.proxy = float32(max(r.Duration-r.PodDuration, 0))
	}
	t.excerpt.add(line{
		at: one.at, duration: float32(r.Duration), proxy: one.proxy, route: one.route,
		pod: pod, file: int32(len(t.Sources)), failed: r.Failed, atEnd: r.AtEnd,
	})
}

func (t *Traffic) addTime(at time.Time) {
	if t.Start.IsZero() {
		t.Start, t.End = at, at
	}
	for rest := at.Sub(t.Start).Abs(); rest != 0 && t.grain != 1; {
		t.grain, rest = rest, t.grain%rest
	}
	if at.Before(t.Start) {
		t.Start = at
	} else if at.After(t.End) {
		t.End = at
	}
}

// Warnings are doubts about the logs as a whole, and about each.
func (t *Traffic) Warnings() (warnings []string) {
	for _, source := range t.Sources {
		for _, warning := range source.Warnings {
			if !slices.ContainsFunc(warnings, func(earlier string) bool { return strings.HasSuffix(earlier, warning) }) {
				warnings = append(warnings, source.Name+": "+warning)
			}
		}
	}
	if len(t.upstreams) > 1 && !t.oneUpstream {
		warnings = append(warnings, "the log mixes several services, which are taken as one: give --upstream one of "+t.busiestUpstreams())
	}
	if from, to := t.timeline.longestSilence(); to.Sub(from) > max(time.Hour, t.Span()/3) && t.Requests > 100 {
		warnings = append(warnings, fmt.Sprintf("there is no request from %s to %s, which lowers the mean rate: see --since and --until",
			from.Format(time.RFC3339), to.Format(time.RFC3339)))
	}
	if t.strays > 0 {
		warnings = append(warnings, fmt.Sprintf("%d requests are dated over a day from all the rest, and were left out of the period and the rate", t.strays))
	}
	if timed := int64(t.Durations.Count()); timed > 0 && 2*timed < t.Requests && t.History == nil {
		warnings = append(warnings, fmt.Sprintf("only %d of %d requests have a duration, and stand for the rest", timed, t.Requests))
	}
	return warnings
}

// Readings are the different ways in which the files were read.
func (t *Traffic) Readings() (readings []string) {
	for _, source := range t.Sources {
		reading := source.Format
		if len(source.Fields) > 0 {
			reading += ", with " + strings.Join(source.Fields, "; ")
		}
		if source.Requests > 0 && !slices.Contains(readings, reading) {
			readings = append(readings, reading)
		}
	}
	return readings
}
