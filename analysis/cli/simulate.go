package cli

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

func newSimulate() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "simulate [LOG...]",
		Short: "Simulate a farm, routed by the dispatcher's own policy code",
		Example: `  serverfarm simulate --rate 400 --service-time 40ms --servers 19 --dispatchers 2
  serverfarm simulate --rate 400 --service-time 40ms --servers 24 --policy jsq --bursts 2,5s,60s
  serverfarm simulate access.log --rate 300 --service-time 10ms --servers 4 --policy lard --cache 0.1`,
	}
	flags := addScenarioFlags(cmd)
	out := addOutput(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		scenario, _, err := flags.scenario()
		if err != nil {
			return err
		}
		if scenario.Servers == 0 {
			return errors.New("the number of servers is missing: give --servers, or find it with `serverfarm plan`")
		}
		options, progress := flags.options(), newProgress(cmd.ErrOrStderr())
		options.Progress = progress.of("simulating")
		result, err := simulator.Run(cmd.Context(), scenario, options)
		progress.clear()
		if err != nil {
			return err
		}
		warnOfDoubts(cmd, result, options)
		return out.print(cmd.OutOrStdout(), newSimulateReport(scenario, result))
	}
	return cmd
}

func warnOfDoubts(cmd *cobra.Command, result simulator.Result, options simulator.Options) {
	if result.Unsettled {
		cmd.PrintErrln("serverfarm: warning: the run is too short for so busy a farm to settle, so its times may be too low: raise --requests")
	}
	if mean, halfWidth := result.Of(predictor.Mean); options.Precision > 0 && halfWidth > options.Precision*mean {
		cmd.PrintErrf("serverfarm: warning: after %d requests the mean is known only within %s: raise --requests\n",
			result.Requests, formatPercent(halfWidth/mean))
	}
}

type simulateReport struct {
	Servers     int           `json:"servers"`
	Dispatchers int           `json:"dispatchers"`
	Policy      policy.Name   `json:"policy"`
	Routing     policy.Config `json:"routing"`
	Rate        float64       `json:"rate"`
	Load        float64       `json:"load"`
	Seed        uint64        `json:"seed"`
	simulator.Result
	cached bool
}

func newSimulateReport(s simulator.Scenario, result simulator.Result) simulateReport {
	s = s.WithDefaults()
	return simulateReport{
		Servers: s.Servers, Dispatchers: s.Dispatchers, Policy: s.Policy.Name, Routing: s.Policy,
		Rate: s.Rate, Load: s.Load(), Seed: s.Seed, Result: result, cached: s.Cache.Share > 0,
	}
}

func (r simulateReport) fill(t *table) {
	t.row(responseHeader("")...)
	t.row(responseCells(r.ResponseTime, "Response time")...)
	t.row(responseCells(r.ResponseTimeCI95, "  ± (95%)")...)
	t.row(slowdownCells(r.Slowdown, "Slowdown")...)
	t.row(slowdownCells(r.SlowdownCI95, "  ± (95%)")...)
	t.row()
	t.row("Traffic", formatNumber(r.Rate)+" requests a second")
	t.row("Servers", fmt.Sprintf("%d, %s busy", r.Servers, formatPercent(r.Utilization)))
	t.row("Requests at a server", formatNumber(r.QueueLength.Mean)+" ± "+formatNumber(r.QueueLengthCI95.Mean))
	t.row("Policy", formatPolicy(r.Routing))
	t.row("Dispatchers", fmt.Sprintf("%d, with %s control messages a request", r.Dispatchers, formatNumber(r.MessagesPerRequest)))
	if r.cached {
		t.row("Cache hits", formatPercent(r.HitRatio))
	}
	t.row("Run", fmt.Sprintf("%d requests in %d replications, seed %d", r.Requests, r.Replications, r.Seed))
	if len(r.BySpeed) > 0 {
		t.row()
		t.row("SERVERS", "SPEED", "TRAFFIC", "BUSY", "REQUESTS AT A SERVER")
		for _, c := range r.BySpeed {
			t.row(strconv.Itoa(c.Servers), formatNumber(c.Speed), formatPercent(c.Share), formatPercent(c.Utilization), formatNumber(c.QueueLength.Mean))
		}
	}
}

func slowdownCells(r predictor.ResponseTime, label string) []string {
	cells := []string{label}
	for _, x := range []float64{r.Mean, r.P50, r.P90, r.P95, r.P99, r.P999} {
		cells = append(cells, formatNumber(x))
	}
	return cells
}
