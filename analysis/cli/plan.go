package cli

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/analysis/placement"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

func newPlan() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plan [LOG...]",
		Short: "Find the fewest servers that keep a target",
		Example: `  serverfarm plan --rate 400 --service-time 40ms --target 200ms
  serverfarm plan --rate 5000 --service-time 20ms --parallelism 4 --target 150ms --statistic p99 --dispatchers 4
  serverfarm plan access.log --target 200ms
  serverfarm plan -f farm.yaml --rate 1200
  serverfarm plan --rate 400 --service-time 40ms --target 150ms --pool small:1:1 --pool large:2:2.4:6`,
	}
	flags := addPlanFlags(cmd)
	flags.addLogs(cmd).orSeries()
	podCPU := podCPUFlag(cmd)
	out := addOutput(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		request, err := flags.request()
		if err != nil {
			return err
		}
		request.Evaluate = simulator.NewEvaluator().For(cmd.Context(), request)
		plan, err := predictor.Plan(request)
		if err != nil {
			return err
		}
		if plan.Prediction == nil {
			return errors.New("the farm is overloaded. " + plan.Reason)
		}
		if plan.Outcome != predictor.Met {
			cmd.PrintErrf("serverfarm: warning: the target is not met (%s)\n", plan.Outcome)
		}
		report := newPlanReport(request, plan)
		if report.Sidecar, err = flags.sidecarSaving(request, podCPU); err != nil {
			return err
		}
		return out.print(cmd.OutOrStdout(), report)
	}
	return cmd
}

type planFlags struct {
	*farmFlags
	minServers, maxServers         *value[int]
	dispatcherRate, dispatcherCost *value[float64]
	overhead                       *value[time.Duration]
	pools                          *value[[]predictor.Pool]
}

func addPlanFlags(cmd *cobra.Command) planFlags {
	f := planFlags{farmFlags: addFarmFlags(cmd, predictor.AutoPolicy)}
	cmd.Flags().Lookup("servers").Usage = "a count to show beside the plan, such as the present one"
	f.addTarget(cmd)
	f.minServers = countFlag(cmd, "min-servers", 1, "fewest servers to run (default 1)")
	f.maxServers = countFlag(cmd, "max-servers", 1, fmt.Sprintf("most servers to run (default %d)", predictor.MaxServers))
	f.dispatcherRate = numberFlag(cmd, "dispatcher-rate", "requests a second that one dispatcher carries (default no limit)")
	f.dispatcherCost = numberFlag(cmd, "dispatcher-cost", "price of a dispatcher, where a server costs 1")
	f.overhead = durationFlag(cmd, "overhead", "time that proxies add to every request")
	f.pools = addFlag(cmd, "pool", "NAME:SPEED:COST[:MAX]", "a kind of server to mix in; repeat the flag for each", func(text string) ([]predictor.Pool, error) {
		pool, err := parsePool(text)
		return append(f.pools.v, pool), err
	})
	return f
}

func parsePool(text string) (predictor.Pool, error) {
	name, figures, _ := strings.Cut(text, ":")
	numbers, err := parseNumbers(strings.ReplaceAll(figures, ":", ","))
	if err != nil || strings.Contains(figures, ",") || len(numbers) < 2 || len(numbers) > 3 || !(min(numbers[0], numbers[1]) > 0) {
		return predictor.Pool{}, errors.New("give a name, a speed and a cost above 0, and perhaps a maximum, such as large:2:2.4:10")
	}
	pool := predictor.Pool{Name: name, Speed: numbers[0], Cost: numbers[1]}
	if len(numbers) == 3 {
		if pool.Max = new(int(numbers[2])); float64(*pool.Max) != numbers[2] {
			return pool, errors.New("give the maximum as a whole number")
		}
	}
	return pool, nil
}

func (f planFlags) request() (predictor.Request, error) {
	r, err := f.farmFlags.request()
	if err != nil {
		return r, err
	}
	if r.Target.ResponseTime == 0 && !f.target.given {
		return r, errors.New("the target is missing: give --target, such as 200ms, or spec.target in a file")
	}
	f.minServers.override(&r.MinServers)
	f.maxServers.override(&r.MaxServers)
	f.dispatcherRate.override(&r.Dispatchers.Rate)
	f.dispatcherCost.override(&r.Dispatchers.Cost)
	f.overhead.override(&r.Overhead)
	f.pools.override(&r.Pools)
	r.CompareRandom = true
	return r, nil
}

