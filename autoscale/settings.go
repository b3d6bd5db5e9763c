package autoscale

import (
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Settings turns a decision into what dispatchers and sidecars run under, in production and in replays alike.
func (d Decision) Settings(goal Goal) contract.Settings {
	s := goal.Stated
	d.Routing.WarmUp = s.Routing.WarmUp
	s.Routing = d.Routing
	s.Parallelism, s.Speeds, s.Lean, s.Dispatchers = d.Workload.Parallelism, d.RoutingSpeeds, d.Lean, d.Dispatchers
	s.FixedWorkers = d.Service.Settled && d.Workload.Discipline == predictor.FCFS
	s.Target, s.RequestTimeout, s.ColdStartTimeout = goal.Target.ResponseTime, goal.RequestTimeout, goal.Sleep.ColdStartTimeout
	if s.MaxConcurrency = d.MaxConcurrency(goal); s.MaxConcurrency > 0 {
		s.Lean = min(s.Lean, s.MaxConcurrency)
	}
	if s.MaxServers = goal.MaxServers; goal.Replicas != nil || d.GrowthLimit.Futile {
		// No more will be asked for, so no request should be held for them.
		s.MaxServers = d.Servers
	}
	if goal.Dispatchers.InServers {
		s.Dispatchers = d.Servers
	}
	if goal.FirstByte {
		s.Until = contract.UntilFirstByte
	}
	return s
}
