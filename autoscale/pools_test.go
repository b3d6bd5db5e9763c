package autoscale_test

import (
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// newPooledFarm has a slow pool, and a pool twice as fast whose speed the scaler is not told.
func newPooledFarm(t *testing.T, fast predictor.Pool) *farm {
	t.Helper()
	goal := quickGoal()
	fast.Name = "fast"
	goal.Pools, goal.Revisions = []predictor.Pool{{Name: "slow"}, fast}, []string{"slow", "fast"}
	f := newFarm(t, usualApp, goal, 12)
	f.speeds = map[string]float64{"fast": 2}
	return f
}

func TestSpeedsAreLearnedAndTheCheapestPoolTakesTheLoad(t *testing.T) {
	for name, c := range map[string]struct {
		cost   float64
		winner int
	}{"fast at the same price": {1, 1}, "fast at four times the price": {4, 0}} {
		t.Run(name, func(t *testing.T) {
			f := newPooledFarm(t, predictor.Pool{Cost: c.cost})
			f.run(8*time.Minute, 100)
			f.restart()
			f.run(period, 100)
			f.wantNear("the fast pool's speed", f.Speeds[1].Value/f.Speeds[0].Value, 2)
			f.wantNear("its speed in routing", f.RoutingSpeeds["fast"]/f.RoutingSpeeds["slow"], 2)
			if f.wantTargetMet(); f.Pools[1-c.winner] > 1 {
				t.Errorf("the mix is %v", f.Pools)
			}
		})
	}
}

func TestMixRestsUnderSteadyLoad(t *testing.T) {
	f := newPooledFarm(t, predictor.Pool{Cost: 1.9})
	f.goal.Shrink = usualGoal().Shrink
	f.run(20*time.Minute, 55)
	changes := 0
	for range time.Hour / period {
		before := f.Pools
		if f.run(period, 55); f.Pools != before {
			changes++
		}
	}
	if f.wantTargetMet(); changes > 2 {
		t.Errorf("the mix changed %d times in an hour", changes)
	}
}

func TestAnotherPoolTakesTheLoadOfOneThatCannotBeScheduled(t *testing.T) {
	f := newPooledFarm(t, predictor.Pool{})
	f.room = map[string]int{"fast": 3}
	f.run(4*time.Minute, 60)
	f.run(3*time.Minute, 120)
	if f.wantTargetMet(); f.Pools[1] != 4 || f.Pools[0] < 6 || !f.concerned(autoscale.PoolUnschedulable) {
		t.Errorf("with room for 3 fast pods the mix is %v, and the concerns %v", f.Pools, f.Concerns)
	}

	f.room = nil
	f.run(4*time.Minute, 120)
	if f.wantTargetMet(); f.Pools[0] > 1 || f.concerned(autoscale.PoolUnschedulable) {
		t.Errorf("with room again the mix is %v, and the concerns %v", f.Pools, f.Concerns)
	}
}

func TestBoundsOfPoolsAndPinnedCountsHold(t *testing.T) {
	f := newPooledFarm(t, predictor.Pool{Min: 1, Max: new(2)})
	f.goal.MaxServers = 7
	f.run(time.Minute, 100)
	if f.Pools != (autoscale.Mix{5, 2}) {
		t.Errorf("at the maximum the mix is %v", f.Pools)
	}
	for _, pinned := range []int{20, 1, 0} {
		f.goal.Replicas, f.goal.Pinned = new(pinned), pinned
		if f.run(period, 10); f.Servers != pinned || f.Pools[1] > 2 {
			t.Errorf("pinned at %d, the mix is %v", pinned, f.Pools)
		}
	}
}

func TestPoolsKeepTheirServersWhenReordered(t *testing.T) {
	f := newPooledFarm(t, predictor.Pool{Max: new(2)})
	f.run(3*time.Minute, 100)
	before := f.Pools
	f.goal.Pools, f.goal.Revisions = []predictor.Pool{f.goal.Pools[1], f.goal.Pools[0]}, []string{"fast", "slow"}
	f.Pools = autoscale.Mix{before[1], before[0]}
	if f.run(period, 100); f.Pools != (autoscale.Mix{before[1], before[0]}) {
		t.Errorf("the mix %v became %v", before, f.Pools)
	}
}
