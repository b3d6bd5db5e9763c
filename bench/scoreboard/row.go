package main

import (
	"context"
	"fmt"
	"log"
	"math"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
)

// row is one app under one kind of traffic.
type row struct {
	name string
	replay.Scenario
	spec v1alpha1.ServerFarmSpec
	// restartEvery, if set, is how often the operator restarts.
	restartEvery time.Duration
	// stable, if set, is the fewest pods that can carry the last rate. The search for the fewest that keep the target starts there.
	stable int
	goals  []goal
}

// outcome is one seed's run.
type outcome struct {
	replay.Result
	// counts has the servers of each decision, and blamed counts the decisions that said requests had become slower.
	counts []int
	blamed int
	// peer is the cheapest that keeps as many minutes, or zero.
	peer   replay.Result
	fewest int
}

type score struct {
	row
	outcomes []outcome
}

func (r row) score(ctx context.Context, o options) (s score, err error) {
	s.row = r
	fewest, err := r.fewest(ctx)
	if err != nil {
		return s, err
	}
	for seed := range uint64(o.seeds) {
		r.Seed = seed
		result, err := r.run(ctx, o.verbose)
		if err == nil && o.peers && r.stable == 0 && r.Pod == nil {
			result.peer, err = r.bestPeer(ctx, min(result.Attainment, 0.99))
		}
		if err != nil {
			return s, fmt.Errorf("%s: %w", r.name, err)
		}
		result.fewest = fewest
		s.outcomes = append(s.outcomes, result)
	}
	return s, nil
}

func (r row) run(ctx context.Context, verbose bool) (result outcome, err error) {
	goal, err := convert.Goal(r.spec)
	if err != nil {
		return result, err
	}
	ours := replay.ServerFarm{Goal: goal, Watch: func(d autoscale.Decision) {
		if n := len(result.counts); verbose && (n == 0 || result.counts[n-1] != d.Servers) {
			log.Printf("%s, seed %d, %v: %d servers of %v × %d: %v", r.name, r.Seed, time.Duration(n)*replay.ReadingPeriod, d.Servers,
				d.Workload.ServiceTime.Round(time.Millisecond), d.Workload.Parallelism, d.Record)
		}
		result.counts = append(result.counts, d.Servers)
		if slices.ContainsFunc(d.Concerns, func(c autoscale.Concern) bool { return c.Reason != autoscale.ModelDoesNotFit }) {
			result.blamed++
		}
	}}
	if r.restartEvery > 0 {
		ours.Restart = func(at time.Duration, goal autoscale.Goal, last autoscale.Decision) *autoscale.Memory {
			if at < r.restartEvery || at%r.restartEvery >= replay.ReadingPeriod {
				return nil
			}
			var status v1alpha1.ServerFarmStatus
			convert.Describe(&status, goal, last, time.Time{})
			return new(convert.Memory(status))
		}
	}
	result.Result, err = replay.Run(ctx, r.Scenario, ours)
	return result, err
}

// bestPeer tunes the two that win wherever any does: an HPA behind least-request balancers, and Knative with a limit.
func (r row) bestPeer(ctx context.Context, attainment float64) (best replay.Result, err error) {
	for _, peer := range replay.Peers() {
		if peer.Name != "hpa-balanced" && peer.Name != "knative" {
			continue
		}
		// Below this, pods are mostly idle.
		const leastSetting = 0.2
		peer.Settings = slices.DeleteFunc(peer.Settings, func(setting float64) bool { return setting < leastSetting })
		result, err := peer.Tune(ctx, r.Scenario, attainment)
		if err != nil {
			return best, err
		}
		reached, bestReached := min(result.Attainment, attainment), min(best.Attainment, attainment)
		if best.Requests == 0 || reached > bestReached || reached == bestReached && result.CoreHours < best.CoreHours {
			best = result
		}
	}
	return best, nil
}

// fewest pins one count after another, under a policy that depends on no estimate.
func (r row) fewest(ctx context.Context) (int, error) {
	if r.stable == 0 {
		return 0, nil
	}
	r.spec.Routing.Policy, r.restartEvery, r.Release.At, r.Release.Rolling = v1alpha1.PolicyJSQ, 0, time.Second, false
	for pods := r.stable; pods <= 3*r.stable; pods++ {
		r.spec.Replicas = new(int32(pods))
		if result, err := r.run(ctx, false); err != nil || result.latePercent(len(result.Minutes)/2) <= allowedLate {
			return pods, err
		}
	}
	return 0, fmt.Errorf("%s: no count keeps the target", r.name)
}

// allowedLate is the percent of requests that may miss a target for the p95.
const allowedLate = 5

func (o outcome) latePercent(fromMinute int) float64 {
	var late, requests float64
	for _, minute := range o.Minutes[fromMinute:] {
		late, requests = late+float64(minute.Late), requests+float64(minute.Requests)
	}
	return 100 * late / math.Max(requests, 1)
}

func (o outcome) countsFrom(minute int) []int {
	return o.counts[time.Duration(minute)*time.Minute/replay.ReadingPeriod:]
}

func (o outcome) missedFrom(minute int) (missed float64) {
	for _, m := range o.Minutes[minute:] {
		if m.Requests > 0 && !m.Met {
			missed++
		}
	}
	return missed
}
