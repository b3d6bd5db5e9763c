package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/client-go/tools/clientcmd"

	"github.com/serverfarm-operator/serverfarm/analysis/explain"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

func newExplain() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain NAME",
		Short: "Say what a live farm has measured, and why it has its number of servers",
		Example: `  serverfarm explain shop
  kubectl serverfarm explain shop -n retail --context production -o json`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("give the name of one ServerFarm: `kubectl get serverfarms` lists them")
			}
			return nil
		},
	}
	out, config := addOutput(cmd), addKubectlFlags(cmd)
	cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, _ string) (names []string, _ cobra.ShellCompDirective) {
		if farms, err := explain.Connect(config); err == nil && len(args) == 0 {
			names, _ = farms.Names(cmd.Context()) // a shell has nowhere to show an error
		}
		return names, cobra.ShellCompDirectiveNoFileComp
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		farms, err := explain.Connect(config)
		if err != nil {
			return err
		}
		farm, err := farms.Get(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		return out.print(cmd.OutOrStdout(), explainReport{explain.Of(farm)})
	}
	return cmd
}

func addKubectlFlags(cmd *cobra.Command) clientcmd.ClientConfig {
	rules, overrides := clientcmd.NewDefaultClientConfigLoadingRules(), &clientcmd.ConfigOverrides{}
	cmd.Flags().StringVar(&rules.ExplicitPath, clientcmd.RecommendedConfigPathFlag, "", "kubeconfig `FILE` to use")
	names := clientcmd.RecommendedConfigOverrideFlags("")
	names.ClusterOverrideFlags.APIServer.ShortName = "s"
	clientcmd.BindOverrideFlags(overrides, cmd.Flags(), names)
	return clientcmd.NewNonInteractiveDeferredLoadingClientConfig(rules, overrides)
}

// asPlugin makes help say `kubectl serverfarm` if the program has a plugin's name.
// kubectl asks a program named kubectl_complete-serverfarm for completions.
func asPlugin(root *cobra.Command) *cobra.Command {
	switch program := filepath.Base(os.Args[0]); {
	case strings.HasPrefix(program, "kubectl_complete-"):
		root.SetArgs(append([]string{cobra.ShellCompRequestCmd}, os.Args[1:]...))
	case strings.HasPrefix(program, "kubectl-"):
		root.Annotations = map[string]string{cobra.CommandDisplayNameAnnotation: "kubectl serverfarm"}
	}
	return root
}

type explainReport struct{ explain.Explanation }

func (r explainReport) fill(t *table) {
	t.row(fmt.Sprintf("ServerFarm %s/%s has the target %s %v.", r.Namespace, r.Name, r.Statistic, r.Target))
	for _, finding := range r.Findings {
		t.row(finding)
	}
	if len(r.Conditions) == 0 {
		return
	}
	r.fillWorkload(t)
	r.fillPlan(t)
	r.fillComparison(t)
	fillStages(t, "The present decision", r.Stages)
	if change := r.LastChange; change != nil {
		fillStages(t, fmt.Sprintf("The last change, at %s: %s", change.Time.UTC().Format(time.RFC3339), change.Summary), change.Stages)
	}
	t.row()
	t.row("CONDITION", "STATUS", "WHY")
	for _, c := range r.Conditions {
		t.row(c.Type, string(c.Status), strings.Join(strings.Fields(c.Message), " "))
	}
}

func fillStages(t *table, title string, stages []v1alpha1.Stage) {
	if len(stages) == 0 {
		return
	}
	t.row()
	t.row(title)
	for _, stage := range stages {
		if stage.Refused {
			stage.Reason += " (refused a change)"
		}
		t.row("  "+stage.Name, stage.Reason, stage.Message)
	}
}

func (r explainReport) fillWorkload(t *table) {
	w := r.Workload
	t.row()
	if w.Source == v1alpha1.SourceDeclared {
		t.row("What was declared")
	} else {
		t.row("What was measured")
	}
	t.row("  Rate", formatNumber(w.RequestsPerSecond)+" requests a second")
	if w.ServiceTime == 0 {
		t.row("  Service time", "not known yet")
		return
	}
	further := "share it"
	if w.Discipline == v1alpha1.DisciplineFCFS {
		further = "wait in line"
	}
	t.row("  Service time", fmt.Sprintf("%v on an idle server, with an SCV of %s", w.ServiceTime, formatNumber(w.Variability)))
	t.row("  Parallelism", fmt.Sprintf("a server runs %d at full speed, and further requests %s", max(w.Parallelism, 1), further))
	t.row("  Work", formatNumber(w.Busy())+" servers' worth")
	if w.Profile != nil {
		t.row("  Profile", "those figures only approximate these servers, so the plan uses status.workload.profile")
	}
	if w.ConcurrencyLimit > 0 {
		t.row("  Limit", fmt.Sprintf("a server refuses requests or collapses beyond %d at once, so it is given no more", w.ConcurrencyLimit))
	}
	if w.ErrorPercent > 0 {
		t.row("  Errors", formatNumber(w.ErrorPercent)+"% of requests fail whatever the load")
	}
}

func (r explainReport) fillPlan(t *table) {
	t.row()
	t.row(fmt.Sprintf("Why %d servers", r.Servers))
	t.row("  Reason", r.Reason)
	t.row("  Running", fmt.Sprintf("%d of %d ready, behind %d dispatchers, routed by %s", r.ReadyServers, r.Servers, r.Dispatchers, r.Policy))
	if r.Recommended > 0 {
		t.row("  Recommended", fmt.Sprint(r.Recommended))
	}
	if r.ResponseTime.OneFewer > 0 {
		t.row("  One fewer", fmt.Sprintf("would give %s %v", r.Statistic, r.ResponseTime.OneFewer))
	}
	if r.Method != "" {
		t.row("  Model", strings.TrimSuffix(r.Method+": "+r.MethodMeaning(), ": "))
	}
}

func (r explainReport) fillComparison(t *table) {
	t.row()
	t.row("", strings.ToUpper(r.Statistic), "OF TARGET", "FOR")
	row := func(label string, seconds explain.Time, what string) {
		share := "-"
		if seconds.Finite() {
			share = fmt.Sprintf("%.0f%%", 100*float64(seconds/r.Target))
		}
		t.row(label, seconds.String(), share, what)
	}
	row("Predicted", r.ResponseTime.Predicted, "the desired servers, at the present rate")
	row("Simulated", r.ResponseTime.Simulated, "the model's plan, before any correction")
	row("Observed", r.ResponseTime.Observed, "recent requests, at the dispatchers")
}
