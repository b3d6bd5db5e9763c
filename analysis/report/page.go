package report

import (
	"embed"
	"fmt"
	"html/template"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

var (
	//go:embed *.html
	pageFiles embed.FS
	pages     = template.Must(template.ParseFS(pageFiles, "*.html"))
	//go:embed page.css
	pageStyle string
)

type page struct {
	Title, Headline, Subject       string
	Style                          template.CSS
	Grounds, Cautions, Assumptions []string
	Figures                        []figure
	Cores, Latency, Traffic        chart
	Autoscalers, Policies          table
	Routes, Skipped, Check, Work   table
	Facts, Farm                    []figure
	Reason, Verdict, YAML          string
}

type figure struct{ Value, Label string }

type table struct {
	Header []string
	Rows   []row
}

// row has the colour of its line in a chart, if it has one.
type row struct {
	Colour string
	Cells  []string
}

func (t *table) add(colour string, cells ...string) { t.Rows = append(t.Rows, row{colour, cells}) }

// WriteHTML writes the page. It has no script, and loads nothing.
func (r *Report) WriteHTML(w io.Writer) error {
	p := page{
		Title: "ServerFarm report: " + r.Name, Headline: r.Headline(), Subject: r.subject(), Cautions: r.Cautions(), Assumptions: r.assumptions(),
		Grounds: r.Grounds(), Style: template.CSS(pageStyle), Figures: r.totals(), Reason: r.plan.Reason, YAML: r.Manifest().YAML(),
	}
	p.Cores, p.Autoscalers = r.cores()
	p.Latency, p.Policies = r.latency()
	p.Traffic = r.traffic()
	if r.Traffic != nil {
		p.Facts, p.Routes, p.Skipped = r.facts(), r.routes(), r.skipped()
		p.Farm, p.Work = r.farm(), r.work()
	}
	if check := r.Farm.Check; check != nil {
		p.Verdict, p.Check = check.Verdict(), checkTable(*check)
	}
	return pages.ExecuteTemplate(w, "page.html", p)
}

// Manifest is the farm that the report describes.
func (r *Report) Manifest() fit.Manifest {
	m := fit.Manifest{
		Name: r.Name, Namespace: r.Namespace, Workload: r.Goal.Workload, Target: r.Goal.Target, Existing: r.Existing,
		MaxReplicas: fit.RoomToGrow(r.plan.Farm.Servers), Dispatchers: r.Goal.Dispatchers.Min,
	}
	if m.Owner = r.Traffic.Owner(); !r.Existing {
		m.Name += fit.NameSuffix
	}
	if r.Existing && r.plan.Outcome != predictor.Capped && r.Goal.MaxServers > 0 {
		m.MaxReplicas = r.Goal.MaxServers
	}
	if name := r.Goal.Routing.Name; name != "" && name != predictor.AutoPolicy {
		m.Policy = convert.RoutingStatus(r.plan.Farm.Policy).Policy
	}
	return m
}

func (r *Report) cores() (chart, table) {
	t, d := table{Header: []string{"Autoscaler", "Core-hours", "Pod-hours", "Most servers", "Minutes kept"}}, r.day
	var lines []line
	var counts [][]float64
	var y axis
	add := func(l line, servers []float64, coreHours, hours float64, kept string) {
		// What routing requests is small, and is drawn as its mean.
		cores := slices.Clone(servers)
		floats.Scale(r.podCores(), cores)
		floats.AddConst(r.meanCores(coreHours)-stat.Mean(cores, nil), cores)
		lines, counts, y.high = append(lines, l), append(counts, cores), max(y.high, 1.08*slices.Max(cores))
		t.Rows = append(t.Rows, row{l.Colour, []string{l.Label, number(coreHours), number(hours), fmt.Sprintf("%.0f", slices.Max(servers)), kept}})
	}
	if d.today != nil {
		kept := "unknown"
		if share, known := r.keptToday(); known {
			kept = minutesShare(share)
		}
		add(line{Label: "Today", Colour: "today"}, d.today, r.todayCoreHours(), d.todayHours, kept)
	}
	for i, o := range d.outcomes {
		replayed := func(result replay.Result, colour policy.Name) {
			l := line{Label: result.Autoscaler, Colour: string(colour)}
			if i > 0 {
				l.Colour += " dashed"
			}
			if len(d.outcomes) > 1 {
				l.Label += fmt.Sprintf(" (%d at a time)", o.Parallelism)
			}
			var servers []float64
			for _, minute := range result.Minutes {
				servers = append(servers, minute.Servers)
			}
			kept := "unknown"
			if d.modelled == "" {
				kept = minutesShare(result.Attainment)
			}
			add(l, servers, result.CoreHours, result.PodHours, kept)
		}
		for _, p := range o.peers {
			replayed(p.Result, p.Policy)
		}
		replayed(o.ours, policy.JIQ)
	}
	for i := range lines {
		lines[i].Points = overTime(counts[i], y)
	}
	return chart{Title: "Cores requested", XLabel: r.timeLabel(), X: timeTicks(d.series.Start, length(d.series)), Y: y.ticks(0, number), Lines: lines}, t
}

func (r *Report) latency() (chart, table) {
	least, most := r.serverRange()
	target := r.Goal.Target
	x, y := axis{float64(least), float64(most)}, axis{high: 2.5 * max(target.ResponseTime.Seconds(), r.plan.Best)}
	c := chart{
		Title: string(target.Statistic) + " response time", XLabel: "Servers", X: x.ticks(1, number), Y: y.ticks(0, seconds),
		Target: &tick{At: y.at(target.ResponseTime.Seconds()), Label: "target " + target.String()},
	}
	t := table{Header: []string{"Routing", "Servers needed", string(target.Statistic) + " with that many", "From"}}
	for _, one := range r.curves {
		var xs, ys []float64
		for _, servers := range one.counts() {
			xs, ys = append(xs, float64(servers)), append(ys, one.seconds[servers])
		}
		title, colour, needed := policyTitle(one.policy), string(one.policy), one.plan.Farm.Servers
		c.Lines = append(c.Lines, line{Label: title, Colour: colour, Points: points(xs, ys, x, y)})
		if one.plan.Outcome != predictor.Met || one.plan.Prediction == nil {
			t.add(colour, title, "no count will do", "", "")
			continue
		}
		value, from := one.plan.Prediction.ResponseTime.Of(target.Statistic), "model"
		if one.plan.Prediction.Method == simulation {
			from = simulation
		}
		t.add(colour, title, strconv.Itoa(needed), seconds(value), from)
		if needed <= most {
			c.Dots = append(c.Dots, dot{X: x.at(float64(needed)), Y: y.at(value), Colour: colour, Label: fmt.Sprintf("%s: %d servers", title, needed)})
		}
	}
	return c, t
}

func (r *Report) traffic() chart {
	y := axis{high: 1.08 * slices.Max(r.series.Rates)}
	return chart{
		Title: "Requests a second", XLabel: r.timeLabel(), X: timeTicks(r.series.Start, length(r.series)), Y: y.ticks(0, number),
		Lines: []line{{Label: "Requests a second", Colour: "jiq", Points: overTime(r.series.Rates, y), Filled: true}},
	}
}

func (r *Report) timeLabel() string {
	if r.Traffic == nil {
		return "Time of an assumed day"
	}
	return "Time (UTC)"
}

func length(s fit.Series) time.Duration { return time.Duration(len(s.Rates)) * s.Step }

func policyTitle(name policy.Name) string {
	switch name {
	case policy.Random:
		return "Random, as a Service"
	case policy.RoundRobin:
		return "Round robin"
	case policy.PowerOfTwo:
		return "Two random choices"
	case policy.LeastOutstanding:
		return "Least outstanding"
	case policy.JIQ, policy.JSQ, policy.GJSQ, policy.LARD, policy.Equiload:
		return strings.ToUpper(string(name))
	}
	return string(name)
}
