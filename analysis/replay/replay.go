// Package replay runs recorded traffic through a simulated farm, under ServerFarm's scaler or another autoscaler.
package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay/cluster"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// MaxStartup is the longest that a pod may take to start.
const MaxStartup = time.Hour

// UsualControlDelay is a round trip between two nodes of one zone.
const UsualControlDelay = 250 * time.Microsecond

// Scenario is what all autoscalers of one comparison are given.
type Scenario struct {
	Trace Trace
	// Start is the date at which the trace begins, for schedules.
	Start time.Time
	// Workload is the truth about the servers, which no autoscaler is told. Its rate is unused.
	Workload   predictor.Workload
	Target     predictor.Target
	PodStartup time.Duration
	// PodCores is the CPU that a server's app requests. The default is its parallelism.
	PodCores float64
	// Pod, if set, describes pods that no workload can. The workload still gives each request's work.
	Pod     *cluster.Template
	Release Release
	// ControlDelay is how long ServerFarm's control messages take.
	ControlDelay time.Duration
	Seed         uint64
	// Progress, if set, is told now and then what share of the trace has been played.
	Progress func(autoscaler string, share float64)
}

func (s Scenario) validate() error {
	if err := s.Trace.validate(); err != nil {
		return err
	}
	peak := s.at(slices.Max(s.Trace.rates()))
	if err := errors.Join(peak.Validate(), s.Target.Validate()); err != nil {
		return err
	}
	switch {
	case s.PodStartup < 0 || s.PodStartup > MaxStartup:
		return fmt.Errorf("pod start-up is %v: give a time from 0s to %v", s.PodStartup, MaxStartup)
	case !(s.PodCores >= 0 && s.PodCores <= predictor.MaxParallelism):
		return fmt.Errorf("a pod's CPU is %g: give its cores, up to %d", s.PodCores, predictor.MaxParallelism)
	case s.ControlDelay < 0 || s.ControlDelay > time.Second:
		return fmt.Errorf("control delay is %v: give a time from 0s to 1s", s.ControlDelay)
	case peak.Rate > mostRate:
		return fmt.Errorf("the busiest minute has %.3g requests a second, and the most is %.3g: check the trace's counts", peak.Rate, mostRate)
	case peak.Demand() > mostPods/2:
		return fmt.Errorf("the busiest minute keeps %.0f pods busy, and the most is %d: check the service time and the trace's counts",
			peak.Demand(), mostPods/2)
	}
	return nil
}

// at returns the workload at a rate.
func (s Scenario) at(rate float64) predictor.Workload {
	workload := s.Workload
	workload.Rate = rate
	return workload.WithDefaults()
}

func (s Scenario) podCores() float64 {
	return cmp.Or(s.PodCores, float64(max(s.Workload.Parallelism, 1)))
}

// mostPods bounds every autoscaler, and mostRate the work of the lead-in.
const mostPods, mostRate = 2000, 1e6

// An Autoscaler is one setting of one way to size and route a farm.
type Autoscaler interface {
	// String names it, with its setting.
	String() string
	// attach takes charge of a farm, and returns what to call after each second.
	attach(ctx context.Context, farm *deployment, s Scenario) (step func() error, err error)
}

// Run replays a scenario. The same arguments always give the same Result.
func Run(ctx context.Context, s Scenario, autoscaler Autoscaler) (Result, error) {
	return RunAbove(ctx, s, autoscaler, 0)
}

// ErrHopeless ends a run that can no longer reach the attainment asked of it.
var ErrHopeless = errors.New("too many minutes missed the target")

// RunAbove is like Run, but returns ErrHopeless as soon as the attainment is sure to be below the floor.
func RunAbove(ctx context.Context, s Scenario, autoscaler Autoscaler, floor float64) (Result, error) {
	if err := s.validate(); err != nil {
		return Result{}, err
	}
	r := &run{Scenario: s, name: autoscaler.String(), ledger: newLedger(s, floor), rng: rand.New(rand.NewPCG(s.Seed, 1))}
	r.farm = newDeployment(s, cluster.Config{
		SessionOptions: simulator.SessionOptions{
			Parallelism: s.Workload.Parallelism, Discipline: s.Workload.Discipline, ControlDelay: s.ControlDelay, Seed: s.Seed,
		},
		Startup: s.PodStartup, Replied: r.ledger.reply, Failed: r.ledger.fail,
	})
	var err error
	if r.step, err = autoscaler.attach(ctx, r.farm, s); err != nil {
		return Result{}, err
	}
	if err := r.playAll(ctx); err != nil {
		return Result{}, err
	}
	result := r.ledger.result(r.name)
	if result.Attainment < floor {
		return Result{}, ErrHopeless
	}
	return result, nil
}

// leadIn is how long the first minute's rate runs before anything counts, so that every autoscaler starts settled.
const leadIn = 10 * time.Minute

type run struct {
	Scenario
	name   string
	farm   *deployment
	step   func() error
	ledger *ledger
	// rng serves the traffic alone, so that all autoscalers meet the same requests.
	rng *rand.Rand
}

func (r *run) playAll(ctx context.Context) error {
	first := r.Trace.rates()[0]
	r.farm.Fill(r.farm.template, int(math.Ceil(2*r.at(first).Demand()))+1)
	if err := r.play(ctx, Trace{periods: []period{{end: leadIn, rate: first}}, length: leadIn}); err != nil {
		return err
	}
	if err := r.play(ctx, r.Trace); err != nil {
		return err
	}
	// The last requests get as long again as could matter to the target.
	r.farm.RunUntil(r.farm.Now() + min(max(20*r.Target.ResponseTime, time.Minute), time.Hour))
	return nil
}

func (r *run) play(ctx context.Context, trace Trace) error {
	origin, arrivals := r.farm.Now(), player{Trace: trace, rng: r.rng}
	next, work := arrivals.next(), meanWork(r.Workload)
	for second := time.Second; second < trace.length+time.Second; second += time.Second {
		for ; next < second; next = arrivals.next() {
			size := time.Duration(r.Workload.Sizes.Sample(r.rng) * work)
			r.ledger.arrive(origin+next, r.farm.Offer(origin+next, size))
		}
		r.farm.RunUntil(origin + second)
		if r.Release.Work > 0 && origin+second == leadIn+r.Release.At {
			r.farm.release(r.Release)
		}
		r.farm.roll()
		if err := r.step(); err != nil {
			return err
		}
		if r.Progress != nil && second%time.Minute == 0 {
			r.Progress(r.name, float64(origin+second)/float64(leadIn+r.Trace.length))
		}
		if err := errors.Join(r.ledger.follow(r.farm), ctx.Err()); err != nil {
			return err
		}
	}
	return nil
}
