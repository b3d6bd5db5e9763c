package fit_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/input/series"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/test/kit/samplelog"
)

func logOf(t *testing.T, f samplelog.Farm) (string, samplelog.Truth) {
	t.Helper()
	var log bytes.Buffer
	truth, err := f.Write(&log)
	if err != nil {
		t.Fatal(err)
	}
	return log.String(), truth
}

func learn(t *testing.T, traffic *fit.Traffic, known fit.Known) (fit.Service, fit.Farm) {
	t.Helper()
	service, farm, err := traffic.Learn(t.Context(), fit.Costs{}, known)
	if err != nil {
		t.Fatal(err)
	}
	return service, farm
}

func TestAFarmIsLearntFromItsLog(t *testing.T) {
	balancing := map[samplelog.Balancing]fit.Balancing{samplelog.AtRandom: fit.Random, samplelog.InTurn: fit.RoundRobin, samplelog.LeastBusy: fit.ByLoad}
	discipline := map[bool]predictor.Discipline{true: predictor.PS, false: predictor.FCFS}
	for name, f := range map[string]samplelog.Farm{
		"single workers":     {Peak: 50, Pods: 14, Workers: 1},
		"scaled, in turn":    {Peak: 70, Pods: 6, Workers: 3, Scaled: true, Balancing: samplelog.InTurn},
		"with no quiet time": {Peak: 40, Pods: 5, Workers: 2, Steady: true},
		"wide, by load":      {Peak: 90, Pods: 3, Workers: 7, Balancing: samplelog.LeastBusy, Envoy: true},
		"sharing two cores":  {Peak: 60, Pods: 8, Workers: 2, Shared: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f.Length = 10 * time.Minute
			log, truth := logOf(t, f)
			service, farm := learn(t, read(t, log), fit.Known{})
			near(t, "the service time", service.Mean.Seconds(), truth.ServiceTime, 0.07)
			near(t, "the pod-hours", farm.Pods.Hours, truth.PodHours, 0.02)
			want := fit.Parallelism{Estimate: f.Workers, Low: f.Workers, High: f.Workers, Discipline: discipline[f.Shared], Basis: "in-flight"}
			if farm.Pods.Peak != f.Pods || *farm.Parallelism != want || farm.Balancing != balancing[f.Balancing] || !farm.Check.Passed {
				t.Errorf("got %v pods, %s, that run %v. %s", farm.Pods.Peak, farm.Balancing, farm.Parallelism, farm.Check.Verdict())
			}
		})
	}
}

func TestPodsThatWereNeverFullHaveNoUpperBound(t *testing.T) {
	for _, b := range []samplelog.Balancing{samplelog.AtRandom, samplelog.InTurn, samplelog.LeastBusy} {
		log, _ := logOf(t, samplelog.Farm{Peak: 40, Length: 5 * time.Minute, Pods: 4, Workers: 64, Balancing: b})
		if _, farm := learn(t, read(t, log), fit.Known{}); farm.Parallelism.High != 0 || farm.Parallelism.Low < 2 {
			t.Errorf("under balancing %d they run %v", b, farm.Parallelism)
		}
	}
}

// With no names, or with whole seconds in no order, only the rise of the latency is left to go by.
func TestWithoutTimelinesTheBoundsStillHoldTheTruth(t *testing.T) {
	log, truth := logOf(t, samplelog.Farm{Peak: 55, Length: 15 * time.Minute, Pods: 6, Workers: 2})
	shuffled := slices.Collect(strings.Lines(log))
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(shuffled), func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
	for stated, text := range map[int]string{0: strings.Join(shuffled, ""), 6: regexp.MustCompile(`10\.0\.0\.\d+`).ReplaceAllString(log, "10.96.0.1")} {
		service, farm := learn(t, read(t, text), fit.Known{Pods: stated})
		near(t, "the service time", service.Mean.Seconds(), truth.ServiceTime, 0.1)
		if p := farm.Parallelism; farm.Pods.Peak != 6 || p == nil || p.Basis != "latency" || !p.Allows(2) || p.Allows(1) || p.Allows(8) {
			t.Errorf("with %d stated, got %v pods that run %v. %s", stated, farm.Pods, p, farm.Check.Verdict())
		}
	}
}

func TestAWrongStatementFailsTheCheck(t *testing.T) {
	log, _ := logOf(t, samplelog.Farm{Peak: 55, Length: 5 * time.Minute, Pods: 6, Workers: 2})
	traffic := read(t, log)
	for _, known := range []fit.Known{{Parallelism: 1}, {Parallelism: 16}, {Pods: 30}} {
		_, farm := learn(t, traffic, known)
		if warnings := strings.Join(farm.Warnings(known), "\n"); farm.Check.Passed || !strings.Contains(warnings, "does not reproduce") {
			t.Errorf("%+v gives the warnings %q", known, warnings)
		}
	}
}

// Every 30 s one of four pods gives way to a new one. Eight names are seen, and never more than four together.
func TestARolloutIsNotCountedAsGrowth(t *testing.T) {
	traffic := read(t, "time,upstream_addr\n"+lines(6000, func(i int) string {
		second, pod := i/20, i%4
		if second >= 60+30*pod {
			pod += 4
		}
		return fmt.Sprintf("%d,10.0.0.%d:80", 1_700_000_040+second, pod)
	}))
	if _, farm := learn(t, traffic, fit.Known{}); farm.Pods == nil || farm.Pods.Peak != 4 || farm.Pods.Least != 4 {
		t.Errorf("got %v", farm.Pods)
	}
}

// Each of ten pods behind a Service is M/M/1, whose mean is 50ms/(1 - load).
func TestAHistoryShowsSingleWorkers(t *testing.T) {
	traffic := history(t, 140, nil, func(p *series.Point) { p.Pods, p.Mean = 10, 0.05/(1-p.Rate*0.05/10) })
	service, farm := learn(t, traffic, fit.Known{})
	near(t, "the service time", service.Mean.Seconds(), 0.05, 0.05)
	near(t, "the pod-hours", farm.Pods.Hours, 40, 1e-9)
	if p := farm.Parallelism; p == nil || p.Estimate != 1 || p.High != 1 || farm.Check.Routing != fit.PlainService {
		t.Errorf("they run %v behind %v", p, farm.Check.Routing)
	}
}

func TestALatencyThatNoQueueExplainsFailsTheCheck(t *testing.T) {
	traffic := history(t, 100, nil, func(p *series.Point) { p.Pods, p.Mean = 10, 0.3-p.Rate/500 })
	if _, farm := learn(t, traffic, fit.Known{}); farm.Check.Passed || farm.Parallelism != nil {
		t.Errorf("got %v. %s", farm.Parallelism, farm.Check.Verdict())
	}
}
