package main

import (
	"math"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/analysis/replay/cluster"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// lognormal has σ 0.5.
var lognormal = must(size.New("lognormal", math.Exp(0.25)-1))

// app meets its traffic in the second minute, with nothing known of it. As in the trial, a short delay lets a short run show it shrink.
// It is judged from the tenth minute, or from the tenth after its release.
func app(name string, pod cluster.Template, work time.Duration, rate float64, target time.Duration, stable int) row {
	trace := rates(time.Minute, 20*time.Minute, func(i int) float64 { return either(i > 0, rate, 0) })
	r := row{name: name, stable: stable, goals: settledBy(10)}
	r.Scenario = scenario(trace, predictor.Workload{ServiceTime: work, Sizes: lognormal}, target, 10*time.Second)
	r.Pod, r.spec.Scaling = &pod, v1alpha1.Scaling{ScaleDownDelay: "45s", ScaleDownInterval: "15s"}
	return r
}

func (r row) released(release replay.Release, rate float64) row {
	r.Trace = rates(time.Minute, 26*time.Minute, func(i int) float64 { return either(i > 0, rate, 0) })
	release.At, release.Rolling = 8*time.Minute, true
	r.Release, r.goals = release, settledBy(14)
	return r
}

// flooded has six times the traffic for 20 s of the sixth minute.
func (r row) flooded(rate float64) row {
	r.Trace = rates(20*time.Second, 20*time.Minute, func(i int) float64 { return either(i == 15, 6*rate, either(i >= 3, rate, 0)) })
	return r
}

func (r row) untilFirstByte() row {
	r.spec.Target.Until = "FirstByte"
	return r
}

func (r row) wanting(goals ...goal) row {
	r.goals = goals
	return r
}

// longPolls has 3% of requests wait 20 s, and the others about 240 ms.
func longPolls() simulator.App {
	buckets := []size.Bucket{{Low: 0.1, High: 0.2, Weight: 40}, {Low: 0.2, High: 0.3, Weight: 35}, {Low: 0.3, High: 0.5, Weight: 22}, {Low: 20, High: 20, Weight: 3}}
	return simulator.App{Discipline: predictor.FCFS, WaitTime: 835 * ms, Waits: must(size.Measured(buckets))}
}

func appRows() []row {
	var (
		workers   = simulator.App{Parallelism: 4, Discipline: predictor.FCFS}
		eventLoop = simulator.App{Discipline: predictor.FCFS, WaitTime: 240 * ms, Waits: lognormal}
		streamer  = simulator.App{Parallelism: 16, Step: 40 * ms, StepPerRequest: 8 * ms, Cancels: true}
		// Its first token takes 250 to 330 ms, and a whole reply 4 to 5 s.
		talker  = simulator.App{Parallelism: 16, Step: 245 * ms, StepPerRequest: 5 * ms, Cancels: true}
		failing = simulator.App{Parallelism: 4, Discipline: predictor.FCFS, ErrorShare: 1, FailsFast: true}
		jvm     = cluster.Template{App: simulator.App{Parallelism: 8, Discipline: predictor.FCFS}, Cold: 2, WarmUp: 3 * time.Minute}
		dearer  = replay.Release{Work: 1.5}

		keepsItsPods = goal{name: "pods lost to the failures", figure: func(o outcome) float64 {
			return float64(o.countsFrom(8)[0] - slices.Min(o.countsFrom(8)))
		}}
	)
	on := func(app simulator.App) cluster.Template { return cluster.Template{App: app} }
	return []row{
		app("four workers", on(workers), 450*ms, 40, 1500*ms, 5),
		app("one request a second", on(workers), 450*ms, 1, 1500*ms, 1).wanting(settledBy(5)...),
		app("one shared core", on(simulator.App{}), 110*ms, 30, 700*ms, 4),
		app("event loop", on(eventLoop), 110*ms, 30, 1400*ms, 4),
		app("event loop, flood", on(eventLoop), 110*ms, 30, 1400*ms, 4).flooded(30),
		app("long polls", on(longPolls()), 110*ms, 40, 1400*ms, 5),
		app("only waiting", on(simulator.App{WaitTime: 800 * ms, Waits: lognormal}), ms, 20, 3*time.Second, 1),
		app("shedder", on(simulator.App{Parallelism: 4, ShedAt: 4}), 440*ms, 30, 1800*ms, 4),
		app("streamer", on(streamer), 960*ms, 15, 6*time.Second, 4),
		app("unlike nodes", cluster.Template{App: workers, Nodes: []float64{1, 1, 0.5}}, 400*ms, 35, 2*time.Second, 4),
		app("first byte", on(talker), 4*time.Second, 10, 600*ms, 4).untilFirstByte(),
		app("first byte, release", on(talker), 4*time.Second, 10, 600*ms, 4).untilFirstByte().released(replay.Release{Work: 1}, 10),
		app("event loop, release", on(eventLoop), 110*ms, 30, 1400*ms, 5).released(dearer, 30),
		app("cold pods, release", jvm, 880*ms, 40, 3500*ms, 7).released(dearer, 40),
		app("failing release", on(workers), 450*ms, 40, 1500*ms, 0).released(replay.Release{Work: 1, App: &failing}, 40).wanting(keepsItsPods, noFalseCause),
	}
}
