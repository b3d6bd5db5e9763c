package report

import (
	"fmt"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/input/accesslog"
)

// mostRoutes keeps a table of routes about as tall as a chart.
const mostRoutes = 8

func (r *Report) farm() (facts []figure) {
	if r.Farm.Pods != nil {
		facts = append(facts, figure{r.Farm.Pods.String(), "Pods"})
	}
	if r.Farm.Balancing != "" {
		facts = append(facts, figure{string(r.Farm.Balancing), "Balancing"})
	}
	if r.Farm.Parallelism != nil {
		facts = append(facts, figure{r.Farm.Parallelism.String(), "Each pod runs"})
	}
	return facts
}

func checkTable(check fit.Check) table {
	t := table{Header: []string{"Periods", "Rate", "Pods", "Mean", "Model's"}}
	tails := check.Periods[0].Logged.P95 > 0
	if tails {
		t.Header = append(t.Header, "p95", "Model's")
	}
	for _, p := range check.Periods {
		cells := []string{p.Name, number(p.RequestsPerSecond), number(p.Pods), seconds(p.Logged.Mean), seconds(p.Model.Mean)}
		if tails {
			cells = append(cells, seconds(p.Logged.P95), seconds(p.Model.P95))
		}
		t.add("", cells...)
	}
	return t
}

func (r *Report) work() table {
	t := table{Header: []string{"Route", "At the peak", "Overall", "Service time"}}
	for _, route := range r.Service.Routes[:min(len(r.Service.Routes), mostRoutes)] {
		name := accesslog.Excerpt(route.Path)
		if route.Kind != fit.Ordinary {
			name += fmt.Sprintf(" (%s)", route.Kind)
		}
		t.add("", name, percent(route.Share), percent(route.Overall), seconds(route.Mean))
	}
	return t
}

func (r *Report) facts() []figure {
	t, peak := r.Traffic, r.Traffic.Minutes().Peak()
	requests := count(t.Requests)
	if t.History == nil || t.Failed > 0 {
		requests += fmt.Sprintf(", of which %s failed", count(t.Failed))
	}
	facts := []figure{
		{requests, "Requests"},
		{fmt.Sprintf("%s a second on average, and %s at %s", number(t.Rate()), number(peak.RequestsPerSecond), peak.Start.Format("15:04 on Jan 2")), "Logged rate"},
	}
	if b := t.Burstiness(); b != nil {
		facts = append(facts, figure{b.String(), "Burstiness"})
	}
	describe := func(label string, s *fit.Summary, format func(float64) string) {
		switch {
		case s == nil:
		case s.Spread == nil:
			facts = append(facts, figure{"mean " + format(s.Mean), label})
		default:
			facts = append(facts, figure{fmt.Sprintf("mean %s, median %s, p95 %s, p99 %s", format(s.Mean), format(s.P50), format(s.P95), format(s.P99)), label})
		}
	}
	describe("Reply size", t.Bytes.Summary(), fit.Bytes)
	describe("Logged duration", t.ResponseTime(), seconds)
	describe("Service time", new(r.Service.Summary()), seconds)
	for _, reading := range t.Readings() {
		facts = append(facts, figure{reading, "Read as"})
	}
	if t.History == nil {
		facts = append(facts, figure{count(t.Skipped), "Lines skipped"})
	}
	return facts
}

func (r *Report) routes() table {
	t := table{Header: []string{"Paths with the most work", "Requests", "Work"}}
	for _, route := range r.Traffic.Heaviest(mostRoutes, r.Service) {
		t.add("", accesslog.Excerpt(route.Path), count(route.Requests), percent(route.Share))
	}
	return t
}

func (r *Report) skipped() table {
	t := table{Header: []string{"First skipped lines", "Why"}}
	for _, source := range r.Traffic.Sources {
		for _, line := range source.Examples[:min(len(source.Examples), max(6-len(t.Rows), 0))] {
			// The text stays out, since an error line may hold a secret and the page is made to be passed on.
			t.add("", fmt.Sprintf("%s:%d", baseName(source), line.Line), line.Reason)
		}
	}
	return t
}
