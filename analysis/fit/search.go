package fit

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

// trial is a model, and how it fared against the record.
type trial struct {
	Model
	Check
	// scale is the share of the estimated service times that it takes for work.
	scale float64
}

func closest(trials []trial) trial {
	misfit := func(t trial) (sum float64) {
		for _, p := range t.Periods {
			sum += p.misfit() * p.misfit()
		}
		if !t.Passed {
			sum += float64(len(t.Periods))
		}
		return sum
	}
	return slices.MinFunc(trials, func(a, b trial) int { return cmp.Compare(misfit(a), misfit(b)) })
}

// search tries models against the record, for traffic that does not show what each pod had in flight.
type search struct {
	periods  []period
	routings []Routing
	known    Known
	// scale is set if the service time is stated.
	scale float64
}

// run also reports whether pods so wide that nothing waits would pass, which leaves the parallelism with no upper bound.
func (s search) run(ctx context.Context) (trials []trial, open bool, err error) {
	disciplines, tried := []predictor.Discipline{predictor.PS, predictor.FCFS}, widths
	if s.known.Discipline != "" {
		disciplines = []predictor.Discipline{s.known.Discipline}
	}
	if s.known.Parallelism > 0 {
		tried = []int{s.known.Parallelism}
	}
	for _, routing := range s.routings {
		for _, discipline := range disciplines {
			for i, width := range tried {
				if err := ctx.Err(); err != nil {
					return nil, false, err
				}
				one, waits, possible := s.try(Model{Parallelism: width, Discipline: discipline, Routing: routing}, i == len(tried)-1)
				if !possible {
					continue
				}
				if trials = append(trials, one); !waits {
					open = open || one.Passed
					break
				}
			}
		}
	}
	return trials, open && s.known.Parallelism == 0, nil
}

// try first takes out of the service times the queueing that the model would have in the quiet period.
// It passes over a model that is plainly overloaded, unless it is the last.
func (s search) try(m Model, last bool) (t trial, waits, possible bool) {
	const hopeless, noticeable = 1.2, 1.03
	quiet, busy := s.periods[0], s.periods[len(s.periods)-1]
	t = trial{Model: m, scale: s.scale}
	if t.scale == 0 {
		t.scale = min(1, 0.7/quiet.load(m, 1))
		if busy.load(m, t.scale/2) > hopeless && !last {
			return t, true, false
		}
		for range 4 {
			ratio := quiet.Logged.Mean / quiet.simulate(m, t.scale).Mean
			// Latency rises faster than the service time, so a full step would overshoot.
			next := min(t.scale*math.Pow(ratio, 1-min(quiet.load(m, t.scale), 1)/2), 1)
			if math.Abs(next/t.scale-1) < 0.02 {
				break
			}
			t.scale = next
		}
	}
	if busy.load(m, t.scale) > hopeless && !last {
		return t, true, false
	}
	t.Check = check(s.periods, m, t.scale)
	for i, p := range t.Periods {
		waits = waits || p.Model.Mean > noticeable*t.scale*s.periods[i].mean && s.periods[i].load(m, t.scale) > 0.03
	}
	return t, waits, true
}

// bounds returns what the trials that passed have in common. Not every value was tried, so each bound reaches up to the next that was.
func bounds(passed []trial, open bool) Parallelism {
	byWidth := func(a, b trial) int { return cmp.Compare(a.Parallelism, b.Parallelism) }
	best, low, high := closest(passed), slices.MinFunc(passed, byWidth), slices.MaxFunc(passed, byWidth)
	p := Parallelism{Estimate: best.Parallelism, Discipline: best.Discipline, Low: 1, High: high.Parallelism, Basis: "latency"}
	if i := slices.Index(widths, low.Parallelism); i > 0 {
		p.Low = widths[i-1] + 1
	}
	if i := slices.Index(widths, high.Parallelism); i+1 < len(widths) {
		p.High = widths[i+1] - 1
	}
	if open {
		// The service time is then left as it was measured, and the estimate is the narrowest pod that agrees with it.
		agreeing := slices.DeleteFunc(slices.Clone(passed), func(t trial) bool { return t.scale < 0.9*high.scale })
		best = slices.MinFunc(agreeing, byWidth)
		p.Estimate, p.High, p.Discipline = best.Parallelism, 0, best.Discipline
	}
	return p
}
