package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
	"github.com/serverfarm-operator/serverfarm/analysis/input/series"
	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

// pod is a kind of server, for a service time of 1 s. Wider ones get longer requests, or they would be very few.
type pod struct {
	name string
	predictor.Workload
}

var (
	// lognormal has a p95 of 3.4 times its mean, and a p99 of 6.6.
	lognormal, _ = size.New("lognormal", 2)

	narrow  = pod{"1 core", predictor.Workload{ServiceTime: time.Second, Parallelism: 1}}
	usual   = pod{"4 workers", predictor.Workload{ServiceTime: 2 * time.Second, Parallelism: 4, Discipline: predictor.FCFS, Sizes: lognormal}}
	wide    = pod{"16 cores", predictor.Workload{ServiceTime: 4 * time.Second, Parallelism: 16, Sizes: lognormal}}
	waiting = pod{"1 core, waits", predictor.Workload{ServiceTime: time.Second, WaitTime: 2 * time.Second, Parallelism: 1, Sizes: lognormal}}
	pods    = []pod{narrow, usual, wide, waiting}
)

// A target is a multiple of an idle pod's p95. The release takes the roomy one to about the tight one.
const tight, roomy, loose = 1.5, 2, 4

// traffic is a trace, with the service time of its narrow pods.
type traffic struct {
	name        string
	trace       replay.Trace
	serviceTime time.Duration
	// long says that it is too long to try every setting to the end.
	long bool
}

// benchCase is one trace on one kind of pod, with one target.
type benchCase struct {
	replay.Scenario
	traffic traffic
	pod     string
}

func (c benchCase) String() string {
	return fmt.Sprintf("%s, %s, p95 %v", c.traffic.name, c.pod, c.Target.ResponseTime)
}

func (t traffic) on(p pod, slack float64) (benchCase, error) {
	workload := replay.Slowed(p.Workload, t.serviceTime.Seconds())
	idle := predictor.Farm{Workload: workload, Servers: 1}
	idle.Rate = 1e-6
	prediction, err := predictor.Predict(idle)
	target := time.Duration(slack * prediction.ResponseTime.Of(predictor.P95) * float64(time.Second))
	return benchCase{traffic: t, pod: p.name, Scenario: replay.Scenario{
		Trace: t.trace, Workload: workload, Target: predictor.Target{ResponseTime: target.Round(t.serviceTime / 2), Statistic: predictor.P95},
		PodStartup: 30 * time.Second, ControlDelay: replay.UsualControlDelay, Seed: 1,
	}}, err
}

// cases has each kind of pod with the tight target, and the plain ones with the loose one too.
func (t traffic) cases() (cases []benchCase, failures error) {
	add := func(p pod, slack float64) {
		c, err := t.on(p, slack)
		cases, failures = append(cases, c), errors.Join(failures, err)
	}
	for _, p := range pods {
		if add(p, tight); p.WaitTime == 0 {
			add(p, loose)
		}
	}
	return cases, failures
}

// loadTraffic gives the World Cup first.
func loadTraffic(ctx context.Context, folder string) ([]traffic, error) {
	worldCup, worldCupErr := readRates(filepath.Join(folder, "worldcup98-per-minute.csv"))
	conversation, conversationErr := readArrivals(ctx, filepath.Join(folder, "azure-llm-conversation.csv"))
	code, codeErr := readArrivals(ctx, filepath.Join(folder, "azure-llm-code.csv"))
	minutes := func(n int, rate float64) []float64 { return slices.Repeat([]float64{60 * rate}, n) }
	step, stepErr := replay.Counts(time.Minute, slices.Concat(minutes(15, 30), minutes(20, 90), minutes(25, 30)))
	spike, spikeErr := replay.Counts(time.Minute, slices.Concat(minutes(20, 30), minutes(1, 150), minutes(39, 30)))
	return []traffic{
		// A tenth of the requests, each ten times as long, keep as many pods busy.
		{"World Cup", worldCup.Thinned(0.1), 200 * time.Millisecond, true},
		{"Azure conversation", conversation, time.Second, false}, {"Azure code", code, time.Second, false},
		{"Step", step, 200 * time.Millisecond, false}, {"Spike", spike, 200 * time.Millisecond, false},
	}, errors.Join(worldCupErr, conversationErr, codeErr, stepErr, spikeErr)
}

func readRates(path string) (replay.Trace, error) {
	file, err := datafile.Open(path, nil)
	if err != nil {
		return replay.Trace{}, err
	}
	defer file.Close()
	counts, err := series.Read(file, series.Options{})
	if err != nil {
		return replay.Trace{}, err
	}
	return replay.Rates(counts)
}

func readArrivals(ctx context.Context, path string) (replay.Trace, error) {
	traffic, err := fit.Read(ctx, fit.Input{Paths: []string{path}, Rows: true})
	if err != nil {
		return replay.Trace{}, err
	}
	service, err := traffic.Service(fit.Costs{PerRequest: 1})
	if err != nil {
		return replay.Trace{}, err
	}
	rows, err := traffic.Trace(service)
	if err != nil {
		return replay.Trace{}, err
	}
	return replay.Arrivals(rows.Times)
}
