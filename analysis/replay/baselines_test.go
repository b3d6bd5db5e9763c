package replay

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

func TestHPAGrowsByFourPodsOrDoubles(t *testing.T) {
	loop, counts := hpaLoop{target: 0.01}, []int{1}
	for range 3 {
		pods := counts[len(counts)-1]
		counts = append(counts, loop.decide(1, pods, pods))
	}
	if want := []int{1, 5, 10, 20}; !slices.Equal(counts, want) {
		t.Errorf("the count went %v, want %v", counts, want)
	}
}

func TestHPARequests(t *testing.T) {
	for name, c := range map[string]struct {
		ratio             float64
		pods, ready, want int
	}{
		"within the tolerance":            {1.09, 100, 100, 100},
		"beyond it":                       {1.2, 100, 100, 120},
		"unready pods count as idle":      {2, 12, 10, 20},
		"they may not turn the direction": {1.2, 20, 10, 20},
		"going down they are left out":    {0.5, 20, 10, 5},
	} {
		if got := new(hpaLoop).request(c.ratio, c.pods, c.ready); got != c.want {
			t.Errorf("%s: %d pods, want %d", name, got, c.want)
		}
	}
}

func TestHPAShrinksAfterFiveMinutes(t *testing.T) {
	loop := hpaLoop{target: 0.5}
	pods, waited := loop.decide(0.5, 10, 10), time.Duration(0)
	for ; pods == 10; waited += hpaPeriod {
		pods = loop.decide(0.1, pods, pods)
	}
	if pods != 2 || waited != 5*time.Minute {
		t.Errorf("%d pods after %v, want 2 after 5m", pods, waited)
	}
}

func TestKnativePanicsAndThenHoldsForAMinute(t *testing.T) {
	loop, pods, now := knativeLoop{target: 1}, 10, time.Duration(0)
	run := func(length time.Duration, inFlight float64, ready int) {
		for end := now + length; now < end; now += knativePeriod {
			pods = loop.decide(now, inFlight, pods, ready)
		}
	}
	run(time.Minute, 10, 10)
	if run(panicWindow, 40, 10); pods != 40 {
		t.Errorf("in panic: %d pods, want 40", pods)
	}
	if run(56*time.Second, 1, 40); pods != 40 {
		t.Errorf("before a calm minute: %d pods, want 40", pods)
	}
	if run(10*time.Second, 1, 40); pods != 20 {
		t.Errorf("after it: %d pods, want half of those ready", pods)
	}
	for ready, want := range map[int]int{1: 3, 89: 3, 90: 4} {
		if got := (Knative{}).routing(ready, 1).Pods; got != want {
			t.Errorf("%d pods have %d activators, want %d", ready, got, want)
		}
	}
}

func TestFeedbackGrowsInProportionAndShrinksByOne(t *testing.T) {
	if got := (&feedbackLoop{upper: 0.5}).decide(0, 9, 10, 10); got != 40 {
		t.Errorf("%d pods, want 40 from a ratio capped at 2", got)
	}
	loop, pods := feedbackLoop{upper: 0.55}, 10
	for now := feedbackPeriod; now <= 6*time.Minute; now += feedbackPeriod {
		pods = loop.decide(now, 0.1, pods, pods)
	}
	if pods != 7 {
		t.Errorf("%d pods after six minutes, want 7", pods)
	}
}

func TestCentralQueueMatchesClosedForms(t *testing.T) {
	second := predictor.Workload{ServiceTime: time.Second, Parallelism: 1}
	for name, c := range map[string]struct {
		rate    float64
		target  predictor.Target
		pods    int
		seconds float64
	}{
		"M/M/1, p95":  {0.5, predictor.Target{ResponseTime: 7 * time.Second}, 1, math.Log(20) / 0.5},
		"M/M/2, mean": {1, predictor.Target{ResponseTime: 2 * time.Second, Statistic: predictor.Mean}, 2, 4.0 / 3},
		"M/M/3, mean": {1, predictor.Target{ResponseTime: 1100 * time.Millisecond, Statistic: predictor.Mean}, 3, 1 + 1.0/22},
	} {
		second.Rate = c.rate
		if pods, seconds := fewestCentral(second, c.target); pods != c.pods || math.Abs(seconds-c.seconds) > 1e-9 {
			t.Errorf("%s: %d pods and %v s, want %d and %v", name, pods, seconds, c.pods, c.seconds)
		}
	}
}
