package fit

import (
	"cmp"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

const (
	// round is how often the operator reads its farm, in seconds.
	round    = 2.0
	revision = "logged"
	// The busy part has this share of the peak's rate, or less if that leaves too few visits to settle on.
	busyShare, ampleVisits = 0.7, 3000
)

// measured is what the operator would have made of the pods at the peak.
type measured struct {
	estimate.Service
	visits []visit
	// found has, for each visit, the number in flight that it found on its pod.
	found []int
	// bounded says that the pods were busy enough to show their limit.
	bounded bool
}

// measure is nil if the log can't tell what was in flight together.
func (t *Traffic) measure(c classes, pods *Pods, atEnd bool) *measured {
	// Beyond this many on a pod, the requests are connections more likely than work.
	const mostInFlight, leastVisits = 2000, 500
	if t.tick() > time.Second || t.tick() == time.Second && !t.excerpt.inOrder() ||
		t.Durations.Mean()*t.Minutes().Peak().RequestsPerSecond > mostInFlight*float64(pods.Peak) {
		return nil
	}
	m := &measured{visits: t.visits(c, atEnd)}
	m.found = make([]int, len(m.visits))
	// The estimator takes a change in the mix of requests for one in the pods, so it is told only of the busy part.
	l := t.levels()
	var rates []float64
	for _, v := range m.visits {
		if v.telling() {
			rates = append(rates, l.rate(v.at))
		}
	}
	if slices.Sort(rates); len(rates) < leastVisits {
		return nil
	}
	busy := min(busyShare*rates[len(rates)-1], rates[max(len(rates)-ampleVisits, 0)])
	var estimator estimate.Estimator
	// No target stands in the way of a probe, so the estimator asks for one until it has seen the pods' limit.
	estimator.Follow(estimate.Terms{Target: predictor.Target{ResponseTime: time.Hour}}, estimate.Template{Revision: revision})
	counted := func(v visit) bool { return v.whole && l.rate(v.at) >= busy }
	m.play(&estimator, counted)
	if m.Service = estimator.Service(); m.Revision == "" {
		return nil
	}
	if t.tick() == time.Second {
		m.sharpen(counted)
	}
	m.bounded = m.Settled || m.Probe == 0 && len(rates) >= ampleVisits
	return m
}

// event is the start or the end of a visit.
type event struct {
	at    float64
	visit int
	ends  bool
}

func eventsOf(visits []visit) []event {
	// A log rounds its times, and a request that took none would seem to end before it starts.
	const shortest = 1e-4
	events := make([]event, 0, 2*len(visits))
	for i, v := range visits {
		events = append(events, event{v.start, i, false}, event{max(v.end, v.start+shortest), i, true})
	}
	slices.SortStableFunc(events, func(a, b event) int { return cmp.Compare(a.at, b.at) })
	return events
}

// sidecar is a pod's meter.
type sidecar struct {
	*telemetry.Meter
	inFlight int
}

// play gives the visits to a meter for each pod, and their counts to the estimator, round by round.
// It leaves out a round that has a visit which doesn't count.
func (m *measured) play(estimator *estimate.Estimator, counted func(visit) bool) {
	visits, found := m.visits, m.found
	events, requests, sidecars := eventsOf(visits), make([]telemetry.Request, len(visits)), map[podID]*sidecar{}
	for len(events) > 0 {
		from := events[0].at
		now := func(at float64) time.Duration { return duration(at - visits[0].start) }
		counts := &telemetry.Service{Group: telemetry.Group{Revision: revision, Parallelism: max(estimator.Service().Parallelism, 1)}}
		for _, s := range sidecars {
			s.CountInto(now(from), counts)
		}
		interval, whole := telemetry.Report{}, true
		for ; len(events) > 0 && events[0].at < from+round; events = events[1:] {
			e, v := events[0], visits[events[0].visit]
			s := sidecars[v.pod]
			if s == nil {
				s = &sidecar{Meter: telemetry.NewMeter(now(e.at), revision)}
				s.CountInto(now(e.at), counts)
				sidecars[v.pod] = s
			}
			if whole = whole && counted(v); !e.ends {
				found[e.visit], s.inFlight, interval.Arrivals = s.inFlight, s.inFlight+1, interval.Arrivals+1
				s.Start(now(e.at), &requests[e.visit])
			} else if s.inFlight--; v.failed {
				s.Abandon(now(e.at), &requests[e.visit])
			} else {
				s.Finish(now(e.at), &requests[e.visit])
				interval.ResponseTimes.Add(v.end - v.start)
			}
		}
		// The round lasts until the next begins.
		until := from + round
		if len(events) > 0 {
			until = events[0].at
		}
		for id, s := range sidecars {
			if s.CountInto(now(until), &telemetry.Service{Group: counts.Group}); s.inFlight == 0 {
				delete(sidecars, id)
			}
		}
		if interval.Seconds, interval.Services = until-from, []telemetry.Service{*counts}; whole {
			estimator.Observe(estimate.Round{Intervals: []telemetry.Report{interval}, Elapsed: duration(min(until-from, 2*round)), Complete: true})
		}
	}
}

func (m *measured) parallelism() *Parallelism {
	p := &Parallelism{Estimate: m.Parallelism, Low: m.Parallelism, Discipline: m.Discipline, Basis: "in-flight", Profiled: m.Profile != nil}
	if m.bounded {
		p.High = p.Estimate
	}
	return p
}

// serviceTimes give each route its part of the estimator's mean. They take their shape from the requests that found their pod less
// than half full, which did not wait even if the times are a little off. They come from the peak where it has enough, since a route's
// requests may be heavier then.
func (m *measured) serviceTimes(l levels) estimates {
	const enoughAtPeak, enough = 1000, 50
	type samples struct{ atPeak, free, all Figures }
	high, byClass := 0.8*slices.Max(l.Rates), map[*class]*samples{}
	for i, v := range m.visits {
		if !v.telling() {
			continue
		}
		if byClass[v.class] == nil {
			byClass[v.class] = new(samples)
		}
		s, seconds := byClass[v.class], v.end-v.start
		if s.all.add(seconds); m.found[i] <= (m.Parallelism-1)/2 {
			if s.free.add(seconds); l.rate(v.at) >= high {
				s.atPeak.add(seconds)
			}
		}
	}
	found := estimates{}
	for class, s := range byClass {
		switch {
		case s.atPeak.Count() >= enoughAtPeak:
			found[class] = &s.atPeak
		case s.free.Count() >= enough:
			found[class] = &s.free
		default:
			found[class] = &s.all
		}
	}
	return found
}
