package admission_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

var seeds = flag.Uint64("seeds", 1, "runs of each case")

// kind is an app whose capacity is known exactly: its slots over its mean work.
type kind struct {
	name      string
	app       simulator.App
	mean      time.Duration
	scv       float64
	unloaded  time.Duration // the mean response time with no queue
	knownSlot int           // the parallelism that an operator would have measured
}

func (k kind) capacity(servers int) float64 {
	return float64(servers*k.app.Parallelism) / k.mean.Seconds()
}

func kinds() []kind {
	loop := workers(1)
	loop.WaitTime = 80 * ms
	return []kind{
		{"one worker", workers(1), 250 * ms, 0, 250 * ms, 1},
		{"four workers", workers(4), 100 * ms, 0.5, 100 * ms, 4},
		{"32 workers", workers(32), 400 * ms, 0.5, 400 * ms, 32},
		{"an event loop", loop, 20 * ms, 0.25, 100 * ms, 5},
		{"two shared cores", sharing(2), 100 * ms, 0.25, 100 * ms, 2},
	}
}

// goodput overloads a farm whose clients wait five response times and try three times. It returns the replies in time, as a
// share of capacity, once the overload has lasted 40 response times, and the share of attempts in time from 5 s after its end.
func goodput(k kind, s setup, overload float64) (during, after float64) {
	s.servers, s.patience, s.retries = 4, 5*k.unloaded, 2
	f, size, capacity := newFarm(s), lognormal(k.mean, k.scv), k.capacity(4)
	f.run(20*time.Second, 0.5*capacity, size)
	f.run(max(40*k.unloaded, 6*time.Second), overload*capacity, size)
	const length = 30 * time.Second
	during = count(f.run(length, overload*capacity, size), within(s.patience)) / length.Seconds() / capacity
	f.run(5*time.Second, 0.5*capacity, size)
	calm := f.run(10*time.Second, 0.5*capacity, size)
	return during, count(calm, within(s.patience)) / float64(len(calm))
}

func TestAnOverloadedFarmAnswersNineTenthsOfItsCapacityInTime(t *testing.T) {
	routings := []policy.Config{{Name: policy.JIQ}, {Name: policy.JSQ}, {Name: policy.LeastOutstanding}, {Name: policy.JIQ, Fallback: policy.FallbackWait}}
	for _, k := range kinds() {
		for _, operated := range []bool{false, true} {
			for _, overload := range []float64{1.2, 2, 5} {
				t.Run(fmt.Sprintf("%s/operated=%v/%v", k.name, operated, overload), func(t *testing.T) {
					var all []float64
					for seed := range *seeds * uint64(len(routings)) {
						s := setup{seed: seed, app: k.app, settings: contract.Settings{Routing: routings[seed%4]}}
						if s.app.Cancels = (seed+seed/4)%2 == 1; operated {
							s.settings.Parallelism, s.settings.Dispatchers, s.settings.Target = k.knownSlot, 2, 4*k.unloaded
							s.settings.FixedWorkers = k.app.Discipline == predictor.FCFS && k.app.WaitTime == 0
						} else if s.settings.Routing.Fallback == policy.FallbackWait {
							s.settings.Parallelism = k.knownSlot // the policy itself needs it
						}
						during, after := goodput(k, s, overload)
						if all = append(all, during); during < 0.9 || after < 0.95 {
							t.Errorf("seed %d, %+v: %.2f of capacity in time, and %.2f of the requests afterwards", seed, s.settings.Routing, during, after)
						}
					}
					t.Logf("from %.2f to %.2f of capacity", slices.Min(all), slices.Max(all))
				})
			}
		}
	}
}

func TestASurgeLeavesHalfAsManyLateAsServingInOrderAndFailsNoMore(t *testing.T) {
	const target = 1500 * ms
	surge := func(seed uint64, inOrder bool) (late, failures float64) {
		settings := routed(policy.JIQ, 2)
		settings.Target, settings.Parallelism, settings.MaxServers = target, 4, 20
		settings.FixedWorkers = true
		f, size := newFarm(setup{seed: seed, servers: 10, app: workers(4), settings: settings, inOrder: inOrder}), lognormal(700*ms, 0.25)
		const capacity = 40 / 0.7
		f.run(time.Minute, 0.7*capacity, size)
		from := len(f.replies)
		f.run(2*time.Minute, 1.2*capacity, size)
		f.add(10)
		f.run(time.Minute, 1.2*capacity, size)
		return float64(len(f.replies[from:])) - count(f.replies[from:], within(target)), count(f.replies, failed)
	}
	for seed := range *seeds {
		late, failures := surge(seed, false)
		lateInOrder, failuresInOrder := surge(seed, true)
		t.Logf("%v late for %v", late, lateInOrder)
		if late > lateInOrder/2 || failures > failuresInOrder {
			t.Errorf("%v were late and %v failed; in order, %v and %v", late, failures, lateInOrder, failuresInOrder)
		}
	}
}

