package cli

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/analysis/chart"
	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

type replayFlags struct {
	*farmFlags
	cmd           *cobra.Command
	autoscaler    *value[string]
	setting, tune *value[float64]
	podStartup    *value[time.Duration]
	podCPU        *value[float64]
	seed          *value[int]
	plot          string
}

func newReplay() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay --trace FILE",
		Short: "Replay traffic under an autoscaler, with pods that start and drain",
		Example: `  serverfarm replay --trace per-minute.csv --service-time 20ms --target 90ms
  serverfarm replay --trace per-minute.csv --service-time 20ms --target 90ms --autoscaler hpa --tune 0.99
  serverfarm replay --trace access.log -f farm.yaml --autoscaler all --plot replay.svg`,
	}
	f := addReplayFlags(cmd)
	out := addOutput(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := f.check(); err != nil {
			return err
		}
		scenario, ours, err := f.scenario()
		if err != nil {
			return err
		}
		progress := newProgress(cmd.ErrOrStderr())
		scenario.Progress = func(autoscaler string, share float64) {
			progress.show(fmt.Sprintf("replaying %s: %.0f%%", autoscaler, 100*share))
		}
		results, err := f.run(scenario, ours)
		if progress.clear(); err != nil {
			return err
		}
		if err := f.draw(scenario, results); err != nil {
			return fmt.Errorf("--plot: %w", err)
		}
		return out.print(cmd.OutOrStdout(), newReplayReport(results))
	}
	return cmd
}

func addReplayFlags(cmd *cobra.Command) *replayFlags {
	f := &replayFlags{cmd: cmd}
	names := []string{"serverfarm"}
	for _, b := range replay.Peers() {
		names = append(names, b.Name)
	}
	f.autoscaler = choiceFlag(cmd, "autoscaler", "what sizes the farm (default serverfarm)", append(names, "fixed", "hindsight", "all")...)
	f.setting = numberFlag(cmd, "setting", "a baseline's target, such as 0.5 for 50% CPU (default: its stock one)")
	f.tune = numberFlag(cmd, "tune", "find a baseline's cheapest setting that keeps the target in this share of minutes, such as 0.99")
	f.podStartup = durationFlag(cmd, "pod-startup", "time from asking for a pod to its readiness (default 30s)")
	f.podCPU = podCPUFlag(cmd)
	f.seed = countFlag(cmd, "seed", 0, "seed of the random numbers (default 0)")
	cmd.Flags().StringVar(&f.plot, "plot", "", "draw pods and response times by the minute in an .svg, .png or .pdf `FILE`")
	f.farmFlags = addFarmFlags(cmd, predictor.AutoPolicy)
	f.addTarget(cmd)
	f.addLogs(cmd).orSeries().replayed(cmd)
	cmd.MarkFlagsMutuallyExclusive("setting", "tune")
	cmd.Flags().Lookup("trace").Usage = "`FILE` with a time and a count in each row, or a request in each line"
	cmd.Flags().Lookup("control-delay").Usage += fmt.Sprintf(" (default %v)", replay.UsualControlDelay)
	cmd.Flags().Lookup("dispatchers").Usage = "number of dispatchers (default: as planned, and at least 2)"
	for _, name := range decidedFlags {
		cmd.Flags().Lookup(name).Hidden = true
	}
	return f
}

// decidedFlags are shared with other commands, but in a replay the trace or the autoscaler decides them.
var decidedFlags = []string{"rate", "servers", "speeds"}

