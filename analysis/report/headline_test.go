package report

import (
	"bytes"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
	"github.com/serverfarm-operator/serverfarm/analysis/input/series"
	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/test/kit/samplelog"
)

func TestTheHeadlineClaimsNoMoreThanWasFound(t *testing.T) {
	// The HPA behind the team's routing takes 100 core-hours in every case.
	for name, c := range map[string]struct {
		ours        []float64
		today, kept float64
		farm        fit.Farm
		want        string
	}{
		"a saving": {[]float64{75}, 150, 0.99, fit.Farm{Balancing: fit.RoundRobin},
			"ServerFarm would keep p95 1s with 50% fewer core-hours than you run today, and 25% fewer than a tuned HPA behind your round robin."},
		"dearer than today": {[]float64{75}, 50, 1, fit.Farm{},
			"ServerFarm would save nothing: p95 1s takes 50% more core-hours than you run today, and 25% fewer than a tuned HPA."},
		"a loss":  {[]float64{150, 110}, 0, 1, fit.Farm{}, "ServerFarm would save nothing: p95 1s takes 10% to 50% more core-hours than a tuned HPA."},
		"a tie":   {[]float64{100.2}, 0, 1, fit.Farm{}, "ServerFarm would save nothing: p95 1s takes as many core-hours as a tuned HPA."},
		"a range": {[]float64{60, 120}, 0, 1, fit.Farm{}, "ServerFarm would keep p95 1s with between 20% more and 40% fewer core-hours than a tuned HPA."},
		"a near miss": {[]float64{75}, 0, 0.9899, fit.Farm{},
			"ServerFarm would meet p95 1s in only 98.9% of minutes, with 25% fewer core-hours than a tuned HPA."},
		"a failed check": {[]float64{75}, 150, 1, fit.Farm{Check: &fit.Check{}}, "The model does not reproduce this log's latency, so no saving is claimed."},
	} {
		r := Report{Input: Input{Farm: c.farm, Traffic: new(fit.Traffic)}, plan: predictor.Recommendation{Outcome: predictor.Met}}
		r.Goal.Target, r.day.todayHours = predictor.Target{ResponseTime: time.Second, Statistic: predictor.P95}, c.today
		for _, hours := range c.ours {
			r.day.outcomes = append(r.day.outcomes, outcome{
				ours:  replay.Result{CoreHours: hours, Attainment: c.kept},
				peers: []peer{{theirs: true, Result: replay.Result{CoreHours: 100}}, {Result: replay.Result{CoreHours: 1}}},
			})
		}
		if got := r.Headline(); got != c.want {
			t.Errorf("%s gives %q", name, got)
		}
	}
}

func TestAReportFromALogAloneAgreesWithOneThatIsToldTheTruth(t *testing.T) {
	var log bytes.Buffer
	truth, err := samplelog.Farm{Peak: 70, Length: 12 * time.Minute, Pods: 6, Workers: 3, Balancing: samplelog.InTurn}.Write(&log)
	if err != nil {
		t.Fatal(err)
	}
	traffic, err := fit.Read(t.Context(), fit.Input{Paths: []string{"-"}, Stdin: &log})
	if err != nil {
		t.Fatal(err)
	}
	in := Input{Traffic: traffic, PodStartup: 30 * time.Second, Progress: func(string) {}}
	if in.Service, in.Farm, err = traffic.Learn(t.Context(), fit.Costs{}, fit.Known{}); err != nil {
		t.Fatal(err)
	}
	in.Goal, _ = convert.Goal(v1alpha1.ServerFarmSpec{Target: v1alpha1.Target{ResponseTime: "1200ms"}})
	told := replay.ServerFarm{Goal: in.Goal}
	in.Goal.Workload = in.Service.Workload(traffic.Minutes().Peak().RequestsPerSecond)
	in.Goal.Workload.Parallelism, in.Goal.Workload.Discipline = in.Farm.Parallelism.Estimate, in.Farm.Parallelism.Discipline
	r, err := New(t.Context(), in)
	if err != nil {
		t.Fatal(err)
	}

	s := replay.Scenario{Target: in.Goal.Target, PodStartup: in.PodStartup, Workload: predictor.Workload{
		ServiceTime: time.Duration(truth.ServiceTime * float64(time.Second)), Parallelism: 3, Discipline: predictor.FCFS, Sizes: in.Service.Sizes,
	}}
	if s.Trace, err = replay.Counts(time.Minute, traffic.Minutes().Counts()); err != nil {
		t.Fatal(err)
	}
	want, err := replay.Run(t.Context(), s, told)
	if got := r.day.hours(); err != nil || len(got) != 1 || math.Abs(got[0]/want.CoreHours-1) > 0.1 {
		t.Errorf("the report has %.3g core-hours, and the truth gives %.3g and error %v", got, want.CoreHours, err)
	}
	if math.Abs(r.day.todayHours/truth.PodHours-1) > 0.01 {
		t.Errorf("today has %g pod-hours, want %g", r.day.todayHours, truth.PodHours)
	}
	var page bytes.Buffer
	if err := r.WriteHTML(&page); err != nil {
		t.Fatal(err)
	}
	for _, text := range []string{"you run today", "behind your round robin", "reproduces the recorded latency", "/readyz (probe)"} {
		if !strings.Contains(page.String(), text) {
			t.Errorf("the page lacks %q", text)
		}
	}
}