func TestABurstThatServingInOrderWouldClearLosesNothing(t *testing.T) {
	for _, maxServers := range []int{0, 10} {
		settings := routed(policy.JIQ, 1)
		settings.Target, settings.MaxServers, settings.MaxConcurrency = time.Second, maxServers, 1
		f := newFarm(setup{servers: 4, app: workers(1), settings: settings})
		f.run(10*time.Second, 8, fixed(250*ms))
		for range 45 * 16 { // 45 s of work
			f.offer(250*ms, 0)
		}
		f.run(3*time.Minute, 8, fixed(250*ms))
		if n := count(f.replies, failed); n > 0 {
			t.Errorf("with up to %d servers, %v failed", maxServers, n)
		}
	}
}

func TestALastingOverloadWithNoServerToComeIsRefusedEarly(t *testing.T) {
	for _, overload := range []float64{1.2, 2, 5} {
		settings := routed(policy.JIQ, 2)
		settings.Target, settings.Parallelism, settings.MaxServers = 500*ms, 4, 4
		f, size := newFarm(setup{servers: 4, app: workers(4), settings: settings}), lognormal(100*ms, 0.5)
		f.run(10*time.Second, 80, size)
		f.run(30*time.Second, overload*160, size)
		replies := f.run(30*time.Second, overload*160, size)
		slowRefusals := count(replies, func(r reply) bool { return !r.ok && r.took > settings.Target })
		if inTime := count(replies, within(settings.Target)); inTime < 0.9*30*160 || slowRefusals > 0.05*count(replies, failed) {
			t.Errorf("at %v times capacity, %v of %v kept the target, and %v of %v refusals came late", overload, inTime, 30*160, slowRefusals, count(replies, failed))
		}
	}
}

// One pod completes 33 a second of 100, and so is 1,300 behind after 20 s. Eight complete 267, and so catch up in 8 s more.
func TestTheBacklogOfAFarmThatStartsOverloadedGoesToItsNewServers(t *testing.T) {
	const mostSunk = 333 // ten seconds of a pod's work
	for _, app := range []simulator.App{workers(4), sharing(4)} {
		for seed, name := range policy.Names() {
			settings := routed(name, 2)
			settings.MaxServers = 8
			f, size := newFarm(setup{seed: uint64(seed), servers: 1, app: app, settings: settings}), lognormal(120*ms, 0.3)
			if served := len(f.run(20*time.Second, 100, size)); f.inApp[0] > mostSunk || served < 560 {
				t.Errorf("%s, %s: the first server holds %d, and has completed %d of the 667 that it can", app.Discipline, name, f.inApp[0], served)
			}
			f.add(7)
			f.run(25*time.Second, 100, size)
			f.run(30*time.Second, 50, size)
			f.longestHold = 0
			if f.run(10*time.Second, 50, size); f.longestHold > 0 || count(f.replies, failed) > 0 {
				t.Errorf("%s, %s: %v failed, and the calm farm held one for %v", app.Discipline, name, count(f.replies, failed), f.longestHold)
			}
		}
	}
}

func TestAnAppThatOnlyWaitsHasNothingHeld(t *testing.T) {
	around := func(mean time.Duration) sizes { return lognormal(mean, 0.3) }
	polls := func(share float64) sizes {
		return func(rng *rand.Rand) time.Duration {
			if rng.Float64() < share {
				return 20 * time.Second
			}
			return 10 * ms
		}
	}
	for name, traffic := range map[string]func(f *farm){
		"200 in flight from the start": func(f *farm) { f.run(20*time.Second, 1000, around(200*ms)) },
		"slow requests from the start": func(f *farm) { f.run(time.Minute, 100, around(5*time.Second)) },
		"a long tail":                  func(f *farm) { f.run(3*time.Minute, 50, lognormal(time.Second, 4)) },
		"ten times the traffic": func(f *farm) {
			f.run(20*time.Second, 20, around(time.Second))
			f.run(20*time.Second, 200, around(time.Second))
		},
		"a burst of slow requests after health checks": func(f *farm) {
			f.run(10*time.Second, 5, around(10*ms))
			for range 200 {
				f.offer(around(3*time.Second)(f.rng), 0)
			}
			f.run(20*time.Second, 60, around(3*time.Second))
		},
		"a dependency that slows down": func(f *farm) {
			f.run(10*time.Second, 100, around(200*ms))
			f.run(30*time.Second, 100, fixed(3*time.Second))
		},
		"a dependency that slows down, and varies": func(f *farm) {
			f.run(10*time.Second, 100, around(200*ms))
			f.run(time.Minute, 100, around(5*time.Second))
		},
		"a few long polls": func(f *farm) { f.run(time.Minute, 100, polls(0.03)) },
		"many a long poll": func(f *farm) { f.run(time.Minute, 100, polls(0.25)) },
	} {
		for seed := range 3 * *seeds {
			f := newFarm(setup{seed: seed, servers: 1 + int(seed%2), app: waiter, settings: routed("", 1+int(seed%3))})
			if traffic(f); f.longestHold > 0 {
				t.Errorf("%s, seed %d: one was held for %v", name, seed, f.longestHold)
			}
		}
	}
}