// sidecarSaving counts the dispatchers that the operator would run, unless a flag gives them.
func (f planFlags) sidecarSaving(request predictor.Request, podCPU *value[float64]) (*placement.Saving, error) {
	goal, err := f.file.goal()
	if !f.dispatchers.given {
		request.Dispatchers = goal.Dispatchers
	}
	request.Dispatchers.Rate = cmp.Or(f.dispatcherRate.v, goal.Dispatchers.Rate)
	// Advice is not worth further simulations.
	goal.Request, goal.Evaluate = request, nil
	podCPU.override(&goal.Cores.Server)
	return placement.Sidecar(goal), err
}

type planReport struct {
	layoutReport
	Dispatchers   int               `json:"dispatchers"`
	Policy        policy.Name       `json:"policy"`
	Routing       policy.Config     `json:"routing"`
	Outcome       predictor.Outcome `json:"outcome"`
	Reason        string            `json:"reason"`
	Best          float64           `json:"best"`
	OneFewer      *layoutReport     `json:"oneFewer,omitempty"`
	Pinned        *layoutReport     `json:"pinned,omitempty"`
	RandomServers int               `json:"randomServers,omitempty"`
	Sidecar       *placement.Saving `json:"sidecarPlacement,omitempty"`
	target        predictor.Target
}

type layoutReport struct {
	Servers int                    `json:"servers"`
	Pools   []predictor.Allocation `json:"pools,omitempty"`
	Cost    float64                `json:"cost"`
	*predictor.Prediction
}

func newLayoutReport(l *predictor.Layout) *layoutReport {
	if l == nil {
		return nil
	}
	return &layoutReport{Servers: l.Farm.Servers, Pools: l.Pools, Cost: l.Cost, Prediction: l.Prediction}
}

func newPlanReport(r predictor.Request, plan predictor.Recommendation) planReport {
	return planReport{
		layoutReport: *newLayoutReport(&plan.Layout), Dispatchers: plan.Farm.Dispatchers,
		Policy: plan.Farm.Policy.Name, Routing: plan.Farm.Policy, Outcome: plan.Outcome, Reason: plan.Reason, Best: plan.Best,
		OneFewer: newLayoutReport(plan.OneFewer), Pinned: newLayoutReport(plan.Pinned), RandomServers: plan.RandomServers,
		target: r.Target,
	}
}

func (r planReport) fill(t *table) {
	t.row(r.Reason)
	t.row()
	t.row(responseHeader("", "SERVERS", "LOAD")...)
	r.row(t, "Plan")
	r.OneFewer.row(t, "One fewer")
	r.Pinned.row(t, "Given")
	t.row()
	t.row("Target", fmt.Sprintf("%v (%s)", r.target, r.Outcome))
	t.row("Policy", formatPolicy(r.Routing))
	t.row("Dispatchers", strconv.Itoa(r.Dispatchers))
	t.row("Method", r.Method)
	switch {
	case r.RandomServers > 0:
		t.row("Servers under random routing", strconv.Itoa(r.RandomServers))
	case r.Outcome == predictor.Met:
		t.row("Servers under random routing", fmt.Sprintf("over %d", predictor.MaxServers))
	}
	if len(r.Pools) > 0 {
		t.row()
		t.row("POOL", "SERVERS", "TRAFFIC")
		for _, p := range r.Pools {
			t.row(p.Name, strconv.Itoa(p.Servers), formatPercent(p.Share))
		}
	}
	if r.Sidecar != nil {
		t.row()
		t.row(r.Sidecar.String())
	}
}

func (l *layoutReport) row(t *table, label string) {
	switch {
	case l == nil:
	case l.Prediction == nil:
		t.row(label, strconv.Itoa(l.Servers), "overloaded")
	default:
		t.row(responseCells(l.ResponseTime, label, strconv.Itoa(l.Servers), formatPercent(l.Load))...)
	}
}
