package main

import (
	"context"
	"fmt"
	"log"

	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
)

// spending is the server-hours that each stage of our decisions asked for, and the hours spent probing.
type spending struct{ planned, corrected, decided, probing float64 }

// runOurs has the defaults of a spec that states only its target.
func runOurs(ctx context.Context, c benchCase) (replay.Result, spending, error) {
	var spent spending
	goal, err := convert.Goal(v1alpha1.ServerFarmSpec{})
	if err != nil {
		return replay.Result{}, spent, err
	}
	period := replay.ReadingPeriod.Hours()
	result, err := replay.Run(ctx, c.Scenario, replay.ServerFarm{Goal: goal, Watch: func(d autoscale.Decision) {
		planned, corrected := d.Servers, d.Servers
		if d.Plan != nil {
			planned, corrected = d.Plan.Farm.Servers, d.Recommended
		}
		spent.planned += period * float64(planned)
		spent.corrected += period * float64(corrected)
		spent.decided += period * float64(d.Servers)
		if d.Lean > 0 {
			spent.probing += period
		}
	}})
	log.Printf("%v: ServerFarm: %.1f core-hours, %.2f%%", c, result.CoreHours, 100*result.Attainment)
	return result, spent, err
}

// printSpending gives each step from the work to our cost, as a share of the work.
func printSpending(comparisons []comparison) {
	printHeader("Trace, pod, target", "Queueing and rounding", "Forecast and routing", "Correct", "Stabilize", "Draining", "Dispatchers and sidecars", "Time probing")
	for _, c := range comparisons {
		cores := float64(c.Workload.Parallelism)
		work := c.Trace.Requests() * c.Workload.ServiceTime.Hours()
		cells, before := []string{c.String(), fmt.Sprintf("%.2f", c.ours.CoreHours/work)}, work
		for _, after := range []float64{
			c.least.CoreHours, cores * c.spent.planned, cores * c.spent.corrected, cores * c.spent.decided, cores * c.ours.ServerHours, c.ours.CoreHours,
		} {
			cells, before = append(cells, fmt.Sprintf("%.1f%%", 100*(after-before)/work)), after
		}
		printRow(append(cells, fmt.Sprintf("%.0f%%", 100*c.spent.probing/c.Trace.Length().Hours()))...)
	}
	fmt.Println()
}
