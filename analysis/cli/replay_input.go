package cli

import (
	"cmp"
	"errors"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// scenario also returns ServerFarm's scaler, as the file and the flags set it.
func (f *replayFlags) scenario() (replay.Scenario, replay.Autoscaler, error) {
	s := replay.Scenario{PodStartup: 30 * time.Second, ControlDelay: replay.UsualControlDelay, Seed: uint64(f.seed.v)}
	f.podStartup.override(&s.PodStartup)
	f.controlDelay.override(&s.ControlDelay)

	var request predictor.Request
	var err error
	if s.Trace, request, err = f.readTrace(); err != nil {
		return s, nil, err
	}
	if request.Target.ResponseTime == 0 && !f.target.given {
		return s, nil, errors.New("the target is missing: give --target, such as 200ms, or spec.target in a file")
	}
	s.Workload, s.Target, s.Start = request.Judged(), request.Target, f.logs.traffic.Series(time.Second).Start
	if s.Target.Statistic == "" {
		s.Target.Statistic = predictor.P95
	}

	goal, err := f.file.goal()
	if err != nil {
		return s, nil, err
	}
	s.PodCores = cmp.Or(f.podCPU.v, goal.Cores.Server)
	goal.Routing = request.Routing
	if f.dispatchers.given {
		goal.Dispatchers.Min, goal.Dispatchers.Max, goal.Dispatchers.InServers = f.dispatchers.v, f.dispatchers.v, false
	}
	return s, replay.ServerFarm{Goal: goal}, nil
}

// refuseIgnored refuses the flags that the chosen autoscaler would not look at.
func (f *replayFlags) refuseIgnored() error {
	var ignored []string
	switch f.autoscaler.v {
	case "", "serverfarm", "all":
		return nil
	case "hindsight":
		ignored = []string{"pod-startup", "seed", "sizes", "scv", "discipline"}
	case "fixed":
		ignored = []string{"pod-startup"}
	}
	with := "with --autoscaler " + f.autoscaler.v
	return cmp.Or(
		refuseFlags(f.cmd, with+", which has its own routing", "policy", "threshold", "choices", "order", "fallback", "dispatchers", "control-delay"),
		refuseFlags(f.cmd, with, ignored...),
	)
}

// readTrace reads the traffic, which may also describe the workload.
func (f *replayFlags) readTrace() (trace replay.Trace, request predictor.Request, err error) {
	f.logs.input.Untimed = false
	if request, err = f.request(); errors.Is(err, fit.ErrNoRate) {
		return trace, request, fit.ErrNoRate
	} else if err != nil {
		return trace, request, err
	}
	if history := f.logs.traffic.History; history != nil {
		trace, err = replay.Rates(history)
		return trace, request, err
	}
	rows, err := f.logs.traffic.Trace(f.logs.service)
	if err == nil {
		trace, err = replay.Arrivals(rows.Times)
		return trace, request, err
	}
	series := f.logs.traffic.Series(time.Second)
	f.cmd.PrintErrf("serverfarm: the log is too long to replay request by request, so its count in each %v is replayed.\n", series.Step)
	trace, err = replay.Counts(series.Step, series.Counts())
	return trace, request, err
}
