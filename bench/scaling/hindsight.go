package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/test/kit/gauge"
)

// comparison is one case under ServerFarm, and under each baseline tuned with hindsight.
type comparison struct {
	benchCase
	ours  replay.Result
	spent spending
	// peers follows replay.Peers.
	peers [][]tried
	// These are no peers: an HPA behind our own dispatchers, and the two bounds.
	routed       []tried
	fixed, least replay.Result
}

func (r runner) compare(ctx context.Context, c benchCase) (result comparison, err error) {
	result.benchCase = c
	for _, peer := range replay.Peers() {
		results, err := r.sweep(ctx, c, peer)
		if err != nil {
			return result, err
		}
		result.peers = append(result.peers, results)
	}
	var failures [4]error
	result.routed, failures[0] = r.sweep(ctx, c, replay.HPA{Routing: policy.JIQ}.Baseline("hpa-jiq"))
	result.fixed, failures[1] = r.run(ctx, c, replay.Fixed{}, 0)
	result.least, failures[2] = replay.Least(c.Scenario)
	result.ours, result.spent, failures[3] = runOurs(ctx, c)
	return result, errors.Join(failures[:]...)
}

// asked is the attainment that a baseline must reach: our own, up to that which is wanted.
func (c comparison) asked() float64 { return min(c.ours.Attainment, wanted) }

func (c comparison) bestPeer() tried {
	var all []tried
	for _, results := range c.peers {
		all = append(all, results...)
	}
	return cheapest(all, c.asked())
}

func (c comparison) ratio() float64 { return c.ours.CoreHours / c.bestPeer().CoreHours }

func printHeader(first string, last ...string) {
	cells := append([]string{first, "ServerFarm"}, last...)
	printRow(cells...)
	fmt.Println(strings.Repeat("| --- ", len(cells)) + "|")
}

func printRow(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }

func peerNames() (names []string) {
	for _, peer := range replay.Peers() {
		names = append(names, "`"+peer.Name+"`")
	}
	return names
}

func hours(cores float64) string {
	if cores >= 100 {
		return fmt.Sprintf("%.0f", cores)
	}
	return fmt.Sprintf("%.1f", cores)
}

func costAndShare(r replay.Result) string {
	return fmt.Sprintf("%s at %.1f%%", hours(r.CoreHours), 100*r.Attainment)
}

// printComparisons sets in bold a peer that reaches our attainment for less.
func printComparisons(comparisons []comparison) {
	printHeader("Trace, pod, target", append(append([]string{"Over the best peer"}, peerNames()...), "HPA with JIQ", "Fixed", "Bound")...)
	for _, c := range comparisons {
		cell := func(r replay.Result, peer bool) string {
			if r.Attainment < c.asked() {
				return fmt.Sprintf("%s (%.0f%%)", hours(r.CoreHours), math.Floor(100*r.Attainment))
			} else if peer && r.CoreHours < c.ours.CoreHours {
				return "**" + hours(r.CoreHours) + "**"
			}
			return hours(r.CoreHours)
		}
		cells := []string{c.String(), costAndShare(c.ours), fmt.Sprintf("%.2f", c.ratio())}
		for _, results := range c.peers {
			cells = append(cells, cell(cheapest(results, c.asked()).Result, true))
		}
		printRow(append(cells, cell(cheapest(c.routed, c.asked()).Result, false), cell(c.fixed, false), hours(c.least.CoreHours))...)
	}
	fmt.Println()
}

func judge(comparisons []comparison) error {
	var targets gauge.Targets
	var logs, worst, longWorst, longMissed float64
	for _, c := range comparisons {
		logs, worst = logs+math.Log(c.ratio()), max(worst, c.ratio())
		if c.traffic.long {
			longWorst, longMissed = max(longWorst, c.ratio()), max(longMissed, 1-c.ours.Attainment)
		}
	}
	targets.Judge("World Cup, the most minutes missed, in percent", 100*longMissed, 1)
	targets.Judge("World Cup, the most cores over the best peer's", longWorst, 0.98)
	targets.Judge("All cases, the geometric mean of that", math.Exp(logs/float64(len(comparisons))), 0.85)
	targets.Judge("All cases, the most", worst, 1.15)
	return targets.Err()
}
