package replay

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay/cluster"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// HPA is Kubernetes' Horizontal Pod Autoscaler on CPU, with the default behavior, behind a plain Service.
// A pod's CPU is the share of its parallelism in use, and a wait uses none.
type HPA struct {
	// Target is the utilization to keep, from 0 to 1.
	Target float64
	// Routing, if set, puts two dispatchers with that policy in place of the Service.
	Routing policy.Name
}

const (
	hpaPeriod = 15 * time.Second
	// hpaMemory is the number of requests in the 300 s over which the largest stands.
	hpaMemory    = 20
	hpaTolerance = 0.1
)

// Baseline leaves the CPU target to be set. Above 0.9, the tolerance would keep even full pods from asking for more.
func (h HPA) Baseline(name string) Baseline {
	return Baseline{name, 0.8, settings(), func(target float64) Autoscaler { return HPA{target, h.Routing} }}
}

func (h HPA) String() string {
	name := fmt.Sprintf("HPA at %.3g%% CPU", 100*h.Target)
	if h.Routing != "" {
		name += ", routed by " + string(h.Routing)
	}
	return name
}

func (h HPA) attach(_ context.Context, farm *deployment, s Scenario) (func() error, error) {
	if !(h.Target >= 0.01 && h.Target <= 1) {
		return nil, fmt.Errorf("the HPA's CPU target is %g: give a share from 0.01 to 1, such as 0.5", h.Target)
	}
	if h.Routing != "" {
		const dispatchers = 2
		config := policy.Config{Name: h.Routing}
		if err := config.Validate(); err != nil {
			return nil, err
		}
		farm.Route(cluster.Routing{
			Routes: simulator.Routes{Policy: config, Dispatchers: dispatchers},
			Pods:   dispatchers, PodCores: contract.DispatcherCores, SidecarCores: contract.SidecarCores, Parallelism: s.slots(),
		})
	}
	loop := hpaLoop{target: h.Target}
	var before cluster.Usage
	// The metric is an average over one period, and one period old when it is read.
	// Only pods that were ready when that period began count as measured.
	stale, measured, readyBefore := h.Target, mostPods, mostPods
	return every(farm, hpaPeriod, func() {
		wanted, ready := farm.count()
		farm.scale(loop.decide(stale, wanted, min(measured, ready)))
		usage := farm.Usage()
		stale, before = min((usage.Busy-before.Busy)/(usage.Ready-before.Ready), 1), usage
		measured, readyBefore = min(readyBefore, ready), ready
	}), nil
}

type hpaLoop struct {
	target   float64
	requests []int
}

func (l *hpaLoop) decide(utilization float64, pods, measured int) int {
	request := l.request(utilization, pods, measured)
	l.requests = keepLast(append(l.requests, request), hpaMemory)
	if request > pods {
		return min(request, max(2*pods, pods+4), mostPods)
	}
	return max(min(slices.Max(l.requests), pods), 1)
}

// request is Kubernetes' replica calculator, which takes the utilization in whole percent.
func (l *hpaLoop) request(utilization float64, pods, measured int) int {
	over := func(counted int) float64 {
		return math.Floor(100*utilization*float64(measured)/float64(counted)+1e-9) / (math.Round(1e4*l.target) / 100)
	}
	if measured == 0 {
		return pods
	}
	ratio, counted := over(measured), measured
	if ratio > 1 {
		// The other pods count as idle, and must not turn the direction.
		ratio, counted = max(over(pods), 1), pods
	}
	if ratio >= 1-hpaTolerance && ratio <= 1+hpaTolerance {
		return pods
	}
	return int(math.Ceil(ratio * float64(counted)))
}

// roundUp ignores the rounding error of a product that should be whole.
func roundUp(x float64) int { return int(math.Ceil(x - 1e-9)) }

func keepLast[T any](values []T, n int) []T { return values[max(len(values)-n, 0):] }

// every turns what is to be done once in a period into a step.
func every(farm *deployment, period time.Duration, act func()) func() error {
	return func() error {
		if farm.Now()%period == 0 {
			act()
		}
		return nil
	}
}
