package replay

import (
	"context"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Fixed keeps the pods that the busiest minute needs, behind a plain Service.
type Fixed struct{}

func (Fixed) String() string { return "Fixed at the peak's size" }

func (Fixed) attach(_ context.Context, farm *deployment, s Scenario) (func() error, error) {
	peak, err := predictor.Plan(predictor.Request{
		Workload: s.at(slices.Max(s.Trace.rates())), Target: s.Target, MaxServers: mostPods,
		Routing: predictor.Routing{Name: policy.Random},
	})
	return every(farm, time.Minute, func() { farm.Fill(farm.template, peak.Farm.Servers) }), err
}

// Least returns the bound on cost: one central M/M/K queue, sized for each minute with hindsight.
// It comes from the formula, so it supposes Poisson arrivals and exponential sizes whatever the scenario has.
func Least(s Scenario) (Result, error) {
	if err := s.validate(); err != nil {
		return Result{}, err
	}
	result := Result{Autoscaler: "Central queue with hindsight"}
	for i, rate := range s.Trace.rates() {
		pods, responseTime := fewestCentral(s.at(rate), s.Target)
		if i > 0 && float64(pods) != result.Minutes[i-1].Servers {
			result.ScalingEvents++
		}
		seconds := s.Trace.secondsIn(i)
		result.ServerHours += float64(pods) * seconds / time.Hour.Seconds()
		result.Minutes = append(result.Minutes, Minute{
			Requests: int64(math.Round(rate * seconds)), Servers: float64(pods),
			ResponseTime: responseTime, Met: responseTime <= s.Target.ResponseTime.Seconds(),
		})
	}
	result.CoreHours = result.ServerHours * s.podCores()
	result.sum()
	return result, nil
}

// fewestCentral stops where hardly any request waits, if the target can't be kept.
func fewestCentral(w predictor.Workload, target predictor.Target) (pods int, seconds float64) {
	const negligible = 1e-4
	work, wait := w.ServiceTime.Seconds(), w.WaitTime.Seconds()
	if w.Profile != nil {
		// Its slots share its capacity, and the rest of an idle request's time is a wait.
		work = float64(w.Parallelism) / w.Profile.Capacity()
		wait = max(w.ServiceTime.Seconds()-work, 0)
	}
	offered := w.Rate * work
	blocking, slots := 1.0, 0
	for pods = int(w.Demand()) + 1; ; pods++ {
		for ; slots < pods*w.Parallelism; slots++ {
			blocking = offered * blocking / (float64(slots+1) + offered*blocking) // Erlang B
		}
		spare := float64(slots) - offered
		waits := float64(slots) * blocking / (spare + offered*blocking) // Erlang C
		stages := []float64{work, wait}
		if w.Profile != nil && w.Profile.FirstByte {
			stages = nil
		}
		seconds = centralTime(waits, work/spare, stages, target.Statistic)
		if seconds <= target.ResponseTime.Seconds() || waits < negligible {
			return pods, seconds
		}
	}
}

// centralTime is in seconds. A share of the requests queues for an exponential time, and then all pass the exponential stages.
func centralTime(queues, meanQueueing float64, stages []float64, statistic predictor.Statistic) float64 {
	share, isPercentile := statistic.Probability()
	if !isPercentile {
		return floats.Sum(stages) + queues*meanQueueing
	}
	direct, queued := sumTail(stages), sumTail(append(slices.Clone(stages), meanQueueing))
	low, high := 0.0, 20*(floats.Sum(stages)+meanQueueing)
	for range 60 {
		if middle := (low + high) / 2; (1-queues)*direct(middle)+queues*queued(middle) > 1-share {
			low = middle
		} else {
			high = middle
		}
	}
	return high
}

// sumTail returns the chance that a sum of exponential times with these means exceeds t: the hypoexponential tail.
func sumTail(means []float64) func(t float64) float64 {
	// The formula divides by the means' differences, so near-equal ones are moved this far apart.
	const apart = 1 + 1e-5
	means = slices.DeleteFunc(slices.Sorted(slices.Values(means)), func(mean float64) bool { return mean == 0 })
	for i := 1; i < len(means); i++ {
		means[i] = max(means[i], means[i-1]*apart)
	}
	return func(t float64) (tail float64) {
		for i, mean := range means {
			term := math.Exp(-t / mean)
			for k, other := range means {
				if k != i {
					term *= mean / (mean - other)
				}
			}
			tail += term
		}
		return tail
	}
}
