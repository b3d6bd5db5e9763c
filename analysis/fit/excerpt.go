package fit

import (
	"cmp"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

// maxExcerpt bounds the memory, at 8 MiB. It holds twenty minutes of 200 requests a second.
const maxExcerpt = 250_000

// excerpt holds every request of some minutes, which shows what was in flight together. A random sample can't.
// The minutes are spread evenly over the log, and do not depend on the order of its lines.
type excerpt struct {
	lines []line
	// dropped is the share of the minutes that are not kept.
	dropped float64
	// cut says that a minute had too many requests to hold.
	cut bool
}

// line is a request as it was logged.
type line struct {
	// at is in nanoseconds since 1970.
	at int64
	// duration is the whole request's, and proxy the part of it that was not the pod's.
	duration, proxy float32
	route           routeID
	pod             podID
	file            int32
	failed, atEnd   bool
}

func minuteOf(at int64) int { return int(at / int64(time.Minute)) }

func (e *excerpt) keeps(at int64) bool { return evenly(minuteOf(at)) >= e.dropped }

func (e *excerpt) add(one line) {
	for len(e.lines) == maxExcerpt && !e.cut {
		places := make([]float64, len(e.lines))
		for i, held := range e.lines {
			places[i] = evenly(minuteOf(held.at))
		}
		slices.Sort(places)
		above := slices.IndexFunc(places, func(place float64) bool { return place > places[len(places)/8] })
		if e.cut = above < 0; !e.cut {
			e.dropped = places[above]
			e.lines = slices.DeleteFunc(e.lines, func(held line) bool { return !e.keeps(held.at) })
		}
	}
	if len(e.lines) < maxExcerpt && e.keeps(one.at) {
		e.lines = append(e.lines, one)
	}
}

// visit is a request's stay on a pod. Times are in seconds from the log's start.
type visit struct {
	start, end float64
	pod        podID
	class      *class
	// at is the logged time, in nanoseconds since 1970.
	at int64
	// whole says that all which it met on its pod is in the excerpt.
	failed, whole bool
}

func (v visit) telling() bool { return v.whole && !v.failed }

// inOrder reports whether each file's times rise from line to line, but for a few.
func (e *excerpt) inOrder() bool {
	falls := 0
	for i := 1; i < len(e.lines); i++ {
		if e.lines[i].at < e.lines[i-1].at && e.lines[i].file == e.lines[i-1].file {
			falls++
		}
	}
	return falls <= len(e.lines)/100
}

// visits returns the requests in order of their starts, taking the logged times for ends or for starts.
// Under a clock of whole seconds, the lines of a second are spread over it in their order.
func (t *Traffic) visits(c classes, atEnd bool) []visit {
	type second struct {
		at   int64
		file int32
	}
	e := &t.excerpt
	lines, seen := map[second]float64{}, map[second]float64{}
	var durations Figures
	for _, one := range e.lines {
		if class := c.of(one.route); class != nil && class.kind != Stream {
			durations.add(float64(one.duration))
		}
		if t.tick() == time.Second {
			lines[second{one.at, one.file}]++
		}
	}
	margin, origin := min(durations.Quantile(0.995)+1, 20), t.Start.UnixNano()
	whole := func(at float64) bool {
		return at >= 0 && at <= t.Span().Seconds() && e.keeps(origin+int64(at*1e9))
	}
	visits := make([]visit, 0, len(e.lines))
	for _, one := range e.lines {
		v := visit{start: float64(one.at-origin) / 1e9, pod: one.pod, class: c.of(one.route), at: one.at}
		stamp := v.start
		if key := (second{one.at, one.file}); len(lines) > 0 {
			seen[key]++
			v.start += (seen[key] - 0.5) / lines[key]
		}
		if atEnd {
			v.start -= float64(one.duration)
		}
		v.end = v.start + float64(one.duration-one.proxy)
		// This must not depend on the request's own duration, or it would favour short ones.
		v.failed, v.whole = one.failed, whole(stamp-margin) && whole(stamp+margin)
		if v.class != nil && v.class.kind != Stream {
			visits = append(visits, v)
		}
	}
	slices.SortStableFunc(visits, func(a, b visit) int { return cmp.Compare(a.start, b.start) })
	return visits
}

// Attainment is the share of the excerpt's minutes in which the pods met a target. It is known only of a log that names them.
func (t *Traffic) Attainment(target predictor.Target) (share float64, known bool) {
	c, minutes := t.classify(t.sample), map[int]*Figures{}
	for _, one := range t.excerpt.lines {
		if class := c.of(one.route); class == nil || class.kind != Stream {
			minute := minuteOf(one.at)
			if minutes[minute] == nil {
				minutes[minute] = new(Figures)
			}
			minutes[minute].add(float64(one.duration - one.proxy))
		}
	}
	var met float64
	for _, durations := range minutes {
		value := durations.Mean()
		if share, isPercentile := target.Statistic.Probability(); isPercentile {
			value = durations.Quantile(share)
		}
		if value <= target.ResponseTime.Seconds() {
			met++
		}
	}
	return met / float64(max(len(minutes), 1)), len(minutes) > 0
}
