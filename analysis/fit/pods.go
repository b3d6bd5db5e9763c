package fit

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/serverfarm-operator/serverfarm/analysis/input/series"
)

// Pods is how many served the traffic.
type Pods struct {
	// Peak is the most in any minute, and Least the fewest.
	Peak  int     `json:"peak"`
	Least int     `json:"least"`
	Mean  float64 `json:"mean"`
	Hours float64 `json:"hours"`
	// Source is "log", "metrics" or "stated".
	Source string `json:"source"`
	// counts has the mean in each window of [Traffic.Minutes].
	counts []float64
	over   Series
}

func (p *Pods) String() string {
	count := strconv.Itoa(p.Peak)
	if p.Least < p.Peak {
		count = fmt.Sprintf("%d to %d", p.Least, p.Peak)
	}
	return count + map[string]string{"log": ", as the log names them", "metrics": ", as the metrics count them", "stated": ", as stated"}[p.Source]
}

// At returns the count at a time.
func (p *Pods) At(at time.Time) float64 { return p.counts[p.over.windowOf(at)] }

func (t *Traffic) newPods(source string, counts []float64) *Pods {
	if !(slices.Max(counts) > 0) {
		return nil
	}
	mean := floats.Sum(counts) / float64(len(counts))
	return &Pods{
		Peak: max(int(math.Round(slices.Max(counts))), 1), Least: int(math.Round(slices.Min(counts))),
		Mean: mean, Hours: mean * t.Span().Hours(), Source: source, counts: counts, over: t.Minutes(),
	}
}

// pods is nil if the count is neither stated nor known.
func (t *Traffic) pods(stated int) *Pods {
	minutes := t.Minutes()
	switch {
	case stated > 0:
		return t.newPods("stated", slices.Repeat([]float64{float64(stated)}, len(minutes.Rates)))
	case t.History != nil:
		return t.newPods("metrics", t.historyPods(minutes))
	case !t.namesPods():
		return nil
	}
	return t.newPods("log", t.presence.counts(minutes, t.Start, t.Start.Add(t.Span())))
}

// namesPods is false if most lines name none, or if there are too many for the names to be those of pods.
func (t *Traffic) namesPods() bool {
	return 2*t.presence.requests > t.Requests && len(t.presence.byName) < maxPods && t.Span() > 0
}

// historyPods lets a count stand until the next is known.
func (t *Traffic) historyPods(minutes Series) []float64 {
	points := t.History.Points
	first := slices.IndexFunc(points, func(p series.Point) bool { return p.Pods != series.Unknown })
	if first < 0 {
		return []float64{0}
	}
	count, cover := points[first].Pods, newCover(minutes, t.End)
	for i, p := range points {
		if p.Pods != series.Unknown {
			count = p.Pods
		}
		cover.add(p.Start, t.History.StandsUntil(i), count)
	}
	return cover.means
}

// cover turns counts that hold for spans of time into a mean for each window.
type cover struct {
	over  Series
	end   time.Time
	means []float64
}

func newCover(over Series, end time.Time) cover {
	return cover{over: over, end: end, means: make([]float64, len(over.Rates))}
}

func (c cover) add(from, to time.Time, count float64) {
	for w := c.over.windowOf(from); w <= c.over.windowOf(to); w++ {
		low, high := c.over.Time(w), c.over.Time(w+1)
		if w == len(c.means)-1 {
			high = c.end
		}
		overlap := min(to.Sub(low), high.Sub(low)) - max(from.Sub(low), 0)
		c.means[w] += count * max(overlap.Seconds(), 0) / high.Sub(low).Seconds()
	}
}

const (
	maxPods  = 50_000
	maxSpans = 200_000
)

// podID stands for a pod's name. Zero is for none.
type podID int32

// presence records when each pod had requests, in bounded memory and whatever their order.
type presence struct {
	byName   map[string]*pod
	requests int64
	spans    int
	// doublings widens the silence that ends a span, once there are too many.
	doublings int
}

type pod struct {
	id       podID
	requests int64
	// spans are in order.
	spans []span
}

// span is in nanoseconds since 1970.
type span struct{ first, last int64 }

func (p *presence) silence() int64 { return int64(20*time.Second) << p.doublings }

func (p *presence) add(name string, at int64) podID {
	one := p.byName[name]
	if one == nil {
		if name == "" || len(p.byName) == maxPods {
			return 0
		}
		if p.byName == nil {
			p.byName = map[string]*pod{}
		}
		one = &pod{id: podID(len(p.byName) + 1)}
		p.byName[strings.Clone(name)] = one
	}
	p.requests++
	one.requests++
	i, _ := slices.BinarySearchFunc(one.spans, at-p.silence(), func(s span, from int64) int { return cmp.Compare(s.last, from) })
	if i < len(one.spans) && one.spans[i].first <= at+p.silence() {
		one.spans[i] = span{min(one.spans[i].first, at), max(one.spans[i].last, at)}
		return one.id
	}
	one.spans = slices.Insert(one.spans, i, span{at, at})
	for p.spans++; p.spans > maxSpans; {
		p.doublings, p.spans = p.doublings+1, 0
		for _, each := range p.byName {
			each.spans = joined(each.spans, func(from, to int64) bool { return to-from <= p.silence() })
			p.spans += len(each.spans)
		}
	}
	return one.id
}

func joined(spans []span, bridges func(from, to int64) bool) (all []span) {
	for _, s := range spans {
		if n := len(all); n > 0 && bridges(all[n-1].last, s.first) {
			all[n-1].last = max(all[n-1].last, s.last)
		} else {
			all = append(all, s)
		}
	}
	return all
}

// counts takes a pod to be there through any silence that chance explains, at its usual share of the requests.
func (p *presence) counts(minutes Series, start, end time.Time) []float64 {
	// A pod that is due this many requests gets none once in 160,000 times.
	const unlikely = 12
	before := make([]float64, len(minutes.Rates)+1)
	floats.CumSum(before[1:], minutes.Counts())
	requestsBy := func(at int64) float64 {
		w := minutes.windowOf(time.Unix(0, at))
		return before[w] + minutes.Rates[w]*time.Unix(0, at).Sub(minutes.Time(w)).Seconds()
	}
	pods := make([]*pod, len(p.byName))
	for _, one := range p.byName {
		pods[one.id-1] = one
	}
	cover := newCover(minutes, end)
	for _, one := range pods {
		var offered float64
		for _, s := range joined(one.spans, func(from, to int64) bool { return requestsBy(to)-requestsBy(from) < unlikely*float64(len(pods)) }) {
			offered += requestsBy(s.last) - requestsBy(s.first) + 1
		}
		share := min(float64(one.requests)/offered, 1)
		chance := func(from, to int64) bool {
			return to-from <= p.silence() || share*(requestsBy(to)-requestsBy(from)) < unlikely
		}
		for _, s := range joined(one.spans, chance) {
			from, to := time.Unix(0, s.first), time.Unix(0, s.last)
			if share*requestsBy(s.first) < unlikely || from.Sub(start) < 2*time.Second {
				from = minutes.Start
			}
			if share*(requestsBy(end.UnixNano())-requestsBy(s.last)) < unlikely || end.Sub(to) < 2*time.Second {
				to = end
			}
			cover.add(from, to, 1)
		}
	}
	return cover.means
}
