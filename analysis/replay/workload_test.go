package replay_test

import (
	"errors"
	"math"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

func TestTheHPAsCPUDoesNotCountAWait(t *testing.T) {
	s := steady(t)
	s.Workload.WaitTime, s.Target = time.Second, predictor.Target{ResponseTime: time.Minute, Statistic: predictor.Mean}
	result, err := replay.Run(t.Context(), s, replay.HPA{Target: 0.5})
	if err != nil {
		t.Fatal(err)
	}
	// Five pods' work at half use, and the HPA's tolerance. Each pod is then an M/M/1 queue after the wait.
	last := result.Minutes[len(result.Minutes)-1]
	if want := 1 + 0.1/(1-5/last.Servers); last.Servers < 9 || last.Servers > 12 || math.Abs(last.ResponseTime/want-1) > 0.05 {
		t.Errorf("%v pods and a mean of %.3f s, want 9 to 12 and %.3f s", last.Servers, last.ResponseTime, want)
	}
}

func TestAProfileGivesTheCapacityAndTheFirstByte(t *testing.T) {
	s := steady(t)
	times := []float64{0.01, 0.03}
	s.Workload = replay.Slowed(predictor.Workload{ServiceTime: time.Second, Profile: &predictor.Profile{
		Shares: []float64{0, 1}, FirstByte: true,
		Levels: []predictor.Level{{InFlight: 1, Rate: 20, Times: times}, {InFlight: 50, Rate: 20, Times: times}},
	}}, 2)
	result, err := replay.Run(t.Context(), s, replay.HPA{Target: 0.5})
	if err != nil {
		t.Fatal(err)
	}
	// The first byte is uniform from 20 to 60 ms, unless the reply has ended by then.
	if last := result.Minutes[len(result.Minutes)-1]; last.Servers < 9 || last.Servers > 12 || math.Abs(last.ResponseTime-0.057) > 0.002 {
		t.Errorf("%v pods and a p95 of %.4f s, want 9 to 12 and 0.057 s", last.Servers, last.ResponseTime)
	}
}

func TestTheBoundAddsTheWait(t *testing.T) {
	s := steady(t)
	// With no queue, wait and work make an Erlang distribution of two phases, whose p95 is 4.744 of one.
	s.Workload.WaitTime, s.Target.ResponseTime = s.Workload.ServiceTime, time.Millisecond
	least, err := replay.Least(s)
	if err != nil {
		t.Fatal(err)
	}
	if got := least.Minutes[0].ResponseTime; math.Abs(got-0.4744) > 0.001 {
		t.Errorf("p95 is %.4f s, want 0.4744", got)
	}
}

func TestSidecarsCostNoDispatchers(t *testing.T) {
	s := steady(t)
	goal := autoscale.Goal{Headroom: 0.05, Shrink: autoscale.Pace{Delay: time.Minute, Share: 0.25}}
	goal.MinServers, goal.Dispatchers = 1, predictor.Dispatchers{Min: 2, Max: 2, InServers: true}
	ours, err := replay.Run(t.Context(), s, replay.ServerFarm{Goal: goal})
	fixed, fixedErr := replay.Run(t.Context(), s, replay.Fixed{})
	if err := errors.Join(err, fixedErr); err != nil {
		t.Fatal(err)
	}
	if ours.DispatcherHours != 0 || ours.Attainment < 0.9 || ours.PodHours > 0.8*fixed.PodHours {
		t.Errorf("%v dispatcher-hours, and %.2f pod-hours at %v; a Service needs %.2f", ours.DispatcherHours, ours.PodHours, ours.Attainment, fixed.PodHours)
	}
}
