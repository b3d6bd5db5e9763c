package main

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

func standardTraffic(shares ...float64) traffic {
	return traffic{load: 0.85, shares: shares, warmUp: 3 * time.Second, measure: 20 * time.Second}
}

type suite struct {
	name, title string
	run         func(*routingBench, context.Context) error
}

var suites = []suite{
	{"one", "1 balancer", race(1)},
	{"two", "2 balancers", race(1, 1)},
	{"four", "4 balancers", race(1, 1, 1, 1)},
	{"skewed", "4 balancers, with nine tenths of the traffic at one", race(27, 1, 1, 1)},
	{"silent", "4 balancers, one of them silent", race(1, 1, 1, 0)},
	{"loads", "Policies that see loads, against the simulator", replay(standardTraffic(1, 1, 1, 1),
		jiq, jiqWait, named(policy.JSQ), named(policy.GJSQ), named(policy.LeastOutstanding), named(policy.PowerOfTwo))},
	// Blind routing builds long queues that come and go slowly, so a run must be longer to give their mean.
	{"blind", "Policies that see nothing, against the simulator", replay(
		traffic{load: 0.85, shares: []float64{1, 1, 1, 1}, warmUp: 25 * time.Second, measure: 115 * time.Second},
		named(policy.Random), named(policy.RoundRobin))},
	{"sizes", "Policies that learn URLs, against the simulator", replay(
		traffic{load: 0.7, shares: []float64{1, 1, 1, 1}, byURL: true, warmUp: 25 * time.Second, measure: 35 * time.Second},
		named(policy.LeastWorkLeft), named(policy.Opt0), named(policy.Equiload), named(policy.LARD))},
	{"sidecars", "The sidecar placement, against the simulator", replay(standardTraffic(slices.Repeat([]float64{1}, servers)...),
		jiq, named(policy.PowerOfTwo))},
}

func named(name policy.Name) policy.Config { return policy.Config{Name: name} }

type routingBench struct {
	*bench
	apps []string
}

func (b *bench) routing(ctx context.Context, names []string) error {
	var known []string
	for _, s := range suites {
		known = append(known, s.name)
	}
	if err := checkSuites(names, known); err != nil {
		return err
	}
	var g group
	defer g.kill()
	r := &routingBench{bench: b}
	for range servers {
		r.apps = append(r.apps, g.add(startApp("narrow")).Address())
	}
	for _, s := range suites {
		if g.err == nil && (len(names) == 0 || slices.Contains(names, s.name)) {
			fmt.Printf("\n### %s\n\n", s.title)
			g.err = s.run(r, ctx)
		}
	}
	return g.err
}

func (r *routingBench) measure(ctx context.Context, c contender, t traffic) (outcome, error) {
	var g group
	defer g.kill()
	entries := c.start(r.bench, &g, r.apps, len(t.shares))
	if g.err != nil {
		return outcome{}, g.err
	}
	time.Sleep(time.Second) // for the control streams to open
	overhead, err := idleOverhead(ctx, entries[0])
	if err != nil {
		return outcome{}, err
	}
	delay := make(chan time.Duration, 1)
	// Under load, since a busy machine is slower to pass messages on.
	defer time.AfterFunc(t.warmUp+t.measure/2, func() { delay <- controlDelay(g.frontends) }).Stop()
	result := t.offer(ctx, entries)
	if ctx.Err() != nil {
		return result, ctx.Err()
	}
	result.overhead, result.controlDelay = overhead, <-delay
	return result, nil
}

// idleP99 is that of the exponential sizes themselves, in milliseconds.
var idleP99 = math.Log(100) * serviceTime.Seconds() * 1000

// race sets our default and our best policy against the peers.
func race(shares ...float64) func(*routingBench, context.Context) error {
	return func(r *routingBench, ctx context.Context) error {
		fmt.Println("| Balancer | Mean | p99 | Failed |\n| --- | --- | --- | --- |")
		p99, ourFailures := map[string]float64{}, 0
		for i, c := range []contender{dedicated(jiq), dedicated(jiqWait), haproxyShared, nginxShared, haproxyDivided} {
			result, err := r.measure(ctx, c, standardTraffic(shares...))
			if err != nil {
				return err
			}
			if p99[c.name] = result.p99(); i < 2 {
				ourFailures += result.Failed
			}
			fmt.Printf("| %s | %.1f ms | %.0f ms | %d |\n", c.name, result.mean(), result.p99(), result.Failed)
		}
		fmt.Println()
		r.Judge("Our failed requests", float64(ourFailures), 0)
		if len(shares) == 4 {
			best := min(p99[label(jiq)], p99[label(jiqWait)])
			if slices.Max(shares) > sum(shares)/2 {
				// A peer that sees most of the traffic is nearly as good as an idle server, which no routing can beat.
				r.Judge("Our best p99 over an idle server's", best/idleP99, 1.15)
			} else {
				r.Judge("Our best p99 over the better peer's, with all servers shared", best/min(p99[haproxyShared.name], p99[nginxShared.name]), 0.7)
			}
			r.Judge("Our best p99 over HAProxy's with the servers divided", best/p99[haproxyDivided.name], 1)
		}
		return nil
	}
}

// replay gives the simulator the arrivals and sizes that the real farm had, and its delays, as the operator would.
func replay(t traffic, configs ...policy.Config) func(*routingBench, context.Context) error {
	return func(r *routingBench, ctx context.Context) error {
		fmt.Println("| Policy | Load | Overhead | Control delay | Mean | Simulated | Difference |\n| --- | --- | --- | --- | --- | --- | --- |")
		worst, failures := 0.0, 0
		for _, config := range configs {
			c := dedicated(config)
			if len(t.shares) == servers {
				c = inSidecars(config)
			}
			result, err := r.measure(ctx, c, t)
			if err != nil {
				return err
			}
			simulated, err := simulator.Run(ctx, scenario(config, t, result), simulator.Options{})
			if err != nil {
				return err
			}
			expected := (simulated.ResponseTime.Mean + result.overhead.Seconds()) * 1000
			difference := 100 * (result.mean()/expected - 1)
			worst, failures = max(worst, math.Abs(difference)), failures+result.Failed
			fmt.Printf("| %s | %.2f | %.1f ms | %.1f ms | %.1f ms | %.1f ms | %+.1f%% |\n", c.name, t.load,
				1000*result.overhead.Seconds(), 1000*result.controlDelay.Seconds(), result.mean(), expected, difference)
		}
		fmt.Println()
		r.Judge("Our failed requests", float64(failures), 0)
		r.Judge("The largest difference, in percent", worst, 10)
		return nil
	}
}

func scenario(config policy.Config, t traffic, measured outcome) simulator.Scenario {
	trace := measured.trace
	meanSize := sum(trace.Sizes) / float64(len(trace.Sizes))
	if !t.byURL {
		trace.URLs = nil
	}
	s := simulator.Scenario{
		Farm: predictor.Farm{
			Workload: predictor.Workload{Rate: trace.Rate(), ServiceTime: time.Duration(meanSize * float64(serviceTime))},
			Policy:   config, Servers: servers, ControlDelay: measured.controlDelay,
		},
		Trace: trace, Live: true, LearnSizes: t.byURL, Requests: 2_000_000,
	}
	if s.Sidecars = len(t.shares) == servers; !s.Sidecars {
		s.Dispatchers = len(t.shares)
	}
	return s
}