func TestTheModelsAgreeWithAReplay(t *testing.T) {
	var minutes strings.Builder
	for minute := range 40 {
		fmt.Fprintf(&minutes, "%d,%.1f\n", 60*minute, 110-50*math.Cos(2*math.Pi*float64(minute)/40))
	}
	file, _ := datafile.Open(datafile.Stdin, strings.NewReader("time,rps\n"+minutes.String()))
	history, err := series.Read(file, series.Options{})
	if err != nil {
		t.Fatal(err)
	}
	in := Input{Brief: true, Scaled: true, StatedParallelism: true, Progress: func(string) {}}
	in.Traffic, _ = fit.FromSeries(history)
	in.Goal, _ = convert.Goal(v1alpha1.ServerFarmSpec{Target: v1alpha1.Target{ResponseTime: "400ms"}})
	s := replay.Scenario{Target: in.Goal.Target, PodStartup: 30 * time.Second, PodCores: 0.5, Workload: predictor.Workload{ServiceTime: 100 * time.Millisecond, Parallelism: 1}}
	s.Trace, _ = replay.Rates(history)
	want, err := replay.Run(t.Context(), s, replay.ServerFarm{Goal: in.Goal})
	if err != nil {
		t.Fatal(err)
	}
	in.Goal.Workload, in.Goal.Workload.Rate, in.Goal.Cores.Server = s.Workload, 160, s.PodCores
	r, err := New(t.Context(), in)
	if err != nil {
		t.Fatal(err)
	}
	// A ranking is of use only if its savings, which are often a third, hold up in a replay.
	got := r.day.hours()[0]
	if t.Logf("the models give %.3g core-hours, and the replay %.3g", got, want.CoreHours); math.Abs(got/want.CoreHours-1) > 0.15 {
		t.Error("want them within 15%")
	}
}

// Ten pods of two cores would become 12 cores, and a hop carries 1 MB a second, two thirds of it across zones.
func TestMoneyIsTheCoresLessTheBytes(t *testing.T) {
	r := Report{plan: predictor.Recommendation{Outcome: predictor.Met}}
	r.Prices, r.Goal.Cores.Server = Prices{Core: 0.05, Zone: 0.02, Zones: 3, Currency: "$"}, 2
	r.Traffic = &fit.Traffic{History: &series.Series{BytesPerSecond: 1e6}}
	r.day = day{series: fit.Series{Step: time.Hour, Rates: []float64{1, 1}}, todayHours: 20, outcomes: []outcome{{ours: replay.Result{CoreHours: 24}}}}
	if got, want := r.savedMoney()[0], 8*730*0.05-1752*0.02; math.Abs(got-want) > 1e-6 || r.whyNot() != "" {
		t.Errorf("it saves %g, want %g. %s", got, want, r.whyNot())
	}
	if r.Traffic.History.BytesPerSecond = 1e7; !strings.Contains(r.whyNot(), "cross zones") {
		t.Errorf("with ten times the bytes, the reason to leave it is %q", r.whyNot())
	}
}
