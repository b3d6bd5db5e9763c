package fit_test

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/input/farmfile"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/test/kit/samplelog"
)

func read(t *testing.T, text string) *fit.Traffic {
	t.Helper()
	traffic, err := fit.Read(t.Context(), fit.Input{Paths: []string{"-"}, Stdin: strings.NewReader(text), Rows: true})
	if err != nil {
		t.Fatal(err)
	}
	return traffic
}

func service(t *testing.T, traffic *fit.Traffic, costs fit.Costs) fit.Service {
	t.Helper()
	s, err := traffic.Service(costs)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*want) {
		t.Errorf("%s is %g, want %g within %g%%", what, got, want, 100*tolerance)
	}
}

func lines(n int, line func(i int) string) string {
	var b strings.Builder
	for i := range n {
		b.WriteString(line(i) + "\n")
	}
	return b.String()
}

func TestServiceTimeComesFromTheQuietPeriodsInAnyOrderOfLines(t *testing.T) {
	var log bytes.Buffer
	if err := (samplelog.Shop{Peak: 20, Length: time.Hour}).Write(&log); err != nil {
		t.Fatal(err)
	}
	traffic, truth := read(t, log.String()), samplelog.ServiceTime.Seconds()
	found := service(t, traffic, fit.Costs{})
	// Even at night a server is busy a twentieth of the time, so some waiting remains.
	near(t, "the service time", found.Mean.Seconds(), truth, 0.1)
	if logged := traffic.Durations.Summary().Mean; logged < 1.3*truth || found.Basis != fit.QuietPeriods {
		t.Errorf("the logged mean is %g and the basis %s: the log should have queueing to take out", logged, found.Basis)
	}
	near(t, "the peak", traffic.Minutes().Peak().RequestsPerSecond, 20, 0.08)
	near(t, "the dispersion", traffic.Burstiness().Dispersion, 1, 0.1)

	shuffled := slices.Collect(strings.Lines(log.String()))
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(shuffled), func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
	again := read(t, strings.Join(shuffled, ""))
	if again.Minutes().Peak() != traffic.Minutes().Peak() || again.Rate() != traffic.Rate() || service(t, again, fit.Costs{}).Mean != found.Mean {
		t.Error("shuffling the lines changed the figures")
	}
}

func TestTheRateOfEvenArrivalsIsExactOnAnyClock(t *testing.T) {
	for name, c := range map[string]struct {
		line func(int) string
		rate float64
	}{
		"fine":    {func(i int) string { return fmt.Sprintf("%.1f", float64(i)/10) }, 10},
		"seconds": {func(i int) string { return fmt.Sprint(i / 10) }, 10},
		"minutes": {func(i int) string { return fmt.Sprintf("10:%02d", i/600) }, 10},
		// Too long to count by the second.
		"sparse": {func(i int) string { return fmt.Sprint(1_700_000_040 + 60*i) }, 1.0 / 60},
	} {
		traffic := read(t, lines(9000, c.line))
		near(t, name+" rate", traffic.Rate(), c.rate, 1e-9)
		near(t, name+" peak", traffic.Minutes().Peak().RequestsPerSecond, c.rate, 1e-9)
	}
}

// Poisson batches of 5 make counts vary 5 times as much, and give gaps an SCV of 2·5 - 1.
func TestBurstinessOfBatches(t *testing.T) {
	rng, at := rand.New(rand.NewPCG(1, 1)), 0.0
	got := read(t, lines(50_000, func(i int) string {
		if i%5 == 0 {
			at += rng.ExpFloat64()
		}
		return fmt.Sprintf("%.6f", at)
	})).Burstiness()
	near(t, "the dispersion", got.Dispersion, 5, 0.05)
	near(t, "the gaps' SCV", *got.GapSCV, 9, 0.05)
}

func TestCostsPriceEachRequestAndByte(t *testing.T) {
	traffic := read(t, "time,bytes\n1,0\n2,2000\n")
	for _, c := range []struct {
		costs     fit.Costs
		mean, scv float64
	}{
		{fit.Costs{PerRequest: 0.001, PerByte: 1e-6}, 0.002, 0.25}, // 1 and 3 ms
		{fit.Costs{Mean: time.Second}, 1, 1},                       // 0 and 2 s
		{fit.Costs{PerRequest: 0.001, PerByte: 1e-6, Mean: time.Second}, 1, 0.25},
	} {
		got := service(t, traffic, c.costs)
		near(t, "the mean", got.Mean.Seconds(), c.mean, 1e-6)
		near(t, "the SCV", got.Sizes.SCV(), c.scv, 0.02)
	}
	if got := service(t, traffic, fit.Costs{}); got.Basis != fit.AssumedCosts || !strings.Contains(got.Account, "--request-cost") {
		t.Errorf("with no costs the account is %q", got.Account)
	}
}

func TestFailuresAndStreamsAreNoService(t *testing.T) {
	traffic := read(t, "time,status,duration_s\n1,200,1\n2,504,61\n3,101,3600\n4,200,1\n")
	near(t, "the service time", service(t, traffic, fit.Costs{}).Mean.Seconds(), 1, 0)
	near(t, "the logged mean", traffic.Durations.Summary().Mean, 21, 0)
}

func TestAStrayDateIsPointedOut(t *testing.T) {
	traffic := read(t, "0\n"+lines(600, func(i int) string { return fmt.Sprint(1_700_000_000 + i) }))
	if warnings := traffic.Warnings(); len(warnings) != 1 || !strings.Contains(warnings[0], "1 requests are dated") {
		t.Errorf("got %q", warnings)
	}
	near(t, "the peak", traffic.Minutes().Peak().RequestsPerSecond, 1, 0.01)
	near(t, "the rate", traffic.Rate(), 1, 0.01)

	twoDays := read(t, lines(600, func(i int) string { return fmt.Sprint(1_700_000_000 + i + i/300*400_000) }))
	if warnings := twoDays.Warnings(); len(warnings) != 1 || !strings.Contains(warnings[0], "no request from 2023-11-14T22:18:20Z") {
		t.Errorf("got %q", warnings)
	}
}

func TestWholeSecondsAreScatteredInATrace(t *testing.T) {
	traffic := read(t, lines(1000, func(i int) string { return fmt.Sprint(99 - i/10) }))
	trace, err := traffic.Trace(service(t, traffic, fit.Costs{}))
	if err != nil || !slices.IsSorted(trace.Times) || len(slices.Compact(slices.Clone(trace.Times))) != 1000 {
		t.Errorf("got times %.3g..., and error %v", trace.Times[:20], err)
	}
	near(t, "the rate", trace.Rate(), 10, 0.01)
}

func TestTheManifestReadsBackAsItsWorkload(t *testing.T) {
	want := predictor.Workload{Rate: 0.5, ServiceTime: 250 * time.Microsecond, Parallelism: 4, Discipline: predictor.FCFS}
	text := fit.Manifest{Name: "no", Workload: want, Target: predictor.Target{ResponseTime: time.Second}, MaxReplicas: 9}.YAML()
	farm, err := farmfile.Read("-", "no", strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	goal, err := convert.Goal(farm.Spec)
	if got := goal.Workload; err != nil || got.Demand() != want.Demand() || got.Discipline != want.Discipline || goal.MaxServers != 9 {
		t.Errorf("got %+v and error %v from\n%s", got, err, text)
	}
}
