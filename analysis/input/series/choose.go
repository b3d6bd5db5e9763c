package series

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// meaning goes by the unit in the cells, then by the heading, and then by the labels.
func (t *track) meaning() meaning {
	m := meaningOf(t.heading)
	// A sum may be of anything, such as the bytes that a column of units names.
	if t.label != "" && (m.role == opaque || slices.Contains(totals, datafile.PlainName(t.heading)) && meaningOf(t.label).role < opaque) {
		m = meaningOf(t.label)
	}
	switch {
	case t.unit.role == worded && m.role != unrelated:
		m.role, m.measure = max(m.role, legend), t.unit.measure
	case t.unit.role != opaque && m.role != unrelated:
		m = meaning{role: t.unit.role}
	}
	return m
}

func (t *track) isTotal() bool {
	return slices.Contains(totals, datafile.PlainName(cmp.Or(t.label, t.heading)))
}

func keep(tracks []*track, wanted func(*track) bool) []*track {
	return slices.DeleteFunc(slices.Clone(tracks), func(t *track) bool { return !wanted(t) })
}

func list(tracks []*track) string {
	var names []string
	for _, t := range tracks[:min(len(tracks), 6)] {
		names = append(names, `"`+column.Excerpt(t.name())+`"`)
	}
	if len(tracks) > len(names) {
		names = append(names, fmt.Sprintf("%d more", len(tracks)-len(names)))
	}
	return strings.Join(names, ", ")
}

// requestTracks returns those whose sum is the traffic.
func (r *reader) requestTracks(all []*track) ([]*track, error) {
	if r.chosen() != "" {
		named := keep(all, func(t *track) bool { return r.names(t.heading) || r.names(t.label) })
		if len(named) == 0 && r.chosen() == All {
			named = keep(all, func(t *track) bool { return t.meaning().role >= opaque })
		}
		if len(named) == 0 {
			return nil, fmt.Errorf("it has no column %q: give --rate-column or --count-column one of %s, or %s", r.chosen(), list(all), All)
		}
		return named, nil
	}
	tracks := keep(all, func(t *track) bool { return t.meaning().role >= opaque })
	// A total beside its parts would count them twice. Statuses are known to be all the parts, and other columns are not.
	if parts := keep(tracks, func(t *track) bool { return !t.isTotal() }); len(parts) > 0 && len(parts) < len(tracks) {
		if sums := keep(tracks, (*track).isTotal); best(parts).role < worded || sums[0].label != "" {
			return sums, nil
		}
		tracks = parts
	}
	if len(tracks) == 0 {
		return nil, fmt.Errorf("none of %s is named as requests: give the one that is as --rate-column or --count-column", list(all))
	}
	top := best(tracks)
	tracks = keep(tracks, func(t *track) bool {
		m := t.meaning()
		return m.role == top.role && m.preference == top.preference || m.role == opaque && top.role == legend
	})
	if top.role == worded {
		return distinctQueries(tracks)
	}
	return tracks, nil
}

func best(tracks []*track) meaning {
	top := tracks[0].meaning()
	for _, t := range tracks {
		if m := t.meaning(); m.role > top.role || m.role == top.role && m.preference < top.preference {
			top = m
		}
	}
	return top
}

// distinctQueries refuses to add up queries of which one may include another.
func distinctQueries(tracks []*track) ([]*track, error) {
	if sound := keep(tracks, func(t *track) bool { return !ofErrors.MatchString(words(withoutLabels(t.name()))) }); len(sound) > 0 {
		tracks = sound
	}
	if slices.ContainsFunc(tracks, func(t *track) bool {
		return t.meaning().measure != tracks[0].meaning().measure ||
			strings.Contains(t.name(), "(") && query.MatchString(t.name()) && t.name() != tracks[0].name() || strings.HasPrefix(words(t.name()), "total")
	}) && len(tracks) > 1 {
		return nil, fmt.Errorf("%s may count the same requests: give one as --rate-column or --count-column, or %s to add them up", list(tracks), All)
	}
	return tracks, nil
}

// measureOf checks what the names say against the values, and asks where that leaves it open.
func (r *reader) measureOf(tracks []*track, step time.Duration) (measure, error) {
	var values, fractions int
	for _, t := range tracks {
		values, fractions = values+len(t.samples), fractions+t.fractions
	}
	m, first := tracks[0].meaning(), tracks[0]
	if first.isTotal() && r.fromDashboard && (first.label == "" && len(r.values) > 1 || meaningOf(first.heading).role == opaque) {
		m = meaning{role: legend}
	}
	text, whole := words(first.name()), 4*fractions <= values
	guess := func(m measure, as, otherwise string) (measure, error) {
		r.warn("%s is taken for %s; if it is %s", list(tracks), as, otherwise)
		return m, nil
	}
	name := All
	if len(tracks) == 1 && !r.headless {
		name = fmt.Sprintf("%q", column.Excerpt(cmp.Or(first.label, first.heading)))
	}
	rises := m.measure <= 0 && !slices.ContainsFunc(tracks, (*track).oftenFalls)
	switch {
	case r.stated(first) != unstated:
		return r.stated(first), nil
	case rises && (m.measure == counter || first.creeps()):
		return guess(counter, "a counter of all requests so far", "not, give --count-column or --rate-column")
	case rises && first.alwaysRises(m.measure == perRow):
		return unstated, fmt.Errorf("%s never falls, like a counter: give --total-column %s if it is all requests so far, or else --count-column or --rate-column", list(tracks), name)
	case m.measure == perRow && (whole || step == time.Second || query.MatchString(first.name())), m.measure > 0:
		return m.measure, nil
	case m.measure == perRow, m.measure == counter, m.role == worded && strings.Contains(text, "*"), perhapsNotSeconds.MatchString(text):
	case step == time.Second:
		return perSecond, nil
	case strings.Contains(text, "count") && whole, r.headless && whole:
		return guess(perRow, "requests in each interval", "a rate, give --rate-column "+All)
	case r.fromDashboard, strings.Contains(text, "rate"):
		return guess(perSecond, "requests a second", "a count, give --count-column "+All)
	}
	return unstated, fmt.Errorf("values such as %g in %s may be requests a second, a minute, or in each %v: "+
		"give --rate-column %s, --rate-unit min, or --count-column %[4]s", first.samples[0].value, list(tracks), step, name)
}

