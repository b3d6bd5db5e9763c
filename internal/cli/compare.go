package cli

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// jiqWait lets one comparison hold JIQ both with and without the wait fallback.
const jiqWait policy.Name = "jiq-wait"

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
		c := comparison{scenario: scenario, options: flags.options(), progress: newProgress(cmd.ErrOrStderr())}
		if request.Target.ResponseTime != 0 || flags.target.given {
			c.target = &request.Target
		}
		if flags.policy.given && !slices.Contains(names.v, flags.policy.v) {
			names.v = append(names.v, flags.policy.v)
		}
		report, err := c.run(cmd.Context(), names.v)
		c.progress.clear()
		if err != nil {
			return err
		}
		return out.print(cmd.OutOrStdout(), report)
	}
	return cmd
}

// comparedPolicies are in rough order of what they need to know.
func comparedPolicies() []policy.Name {
	return []policy.Name{
		policy.Random, policy.RoundRobin, policy.PowerOfTwo, policy.LeastOutstanding, policy.JIQ, jiqWait,
		policy.JSQ, policy.GJSQ, policy.LeastWorkLeft, policy.Opt0, policy.Equiload, policy.LARD,
	}
}

func parsePolicies(text string) ([]policy.Name, error) {
	var names []policy.Name
	for field := range strings.SplitSeq(strings.ToLower(text), ",") {
		name := policy.Name(strings.TrimSpace(field))
		if !slices.Contains(comparedPolicies(), name) {
			return nil, fmt.Errorf("%q is no policy: choose from %v", name, comparedPolicies())
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names, nil
}

type compareReport struct {
	// Servers is the count at which the policies were compared, if one was given.
	Servers   int                 `json:"servers,omitempty"`
	Target    float64             `json:"target,omitempty"`
	Statistic predictor.Statistic `json:"statistic,omitempty"`
	Policies  []policyReport      `json:"policies"`
	target    *predictor.Target
	cached    bool
}

// policyReport has the figures at the given count of servers, or else at the count needed.
type policyReport struct {
	Policy  policy.Name   `json:"policy"`
	Routing policy.Config `json:"routing"`
	// ServersNeeded is 0 if no count that was tried keeps the target.
	ServersNeeded int  `json:"serversNeeded,omitempty"`
	Unstable      bool `json:"unstable,omitempty"`
	*simulator.Result
	mostTried int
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

func (r compareReport) cells(p policyReport) []string {
	cells := []string{string(p.Policy)}
	if p.ServersNeeded > 0 {
		cells = append(cells, strconv.Itoa(p.ServersNeeded))
	} else if r.target != nil {
		cells = append(cells, fmt.Sprintf("over %d", p.mostTried))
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

var errNothingToCompare = errors.New("nothing to compare at: give --servers, --target or both")
