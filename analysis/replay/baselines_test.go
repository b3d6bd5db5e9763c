package replay

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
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

func TestHPAAsksForWhatKubernetesDoes(t *testing.T) {
	recorded, err := os.ReadFile("testdata/hpa.txt")
	lines := strings.Split(strings.TrimSpace(string(recorded)), "\n")[1:]
	if err != nil || len(lines) == 0 {
		t.Fatalf("no recorded answers: %v", err)
	}
	for _, line := range lines {
		var percent, millicores float64
		var measured, fresh, starting, want int
		if _, err := fmt.Sscan(line, &percent, &millicores, &measured, &fresh, &starting, &want); err != nil {
			t.Fatal(err)
		}
		if got := (&hpaLoop{target: percent / 100}).request(millicores/1000, measured+fresh+starting, measured); got != want {
			t.Errorf("%s: the model asks for %d", line, got)
		}
	}
}

// The work goes from 4 pods' worth to 7. At 50% that takes 14, and old readings must not be multiplied by the new pods.
func TestHPADoesNotOvershootWhenPodsArrive(t *testing.T) {
	trace, err := Counts(time.Minute, slices.Concat([]float64{2400}, slices.Repeat([]float64{4200}, 5)))
	if err != nil {
		t.Fatal(err)
	}
	result, err := Run(t.Context(), Scenario{
		Trace: trace, Workload: predictor.Workload{ServiceTime: 100 * time.Millisecond},
		Target: predictor.Target{ResponseTime: time.Second}, PodStartup: 30 * time.Second,
	}, LeastRequest.Baseline("").At(0.5))
	if err != nil {
		t.Fatal(err)
	}
	if last := math.Round(result.Minutes[len(result.Minutes)-1].Servers); last < 13 || last > 16 {
		t.Errorf("it ended with %g pods, want about 14", last)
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
		if got := (Knative{}).routing(ready, 1).Dispatchers; got != want {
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
