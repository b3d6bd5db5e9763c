package fit

import (
	"cmp"
	"fmt"
	"slices"
	"sort"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Parallelism is how many requests a pod runs at full speed.
type Parallelism struct {
	// Estimate errs low where the data gives no upper bound.
	Estimate int `json:"estimate"`
	Low      int `json:"low"`
	// High is 0 if the pods were never busy enough to show a limit.
	High       int                  `json:"high,omitempty"`
	Discipline predictor.Discipline `json:"discipline"`
	// Basis is "in-flight" if it comes from the requests that each pod had together, or "latency" if from how that rose with the load.
	Basis string `json:"basis"`
}

func (p Parallelism) String() string {
	further := map[predictor.Discipline]string{predictor.PS: "slow the others down", predictor.FCFS: "wait in line"}[p.Discipline]
	switch p.High {
	case 0:
		return fmt.Sprintf("at least %d at a time; they were never busy enough to show the limit", p.Low)
	case p.Low:
		return fmt.Sprintf("%d at a time, and further requests %s", p.Estimate, further)
	}
	return fmt.Sprintf("about %d at a time (%d to %d), and further requests %s", p.Estimate, p.Low, p.High, further)
}

// Allows reports whether a value is within the bounds.
func (p Parallelism) Allows(n int) bool { return n >= p.Low && (p.High == 0 || n <= p.High) }

// widths are the values to try first. Each is at most half as much again as the one before, but for the second.
var widths = []int{1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024}

// profile is what the pods' timelines say of them.
type profile struct {
	*timelines
	Parallelism
	// explained is the share of the durations' dependence on the number in flight that the estimate accounts for.
	explained float64
}

// profile is nil if the log can't tell what was in flight together.
func (t *Traffic) profile(c classes, pods *Pods) *profile {
	// Beyond this many on a pod the analysis would be slow, and the requests are connections more likely than work.
	const mostInFlight = 5000
	e, coarse := &t.excerpt, t.tick() == time.Second
	if len(e.lines) == 0 || t.tick() > time.Second || coarse && !e.inOrder() ||
		t.Durations.Mean()*t.Minutes().Peak().RequestsPerSecond > mostInFlight*float64(pods.Peak) {
		return nil
	}
	first := newProfile(newTimelines(t.visits(c, e.lines[0].atEnd), t.levels()), coarse)
	if first == nil || e.lines[0].atEnd || !e.inOrder() {
		return first
	}
	// Servers write a line when the request ends. Times that only rise are then ends, unless the lines were sorted.
	if ends := newProfile(newTimelines(t.visits(c, true), t.levels()), coarse); ends != nil && 1-ends.explained < (1-first.explained)/2 {
		return ends
	}
	return first
}

func newProfile(tl *timelines, coarse bool) *profile {
	const leastVisits = 500
	if len(slices.DeleteFunc(slices.Clone(tl.group), func(g int) bool { return g < 0 })) < leastVisits {
		return nil
	}
	line, shared := newScores(tl, predictor.FCFS), newScores(tl, predictor.PS)
	best, unlimited := line, line.of(tl.most)
	// Sharing among fewer workers can mimic a line, but a line can't mimic sharing, where short requests overtake long ones.
	const mostOvertaking = 0.2
	isLine := line.of(line.best) < unlimited/2 && tl.overtaking(line.best) < mostOvertaking
	if !isLine && shared.of(shared.best) < line.of(line.best) {
		best = shared
	}
	// The factor allows for errors in the times, and the rest for chance.
	limit := 1.5*best.of(best.best) + 15
	p := &profile{timelines: tl, explained: max(1-limit/unlimited, 0)}
	p.Parallelism = Parallelism{Estimate: best.best, Discipline: best.discipline, Basis: "in-flight"}
	p.Low = 1 + sort.Search(best.best, func(i int) bool { return best.of(i+1) <= limit })
	// A coarse clock misplaces long requests most, which behind a load-aware balancer looks like a slight slowing down.
	const slight = 0.05
	switch {
	case coarse && !isLine && tl.delay(tl.work(best.best, best.discipline)) < slight:
		p.Estimate, p.explained = p.Low, 0
	case unlimited > limit:
		p.High = best.best + sort.Search(tl.most-best.best, func(i int) bool { return best.of(best.best+i+1) > limit })
	case unlimited < 2*best.of(best.best)+5:
		p.Estimate = p.Low
	}
	return p
}

// scores remembers the dependence that each parallelism leaves, under one discipline.
type scores struct {
	*timelines
	discipline predictor.Discipline
	known      map[int]float64
	best       int
}

func (s *scores) of(parallelism int) float64 {
	if _, seen := s.known[parallelism]; !seen {
		s.known[parallelism] = s.dependence(s.work(parallelism, s.discipline))
	}
	return s.known[parallelism]
}

func newScores(tl *timelines, discipline predictor.Discipline) *scores {
	s := &scores{timelines: tl, discipline: discipline, known: map[int]float64{}}
	tried := append(slices.DeleteFunc(slices.Clone(widths), func(n int) bool { return n >= tl.most }), tl.most)
	s.best = slices.MinFunc(tried, func(a, b int) int { return cmp.Compare(s.of(a), s.of(b)) })
	for step := max(s.best/4, 1); step > 0; {
		switch {
		case s.best > step && s.of(s.best-step) < s.of(s.best):
			s.best -= step
		case s.best+step <= tl.most && s.of(s.best+step) < s.of(s.best):
			s.best += step
		default:
			step /= 2
		}
	}
	return s
}

// serviceTimes take their shape from the requests that found their pod less than half full, which did not wait even if the times are
// a little off. They come from the peak where it has enough, since a route's requests may be heavier then.
func (p *profile) serviceTimes(l levels) estimates {
	const enoughAtPeak, enough = 1000, 50
	type samples struct{ atPeak, free, all []float64 }
	work, high := p.work(cmp.Or(min(p.High, p.Estimate), p.most), p.Discipline), 0.8*slices.Max(l.Rates)
	byClass := map[*class]*samples{}
	for i, v := range p.visits {
		if !v.telling {
			continue
		}
		if byClass[v.class] == nil {
			byClass[v.class] = new(samples)
		}
		s, seconds := byClass[v.class], max(work[i], 0)
		if s.all = append(s.all, seconds); p.found[i] <= (p.Estimate-1)/2 {
			if s.free = append(s.free, seconds); l.rate(v.at) >= high {
				s.atPeak = append(s.atPeak, seconds)
			}
		}
	}
	chosen, means := map[*class][]float64{}, map[*class]float64{}
	for class, s := range byClass {
		switch {
		case len(s.atPeak) >= enoughAtPeak:
			chosen[class] = s.atPeak
		case len(s.free) >= max(enough, min(len(s.all)/5, enoughAtPeak)):
			chosen[class] = s.free
		default:
			chosen[class] = s.all
		}
		means[class] = stat.Mean(chosen[class], nil)
	}
	// Errors in the times move work from one request to another, but hardly change its sum. So that gives the scale.
	var done, expected float64
	for i, v := range p.visits {
		if v.telling && l.rate(v.at) >= high {
			done, expected = done+max(work[i], 0), expected+means[v.class]
		}
	}
	scale, found := 1.0, estimates{}
	if done > 0 && expected > 0 {
		scale = done / expected
	}
	for class, times := range chosen {
		found[class] = new(Figures)
		for _, seconds := range times {
			found[class].add(scale * seconds)
		}
	}
	return found
}