// Service that slows little by little looks just like a growing queue, until less room is tried. The trial takes
// a stay to empty the servers and two to measure them, and its backlog takes two more to clear.
func TestRoomThatDoesNotHelpIsGivenBack(t *testing.T) {
	for seed := range 3 * *seeds {
		f := newFarm(setup{seed: seed, servers: 2, app: waiter, settings: routed("", 1+int(seed%3))})
		var size time.Duration
		for size = 200 * ms; size < 3*time.Second; size += size / 10 {
			f.run(2*time.Second, 100, lognormal(size, float64(seed%2)*0.3))
		}
		f.run(time.Minute, 100, fixed(size))
		longest := f.longestHold
		f.longestHold = 0
		if f.run(10*time.Second, 100, fixed(size)); f.longestHold > 0 || longest > 5*size || count(f.replies, failed) > 0 {
			t.Errorf("seed %d: %v failed, one was held for %v, and at last one for %v", seed, count(f.replies, failed), longest, f.longestHold)
		}
	}
}

func TestTheRequestsThatWakeAFarmDoNotWaitBehindLongPolls(t *testing.T) {
	for _, polls := range []int{2, 100} {
		settings := routed(policy.JIQ, 1)
		settings.ColdStartTimeout = 5 * time.Minute
		f := newFarm(setup{app: waiter, settings: settings})
		for range polls {
			f.offer(30*time.Second, 0)
		}
		f.offer(10*ms, 0)
		f.run(2*time.Minute, 0, nil)
		f.add(1)
		if pages := f.run(10*time.Second, 0, nil); len(pages) != 1 || !pages[0].ok {
			t.Errorf("10 s after the server came, a page behind %d polls is not the one reply of %d", polls, len(pages))
		}
	}
}

func TestMaxQueueBoundsABacklog(t *testing.T) {
	settings := routed(policy.JIQ, 1)
	settings.MaxServers, settings.MaxQueue = 100, 200
	f := newFarm(setup{servers: 20, app: workers(1), settings: settings})
	offered := 0
	size := func(*rand.Rand) time.Duration { offered++; return 100 * ms }
	f.run(30*time.Second, 600, size)
	held := offered - len(f.replies)
	for _, n := range f.inApp {
		held -= n
	}
	if held < 190 || held > 200 {
		t.Errorf("%d are held", held)
	}
}

// Sixteen streams advance together in steps of 36 ms, and a stream takes 100 steps. So a server ends 4.4 a second.
func TestAnOverloadedStreamerKeepsAFirstByteTargetForMostOfItsCapacity(t *testing.T) {
	const capacity = 4 * 16 / 3.6
	for seed := range *seeds {
		settings := routed(policy.JIQ, 2)
		settings.Target, settings.Until, settings.Parallelism = time.Second, contract.UntilFirstByte, 16
		app := simulator.App{Parallelism: 16, Step: 20 * ms, StepPerRequest: ms}
		f, size := newFarm(setup{seed: seed, servers: 4, app: app, settings: settings}), lognormal(100*21*ms, 0.25)
		f.run(time.Minute, 0.6*capacity, size)
		f.run(2*time.Minute, 2*capacity, size)
		f.firstBytes = nil
		f.run(5*time.Minute, 2*capacity, size)
		if share := count(f.firstBytes, within(settings.Target)) / 300 / capacity; share < 0.8 {
			t.Errorf("seed %d: %.2f of capacity had its first byte in time", seed, share)
		}
	}
}

// Clients that leave look like an overload, but holding requests back from an app that only waits saves none of them.
func TestAnAppThatOnlyWaitsKeepsItsRepliesWhenItSlowsToItsClientsPatience(t *testing.T) {
	served := func(s setup, mean time.Duration) float64 {
		f := newFarm(s)
		f.run(20*time.Second, 100, lognormal(100*ms, 0.3))
		return count(f.run(2*time.Minute, 100, lognormal(mean, 0.3)), within(s.patience))
	}
	for seed := range 2 * *seeds {
		for _, mean := range []time.Duration{600 * ms, 1000 * ms, 1500 * ms} {
			s := setup{seed: seed, servers: 3, app: waiter, patience: time.Second, settings: routed(policy.JIQ, 1+int(seed%2))}
			ours := served(s, mean)
			if s.inOrder = true; ours < 0.9*served(s, mean) {
				t.Errorf("seed %d, replies in %v: %v came in time, and %v with no limit", seed, mean, ours, served(s, mean))
			}
		}
	}
}