// check refuses what it can before any long work.
func (f *replayFlags) check() error {
	for _, name := range decidedFlags {
		if f.cmd.Flags().Changed(name) {
			return fmt.Errorf("--%s has no place in a replay, where the trace gives the rate and the autoscaler runs like servers: leave it out", name)
		}
	}
	_, isBaseline := f.baseline()
	switch {
	case !f.logs.given():
		return errors.New("the trace is missing: give --trace a file with a time and a count in each row, or a request in each line")
	case f.tune.given && !(f.tune.v > 0 && f.tune.v <= 1):
		return fmt.Errorf("--tune is %g: give a share of minutes above 0 and up to 1, such as 0.99", f.tune.v)
	case !isBaseline && (f.setting.given || f.tune.given && f.autoscaler.v != "all"):
		return errors.New("--setting and --tune are for a baseline: give --autoscaler hpa, hpa-balanced, knative, knative-unlimited or latency")
	}
	if _, err := chart.Format(f.plot); f.plot != "" && err != nil {
		return fmt.Errorf("--plot is %q: %w", f.plot, err)
	}
	return f.refuseIgnored()
}

func (f *replayFlags) baseline() (replay.Baseline, bool) {
	for _, b := range replay.Peers() {
		if b.Name == f.autoscaler.v {
			return b, true
		}
	}
	return replay.Baseline{}, false
}

func (f *replayFlags) run(s replay.Scenario, ours replay.Autoscaler) ([]replay.Result, error) {
	ctx := f.cmd.Context()
	var result replay.Result
	var err error
	switch b, isBaseline := f.baseline(); {
	case isBaseline && f.tune.given:
		result, err = b.Tune(ctx, s, f.tune.v)
	case isBaseline:
		if !f.setting.given {
			f.cmd.PrintErrln("serverfarm: this is the stock setting. For a fair comparison give --tune 0.99.")
		}
		f.setting.override(&b.Stock)
		result, err = replay.Run(ctx, s, b.At(b.Stock))
	case f.autoscaler.v == "fixed":
		result, err = replay.Run(ctx, s, replay.Fixed{})
	case f.autoscaler.v == "hindsight":
		result, err = replay.Least(s)
	default:
		result, err = replay.Run(ctx, s, ours)
	}
	if err != nil || f.autoscaler.v != "all" {
		return []replay.Result{result}, err
	}
	return f.runOthers(s, result)
}

// runOthers tunes each baseline to our own attainment.
func (f *replayFlags) runOthers(s replay.Scenario, ours replay.Result) ([]replay.Result, error) {
	const ample = 0.99
	results := []replay.Result{ours}
	for _, b := range replay.Peers() {
		tuned, err := b.Tune(f.cmd.Context(), s, cmp.Or(f.tune.v, min(ours.Attainment, ample)))
		if err != nil {
			return nil, err
		}
		results = append(results, tuned)
	}
	fixed, err := replay.Run(f.cmd.Context(), s, replay.Fixed{})
	if err != nil {
		return nil, err
	}
	least, err := replay.Least(s)
	return append(results, fixed, least), err
}

func (f *replayFlags) draw(s replay.Scenario, results []replay.Result) error {
	if f.plot == "" {
		return nil
	}
	rows, err := chart.Timeline(s.Target, results...)
	if err != nil {
		return err
	}
	return chart.Save(f.plot, 10, 8, rows)
}

type replayReport struct {
	replay.Result
	Baselines []replay.Result `json:"baselines,omitempty"`
}

func newReplayReport(results []replay.Result) replayReport {
	return replayReport{Result: results[0], Baselines: results[1:]}
}

func (r replayReport) fill(t *table) {
	t.row("AUTOSCALER", "POD-HOURS", "SERVERS ALONE", "CORE-HOURS", "MINUTES WITHIN TARGET", "SCALING EVENTS", "REFUSED")
	for _, result := range append([]replay.Result{r.Result}, r.Baselines...) {
		t.row(result.Autoscaler, formatNumber(result.PodHours), formatNumber(result.ServerHours), formatNumber(result.CoreHours),
			fmt.Sprintf("%.2f%%", 100*result.Attainment), strconv.Itoa(result.ScalingEvents), strconv.FormatInt(result.Refused, 10))
	}
	t.row()
	t.row(fmt.Sprintf("%d requests in %d minutes.", r.Requests, len(r.Minutes)))
}
