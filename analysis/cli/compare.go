package cli

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/analysis/compare"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

func newCompare() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compare [LOG...]",
		Short: "Simulate policies side by side, with the servers that each needs for a target",
		Example: `  serverfarm compare --rate 400 --service-time 40ms --servers 19 --dispatchers 2
  serverfarm compare access.log --target 200ms
  serverfarm compare --rate 400 --service-time 40ms --dispatchers 4 --target 200ms --policies jiq,jsq,least-outstanding`,
	}
	names := addFlag(cmd, "policies", "LIST", "policies to compare, such as jiq,jiq-wait,random (default all)", parsePolicies)
	flags := addScenarioFlags(cmd)
	cmd.Flags().Lookup("policy").Usage = "a policy to compare, besides those of --policies"
	flags.addTarget(cmd)
	out := addOutput(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		scenario, request, err := flags.scenario()
		if err != nil {
			return err
		}
		progress := newProgress(cmd.ErrOrStderr())
		c := compare.Comparison{Scenario: scenario, Options: flags.options(), Progress: progress.of}
		if request.Target.ResponseTime != 0 || flags.target.given {
			c.Target = &request.Target
		} else if scenario.Servers == 0 {
			return errors.New("nothing to compare at: give --servers, --target or both")
		}
		if flags.policy.given && !slices.Contains(names.v, flags.policy.v) {
			names.v = append(names.v, flags.policy.v)
		}
		report, err := c.Run(cmd.Context(), names.v)
		progress.clear()
		if err != nil {
			return err
		}
		return out.print(cmd.OutOrStdout(), compareReport{report, c.Target, scenario.Cache.Share > 0})
	}
	return cmd
}

func parsePolicies(text string) ([]policy.Name, error) {
	var names []policy.Name
	for field := range strings.SplitSeq(strings.ToLower(text), ",") {
		name := policy.Name(strings.TrimSpace(field))
		if !slices.Contains(compare.Policies(), name) {
			return nil, fmt.Errorf("%q is no policy: choose from %v", name, compare.Policies())
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names, nil
}

type compareReport struct {
	compare.Report
	target *predictor.Target
	cached bool
}

func (r compareReport) fill(t *table) {
	switch {
	case r.target == nil:
		t.row(fmt.Sprintf("Response times with %d servers.", r.Servers))
	case r.Servers > 0:
		t.row(fmt.Sprintf("Servers needed for %v, and response times with %d servers.", r.target, r.Servers))
	default:
		t.row(fmt.Sprintf("Servers needed for %v, and response times with that many.", r.target))
	}
	t.row()
	header := []string{"POLICY"}
	if r.target != nil {
		header = append(header, "NEEDS")
	}
	header = append(responseHeader(header...), "MEAN ±", "MESSAGES")
	if r.cached {
		header = append(header, "HITS")
	}
	t.row(header...)
	for _, p := range r.Policies {
		cells := r.cells(p)
		t.row(append(cells, slices.Repeat([]string{"-"}, len(header)-len(cells))...)...)
	}
}

func (r compareReport) cells(p compare.Row) []string {
	cells := []string{string(p.Policy)}
	if p.ServersNeeded > 0 {
		cells = append(cells, strconv.Itoa(p.ServersNeeded))
	} else if r.target != nil {
		cells = append(cells, fmt.Sprintf("over %d", p.MostTried))
	}
	if p.Unstable {
		return append(cells, "unstable")
	}
	if p.Result == nil {
		return cells
	}
	cells = append(responseCells(p.ResponseTime, cells...),
		fmt.Sprintf("%.1f%%", 100*p.ResponseTimeCI95.Mean/p.ResponseTime.Mean), fmt.Sprintf("%.1f", p.MessagesPerRequest))
	if r.cached {
		cells = append(cells, formatPercent(p.HitRatio))
	}
	return cells
}
