package autoscale

import (
	"slices"
	"time"
)

// dispatcherShares are the sizes of a dispatcher, as shares of the largest. They are few, since a change replaces the pods.
var dispatcherShares = []float64{0.2, 0.5, 1}

// A smaller size saves little, so it must have been enough for long: a daily cycle then costs a few rollouts.
var resizePace = Pace{Delay: time.Hour, Share: 1}

// dispatcherSize follows the CPU that each dispatcher requests. Its limit stays, so a small one is not throttled in a burst.
type dispatcherSize struct {
	// running is the request that was found, and index the place in dispatcherShares.
	running float64
	index   window
}

func (d *dispatcherSize) follow(now time.Duration, goal Goal, rate float64, dispatchers int) float64 {
	if !goal.sizesDispatchers() {
		*d = dispatcherSize{running: goal.Cores.Dispatcher}
		return d.running
	}
	if d.running > 0 {
		*d = dispatcherSize{index: window{count: fittingShare(d.running / goal.Cores.Dispatcher)}}
	}
	load := goal.dispatcherLoad(rate, dispatchers)
	// A quarter to spare before it shrinks keeps traffic near a size's edge from moving it.
	wanted := replicaRange{fittingShare(load), fittingShare(1.25 * load)}
	return goal.Cores.Dispatcher * dispatcherShares[d.index.follow(now, wanted, resizePace, 0, len(dispatcherShares)-1)]
}

// DispatcherCores is what each of so many dispatchers comes to request under a steady rate.
func (g Goal) DispatcherCores(rate float64, dispatchers int) float64 {
	if !g.sizesDispatchers() {
		return g.Cores.Dispatcher
	}
	return g.Cores.Dispatcher * dispatcherShares[fittingShare(g.dispatcherLoad(rate, dispatchers))]
}

func (g Goal) sizesDispatchers() bool { return g.SizeDispatchers && g.Dispatchers.Rate > 0 }

// dispatcherLoad is a share of the largest size. The others must carry the traffic of one that is lost.
func (g Goal) dispatcherLoad(rate float64, dispatchers int) float64 {
	return rate / float64(max(dispatchers-1, 1)) / g.Dispatchers.Rate
}

func fittingShare(share float64) int {
	at, _ := slices.BinarySearch(dispatcherShares, share)
	return min(at, len(dispatcherShares)-1)
}
