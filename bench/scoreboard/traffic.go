package main

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

const ms = time.Millisecond

// must is for the rows' own constants.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// rates makes a trace of steps, each with the requests a second that its number gives.
func rates(step, length time.Duration, rate func(i int) float64) replay.Trace {
	counts := make([]float64, length/step)
	for i := range counts {
		counts[i] = step.Seconds() * rate(i)
	}
	return must(replay.Counts(step, counts))
}

func either(condition bool, then, otherwise float64) float64 {
	if condition {
		return then
	}
	return otherwise
}

func scenario(trace replay.Trace, workload predictor.Workload, target, startup time.Duration) replay.Scenario {
	return replay.Scenario{
		Trace: trace, Workload: workload, Target: predictor.Target{ResponseTime: target, Statistic: predictor.P95},
		PodStartup: startup, ControlDelay: replay.UsualControlDelay,
	}
}

// wandering swells from 12 requests a second to 36 and back in four hours. Each minute it also strays by a share, and tends to return.
func wandering(stray float64) replay.Trace {
	rng, off := rand.New(rand.NewPCG(7, 7)), 0.0
	return rates(time.Minute, 4*time.Hour, func(minute int) float64 {
		off = 0.95*off + stray*rng.NormFloat64()
		return (24 - 12*math.Cos(2*math.Pi*float64(minute)/240)) * math.Exp(off)
	})
}

func trafficRows() []row {
	const quick, slow, slowest = 30 * time.Second, 4 * time.Minute, 5 * time.Minute
	var (
		narrow = predictor.Workload{ServiceTime: 200 * ms}
		// Its idle p95 is 5.1 s.
		workers = predictor.Workload{ServiceTime: 1500 * ms, Parallelism: 4, Discipline: predictor.FCFS, Sizes: must(size.New("lognormal", 2))}
		wide    = predictor.Workload{ServiceTime: 10 * time.Second, Parallelism: 16}

		bursts = rates(time.Minute, 2*time.Hour, func(i int) float64 { return either(i%10 == 0 && i > 0, 60, 5) })
		blip   = rates(10*time.Second, 40*time.Minute, func(i int) float64 { return either(i == 60, 200, 5) })
		climb  = rates(time.Minute, 75*time.Minute, func(i int) float64 { return min(10+2*float64(max(i-15, 0)), 100) })
		dawn   = rates(time.Minute, 50*time.Minute, func(i int) float64 { return either(i < 30, 0.05, 1) })
		step   = rates(time.Minute, 40*time.Minute, func(i int) float64 { return either(i >= 5 && i < 20, 45, 15) })

		day = []goal{keepsMinutes, asCheap, asCalm, noFalseCause}
		// Two bursts show that they recur. Each may spoil its own minute and the next.
		remembers = []goal{missesAtMost(0, 32), asCheap, asCalm, noFalseCause}
	)
	return []row{
		{name: "calm day, quick pods", Scenario: scenario(wandering(0.01), workers, 8*time.Second, quick), goals: day},
		{name: "calm day, slow pods", Scenario: scenario(wandering(0.01), workers, 8*time.Second, slow), goals: day},
		{name: "uneven day, quick pods", Scenario: scenario(wandering(0.05), workers, 8*time.Second, quick), goals: day},
		{name: "uneven day, slow pods", Scenario: scenario(wandering(0.05), workers, 8*time.Second, slow), goals: day},
		{name: "uneven day, restarts", Scenario: scenario(wandering(0.05), workers, 8*time.Second, slow), restartEvery: 37 * time.Minute, goals: day},
		{name: "burst every ten minutes", Scenario: scenario(bursts, narrow, time.Second, quick), goals: remembers},
		{name: "bursts, restarts", Scenario: scenario(bursts, narrow, time.Second, quick), restartEvery: 33 * time.Minute, goals: remembers},
		// The rest of the trace needs 2 or 3 pods. Those that the blip asked for must be dropped before they are ready.
		{name: "one blip, slow pods", Scenario: scenario(blip, narrow, time.Second, slowest), goals: []goal{runsAtMost(4, 15), noFalseCause}},
		// By minute 30 the climb is three start-ups old. A tenth of the minutes left is few.
		{name: "steady climb, slow pods", Scenario: scenario(climb, narrow, time.Second, slowest), goals: []goal{missesAtMost(4, 30), asCheap, noFalseCause}},
		// The night's two pods could carry the day, so the count may double and no more.
		{name: "night to day, wide pods", Scenario: scenario(dawn, wide, 40*time.Second, slowest), goals: []goal{runsAtMost(4, 30), noFalseCause}},
		// No pod can be ready for the step's first minute, and its backlog reaches into the second.
		{name: "step", Scenario: scenario(step, narrow, time.Second, quick), goals: slices.Concat(day[1:], []goal{missesAtMost(2, 0)})},
	}
}
