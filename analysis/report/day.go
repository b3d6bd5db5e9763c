package report

import (
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/floats"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

const (
	// usualRequests is what a replay is thinned to. It may have up to mostRequests, to keep requests shorter than longestService.
	usualRequests, mostRequests = 2e6, 10e6
	longestService              = 2 * time.Second
	// enoughAttainment is the share of minutes in which a target counts as kept, and the most that is asked of an HPA.
	enoughAttainment = 0.99
)

// day is the traffic replayed under each autoscaler.
type day struct {
	series fit.Series
	// modelled says why the traffic was sized from the models and not replayed, if it was.
	modelled string
	// thinning is the share of the requests that was replayed, each that much longer.
	thinning float64
	// outcomes has the goal's own workload first.
	outcomes []outcome
	// today is the pods that ran in each window, if that is known.
	today      []float64
	todayHours float64
}

// outcome is the replays for one kind of pod.
type outcome struct {
	predictor.Workload
	ours  replay.Result
	peers []peer
}

// peer is a tuned HPA.
type peer struct {
	fit.Routing
	// theirs says that the team has this routing, or may have.
	theirs bool
	replay.Result
}

func (r *Report) replayDay(ctx context.Context) error {
	d, workload := &r.day, r.Goal.Workload
	d.series = aroundPeak(r.series, 24*time.Hour)
	requests := floats.Sum(d.series.Counts())
	longest := max((workload.ServiceTime+workload.WaitTime).Seconds()/longestService.Seconds(), r.Goal.Target.ResponseTime.Minutes())
	d.thinning = min(max(usualRequests/requests, longest), 1)
	// A balancer that looks at every pod takes longer over each request of a large farm.
	most := mostRequests / (1 + workload.Demand()/50)
	for length := 12 * time.Hour; d.thinning*floats.Sum(d.series.Counts()) > most && length > time.Minute; length /= 2 {
		d.series = aroundPeak(r.series, length)
	}
	trace, err := replay.Counts(smoothed(d.series))
	if err != nil {
		return err
	}
	for _, w := range r.workloads() {
		d.outcomes = append(d.outcomes, outcome{Workload: w, peers: r.peers()})
	}
	r.Progress("replaying the traffic under ServerFarm and tuned HPAs")
	group, ctx := errgroup.WithContext(ctx)
	for i := range d.outcomes {
		group.Go(func() error { return r.replay(ctx, trace.Thinned(d.thinning), &d.outcomes[i]) })
	}
	return group.Wait()
}

func (r *Report) replay(ctx context.Context, trace replay.Trace, o *outcome) (err error) {
	thinning := r.day.thinning
	s := replay.Scenario{Trace: trace, Workload: replay.Slowed(o.Workload, 1/thinning), Target: r.Goal.Target, PodStartup: r.PodStartup, ControlDelay: replay.UsualControlDelay}
	s.PodCores = r.podCores()
	s.Target.ResponseTime = time.Duration(float64(s.Target.ResponseTime) / thinning)

	// The replay has servers of one kind, and the scaler must find the workload by itself.
	goal := r.Goal
	s.Workload, s.Start = predictor.Request{Workload: s.Workload, FirstByte: goal.FirstByte}.Judged(), r.day.series.Start
	goal.Schedules = slices.Clone(goal.Schedules)
	for i := range goal.Schedules {
		goal.Schedules[i].Rate *= thinning
	}
	goal.Workload, goal.Declared, goal.Replicas, goal.Pinned, goal.Pools, goal.Speeds = predictor.Workload{}, false, nil, 0, nil, nil
	goal.Dispatchers.Rate *= thinning
	if o.ours, err = replay.Run(ctx, s, replay.ServerFarm{Goal: goal}); err != nil {
		return fmt.Errorf("replaying the traffic: %w", err)
	}
	group, ctx := errgroup.WithContext(ctx)
	for i, p := range o.peers {
		group.Go(func() (err error) {
			o.peers[i].Result, err = replay.BalancedHPA{Policy: p.Policy, Balancers: p.Balancers}.Baseline("hpa").Tune(ctx, s, o.asked())
			return err
		})
	}
	return group.Wait()
}

// asked is the attainment that an HPA is tuned for.
func (o outcome) asked() float64 { return min(o.ours.Attainment, enoughAttainment) }

// aroundPeak returns the span of the given length that holds the peak and the most requests.
func aroundPeak(s fit.Series, length time.Duration) fit.Series {
	width := max(int(length/s.Step), 1)
	if width >= len(s.Rates) {
		return s
	}
	peak := floats.MaxIdx(s.Rates)
	best, most := 0, 0.0
	for from := max(peak-width+1, 0); from <= min(peak, len(s.Rates)-width); from++ {
		if sum := floats.Sum(s.Rates[from : from+width]); sum > most {
			best, most = from, sum
		}
	}
	return fit.Series{Start: s.Time(best), Step: s.Step, Rates: s.Rates[best : best+width]}
}

// smoothed joins wide windows by straight lines, since their steps would be surges that never happened.
func smoothed(s fit.Series) (step time.Duration, counts []float64) {
	parts := int(s.Step / time.Minute)
	if parts < 2 {
		return s.Step, s.Counts()
	}
	rates := slices.Concat(s.Rates[:1], s.Rates, s.Rates[len(s.Rates)-1:])
	for minute := range parts * len(s.Rates) {
		place := (float64(minute)+0.5)/float64(parts) + 0.5
		before, past := int(place), place-float64(int(place))
		counts = append(counts, 60*(rates[before]*(1-past)+rates[before+1]*past))
	}
	return time.Minute, counts
}
