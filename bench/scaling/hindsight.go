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
	// common is the rival at the setting that teams commonly choose.
	common replay.Result
}

const rivalName = "hpa-balanced"

func (r runner) compare(ctx context.Context, c benchCase) (result comparison, err error) {
	result.benchCase = c
	for _, peer := range replay.Peers() {
		if r.rivalOnly && peer.Name != rivalName {
			continue
		}
		results, err := r.sweep(ctx, c, peer)
		if err != nil {
			return result, err
		}
		result.peers = append(result.peers, results)
	}
	var failures [5]error
	if !r.rivalOnly {
		result.routed, failures[0] = r.sweep(ctx, c, replay.HPA{Routing: policy.JIQ}.Baseline("hpa-jiq"))
		result.fixed, failures[1] = r.run(ctx, c, replay.Fixed{}, 0)
	}
	result.common, failures[4] = replay.Run(ctx, c.Scenario, replay.LeastRequest.Baseline(rivalName).At(0.7))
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

// printRival gives each one's changes of count after its cores and minutes.
func printRival(comparisons []comparison) {
	printHeader("Trace, pod, target", "Tuned peer", "HPA at 70%", "Cores over the tuned peer's")
	for _, c := range comparisons {
		cell := func(r replay.Result) string { return fmt.Sprintf("%s, %d", costAndShare(r), r.ScalingEvents) }
		printRow(c.String(), cell(c.ours), cell(c.bestPeer().Result), cell(c.common), fmt.Sprintf("%.2f", c.ratio()))
	}
	fmt.Println()
}

func judge(comparisons []comparison) error {
	var targets gauge.Targets
	var worst, long, missed, spare, changes float64
	for _, c := range comparisons {
		if worst = max(worst, c.ratio()); c.traffic.long {
			peer, work := c.bestPeer(), c.Trace.Requests()*c.Workload.ServiceTime.Hours()
			long, spare = long+1, spare+(c.ours.CoreHours-work)/(peer.CoreHours-work)
			missed, changes = max(missed, 1-c.ours.Attainment), max(changes, float64(c.ours.ScalingEvents)/float64(peer.ScalingEvents))
		}
	}
	if long > 0 {
		targets.Judge("World Cup, the most minutes missed, in percent", 100*missed, 1)
		targets.Judge("World Cup, the mean of our cores above the work over the best peer's", spare/long, 0.75)
		targets.Judge("World Cup, the most changes of count over that peer's", changes, 1.5)
	}
	targets.Judge("All cases, the most cores over the best peer's", worst, 1.1)
	return targets.Err()
}
