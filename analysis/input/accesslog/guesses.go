package accesslog

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// reading is the state of one file: what its format has supposed, and what is needed to check that against all its requests.
type reading struct {
	Options
	clock  *datafile.Clock
	source *Source
	// used are the flags whose options the format has taken up.
	used []string
	// unitless is a column of durations that is read as seconds for want of a unit.
	unitless *unitless
	// earliest and latest are kept for times that count from the start of a trace.
	earliest, latest time.Time
	layers
	sampling
}

func (r *reading) warn(format string, args ...any) {
	r.source.Warnings = append(r.source.Warnings, fmt.Sprintf(format, args...))
}

func (r *reading) describe(format string, args ...any) {
	r.source.Fields = append(r.source.Fields, fmt.Sprintf(format, args...))
}

// observe also takes out what the user asked to leave unread.
func (r *reading) observe(request *Request) {
	if r.DurationColumn == None {
		request.Duration, request.PodDuration = Unknown, Unknown
	}
	if r.SizeColumn == None {
		request.Bytes = Unknown
	}
	if r.URLColumn == None {
		request.URL = ""
	}
	r.remember(request)
	if r.unitless != nil {
		r.unitless.add(request)
	}
	if r.clock.Offsets() {
		if r.earliest.IsZero() || request.Time.Before(r.earliest) {
			r.earliest = request.Time
		}
		if request.Time.After(r.latest) {
			r.latest = request.Time
		}
	}
}

func (r *reading) conclude() error {
	for _, option := range []struct {
		flag  string
		given bool
	}{
		{"time-column", r.TimeColumn != ""}, {"duration-column", r.DurationColumn != "" && r.DurationColumn != None},
		{"size-column", r.SizeColumn != "" && r.SizeColumn != None}, {"url-column", r.URLColumn != "" && r.URLColumn != None},
		{"time-unit", r.TimeUnit != 0}, {"duration-unit", r.DurationUnit != 0},
		{"where", len(r.Where) > 0}, {"weight-column", r.WeightColumn != "" && r.WeightColumn != None},
	} {
		if option.given && !slices.Contains(r.used, option.flag) {
			r.source.Unused = append(r.source.Unused, option.flag)
		}
	}
	if r.clock.Guessed() {
		r.warn(datafile.GuessedOrder)
	}
	if u := r.unitless; u != nil {
		if !u.plausible() {
			return noUnit(u.heading, fmt.Sprintf("%g and %g", u.shortest, u.longest))
		}
		r.warn("the column %q has no unit, and was read as seconds since most values are under 1: see --duration-unit", u.heading)
	}
	return cmp.Or(r.checkOffsets(), r.checkLayers())
}

// checkOffsets doubts seconds where they make the trace very thin or very long, as milliseconds would.
func (r *reading) checkOffsets() error {
	const brief, thinnestGap = 10 * time.Minute, 10 * time.Second
	span := r.latest.Sub(r.earliest)
	if span <= brief {
		return nil
	}
	if span > datafile.Day || span/time.Duration(r.source.Requests) > thinnestGap {
		return fmt.Errorf("its times have no unit, and span %v as seconds or %v as milliseconds: give --time-unit s, ms, us or ns",
			span.Round(time.Second), (span / 1000).Round(time.Millisecond))
	}
	r.warn("its times have no unit, and were read as seconds, which span %v: see --time-unit", span.Round(time.Second))
	return nil
}

func noUnit(heading, examples string) error {
	return fmt.Errorf("the column %q has no unit, and values such as %s: give --duration-unit s, ms, us or ns, or --duration-column none", heading, examples)
}

// unitless checks a guess of seconds. Values under 1 are also what a fast service logs in milliseconds.
type unitless struct {
	heading                         string
	timed, slow, probes, slowProbes int
	shortest, longest               float64
}

func (u *unitless) add(r *Request) {
	// Few replies take 10 s, and no healthy probe a tenth of one. As milliseconds both are usual.
	const slow, slowProbe = 10, 0.1
	if r.Duration == Unknown || r.Failed || r.Stream {
		return
	}
	if u.timed++; u.timed == 1 || r.Duration < u.shortest {
		u.shortest = r.Duration
	}
	if u.longest = max(u.longest, r.Duration); r.Duration >= slow {
		u.slow++
	}
	if len(r.URL) < 32 && IsProbe(r.URL) {
		if u.probes++; r.Duration >= slowProbe {
			u.slowProbes++
		}
	}
}

func (u *unitless) plausible() bool { return 50*u.slow <= u.timed && 2*u.slowProbes <= u.probes }