var perhapsNotSeconds = regexp.MustCompile(`throughput|minute|hour`)

// stated is the measure that the user gave, if any.
func (o Options) stated(t *track) measure {
	switch {
	case o.CountColumn != "":
		return perRow
	case o.TotalColumn != "":
		return counter
	case o.RateColumn != "" || o.RateUnit != 0:
		return cmp.Or(measure(o.RateUnit), t.unit.measure, max(t.meaning().measure, 0), perSecond)
	}
	return unstated
}

// oftenFalls allows a counter its restarts.
func (t *track) oftenFalls() bool {
	falls := 0
	for i := 1; i < len(t.samples); i++ {
		if before := t.samples[i-1].value; t.samples[i].value < before {
			if falls++; t.samples[i].value > before/2 {
				return true
			}
		}
	}
	return 5*(falls-1) > len(t.samples)
}

// beyondAnyRate is more than a service's traffic could reach without ever falling on the way.
const beyondAnyRate = 1e5

// rises returns the steps up from row to row.
func (t *track) rises() (rises []float64) {
	for i := 1; i < len(t.samples); i++ {
		if rise := t.samples[i].value - t.samples[i-1].value; rise > 0 {
			rises = append(rises, rise)
		}
	}
	return rises
}

// creeps reports whether a track rises nearly always, and by little beside its size, as an old counter does and traffic does not.
func (t *track) creeps() bool {
	const fewest = 5
	rises := t.rises()
	return len(rises) >= fewest && 10*len(rises) >= 8*len(t.samples) && t.samples[0].value > max(beyondAnyRate, 50*slices.Max(rises))
}

// alwaysRises reports whether a track may be a counter. One that is named as counts may instead be a ramp, whose steps are orderly.
func (t *track) alwaysRises(namedAsCounts bool) bool {
	const fewest, many = 4, 30
	rises := t.rises()
	if len(rises) < fewest || len(t.samples)-1-len(rises) > max(len(t.samples)/10, 1) {
		return false
	}
	if len(rises) < len(t.samples)-1 && len(rises) < many {
		return t.samples[0].value > beyondAnyRate // a short series may as well have fallen as restarted
	}
	orderly := slices.IsSorted(rises) || slices.Max(rises)-slices.Min(rises) <= 1
	return t.samples[len(t.samples)-1].value > beyondAnyRate || !orderly || !namedAsCounts && len(rises) >= many
}

func (r *reader) addLatency(all []*track) error {
	tracks := keep(all, func(t *track) bool {
		if chosen := datafile.PlainName(r.DurationColumn); chosen != "" {
			return chosen == datafile.PlainName(t.heading) || chosen == datafile.PlainName(t.label)
		}
		return t.meaning().role == latency
	})
	named := r.DurationColumn != "" && r.DurationColumn != column.Unread
	switch {
	case len(tracks) != 1 && named:
		return fmt.Errorf("it has no one column %q: give --duration-column one of %s", r.DurationColumn, list(all))
	case len(tracks) == 0 && r.DurationUnit != 0:
		return fmt.Errorf("--duration-unit has no effect, since none of %s is a mean response time: leave it out, or give --duration-column", list(all))
	case len(tracks) == 0:
		return nil
	}
	t := tracks[0]
	unit := cmp.Or(r.DurationUnit, column.UnitInName(t.name()), unitInQuery(t.name()))
	if t.unit.role == latency {
		unit = time.Second
	}
	if legible := t.fault == nil && t.doubt == nil; len(tracks) > 1 || unit == 0 || !legible {
		r.warn("%s is not read as the mean response time, which takes one column of numbers with a unit: see --duration-column and --duration-unit", list(tracks))
		return nil
	}
	r.fill(t, "mean response times", func(p *Point, x float64) { p.Mean = x * unit.Seconds() })
	return nil
}

func unitInQuery(name string) time.Duration {
	switch {
	case strings.Contains(name, "*"):
		return 0
	case strings.Contains(name, "_seconds_sum"):
		return time.Second
	case strings.Contains(name, "_milliseconds_sum"), strings.Contains(name, "_ms_sum"):
		return time.Millisecond
	}
	return 0
}

func (r *reader) addPods(all []*track) {
	switch tracks := keep(all, func(t *track) bool { return t.meaning().role == pods }); {
	case len(tracks) == 1 && tracks[0].fault == nil:
		r.fill(tracks[0], "pods", func(p *Point, x float64) { p.Pods = x })
	case len(tracks) > 0:
		r.warn("%s is not read as the count of pods, which takes one column of numbers", list(tracks))
	}
}

func (r *reader) fill(t *track, what string, set func(*Point, float64)) {
	r.series.Reading += "; " + what + " from " + list([]*track{t})
	for _, one := range t.samples {
		if i, found := r.series.find(one.at); found {
			set(&r.series.Points[i], one.value)
		}
	}
}
