package autoscale_test

import (
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale"
)

// A full dispatcher of 250m is planned for 100 requests a second here, and one of the two may be lost.
func TestDispatchersRequestWhatTheirTrafficNeeds(t *testing.T) {
	goal := usualGoal()
	goal.Dispatchers.Rate, goal.Cores, goal.SizeDispatchers = 100, autoscale.Cores{Dispatcher: 0.25}, true
	f := newFarm(t, usualApp, goal, 2)
	for _, step := range []struct {
		length      time.Duration
		rate, cores float64
	}{
		{time.Minute, 5, 0.05}, {time.Minute, 30, 0.125}, {time.Minute, 70, 0.25}, {55 * time.Minute, 5, 0.25}, {10 * time.Minute, 5, 0.05},
	} {
		f.run(step.length, step.rate)
		if f.DispatcherCores != step.cores {
			t.Errorf("after %v at %g requests a second each requests %g cores, want %g", step.length, step.rate, f.DispatcherCores, step.cores)
		}
	}
	f.DispatcherCores = 0.25
	f.restart()
	if f.run(time.Minute, 5); f.DispatcherCores != 0.25 {
		t.Errorf("a restart took them to %g cores", f.DispatcherCores)
	}
}
