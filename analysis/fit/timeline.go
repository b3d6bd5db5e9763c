package fit

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"time"
)

const (
	pageBins = 60
	// maxPages holds over five days by the second. A longer log gets wider bins.
	maxPages = 8192
)

// binSeconds are the widths of a bin. Each divides the next.
var binSeconds = []int64{1, 10, 60, 600, 3600, 86400}

// timeline counts requests in bins of time. Pages that no request fell in take no memory.
type timeline struct {
	level int
	pages map[int64]*[pageBins]int64
}

func (l *timeline) step() time.Duration { return time.Duration(binSeconds[l.level]) * time.Second }

// bias keeps a time just before 1970 positive, so that division rounds down. It is a whole number of the widest pages.
const bias = 86400 * pageBins

func (l *timeline) add(second, count int64) {
	bin := (second + bias) / binSeconds[l.level]
	page := l.pages[bin/pageBins]
	if page == nil {
		if l.pages == nil {
			l.pages = map[int64]*[pageBins]int64{}
		}
		page = new([pageBins]int64)
		l.pages[bin/pageBins] = page
	}
	if page[bin%pageBins] += count; len(l.pages) > maxPages && l.level+1 < len(binSeconds) {
		wider := timeline{level: l.level + 1}
		for at, count := range l.bins() {
			wider.add(at.Unix(), count)
		}
		*l = wider
	}
}

// bins yields the start and count of each bin that holds requests, in order.
func (l *timeline) bins() iter.Seq2[time.Time, int64] {
	return func(yield func(time.Time, int64) bool) {
		for _, number := range slices.Sorted(maps.Keys(l.pages)) {
			for i, count := range l.pages[number] {
				if count > 0 && !yield(time.Unix((number*pageBins+int64(i))*binSeconds[l.level]-bias, 0).UTC(), count) {
					return
				}
			}
		}
	}
}

func (l *timeline) longestSilence() (from, to time.Time) {
	var before time.Time
	for at := range l.bins() {
		if !before.IsZero() && at.Sub(before) > to.Sub(from) {
			from, to = before, at
		}
		before = at.Add(l.step())
	}
	return from, to
}

// dropStrays takes a few requests with far-off dates out of the period. One dated 1970 would otherwise make the rate nearly 0.
func (t *Traffic) dropStrays() {
	const farOff, mostOfAll = 24 * time.Hour, 0.005
	for range 20 {
		from, to := t.timeline.longestSilence()
		if to.Sub(from) < max(farOff, t.End.Sub(t.Start)/2) {
			return
		}
		var sides [2]timeline
		var counts [2]int64
		for at, count := range t.timeline.bins() {
			side := max(at.Compare(from), 0)
			sides[side].level = max(sides[side].level, t.timeline.level)
			sides[side].add(at.Unix(), count)
			counts[side] += count
		}
		strays := min(counts[0], counts[1])
		if float64(t.strays+strays) > max(mostOfAll*float64(t.Requests), min(float64(t.Requests)/20, 2)) {
			return
		}
		if t.strays += strays; counts[0] > counts[1] {
			t.timeline, t.End = sides[0], from.Add(-min(cmp.Or(t.tick(), 1), t.timeline.step()))
		} else {
			t.timeline, t.Start = sides[1], to
		}
		isStray := func(one row) bool { return one.at < t.Start.UnixNano() || one.at > t.End.UnixNano() }
		if t.sample = slices.DeleteFunc(t.sample, isStray); t.rows != nil {
			t.rows.all = slices.DeleteFunc(t.rows.all, isStray)
		}
	}
}
