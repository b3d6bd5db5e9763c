package report

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// spread is a figure in each of the cases that the traffic leaves open.
type spread []float64

func (s spread) format(format func(float64) string) string {
	if low, high := format(slices.Min(s)), format(slices.Max(s)); low != high {
		return low + " to " + high
	}
	return format(s[0])
}

// comparison is ServerFarm's saving against something else, in whole percent.
type comparison struct {
	savings spread
	other   string
}

func (c *comparison) add(ours, theirs float64) {
	c.savings = append(c.savings, math.Round(100*(1-ours/theirs)))
}

// words has the unit, such as " core-hours", or none.
func (c comparison) words(unit string) string {
	worst, best := slices.Min(c.savings), slices.Max(c.savings)
	switch {
	case worst == 0 && best == 0:
		return "as many" + unit + " as " + c.other
	case worst < 0 && best > 0:
		return fmt.Sprintf("between %.0f%% more and %.0f%% fewer%s than %s", -worst, best, unit, c.other)
	}
	var sizes spread
	for _, saving := range c.savings {
		sizes = append(sizes, math.Abs(saving))
	}
	direction := map[bool]string{true: "fewer", false: "more"}[best > 0]
	return fmt.Sprintf("%s %s%s than %s", sizes.format(func(x float64) string { return fmt.Sprintf("%.0f%%", x) }), direction, unit, c.other)
}

func (d day) ours(figure func(outcome) float64) (s spread) {
	for _, o := range d.outcomes {
		s = append(s, figure(o))
	}
	return s
}

func (d day) hours() spread { return d.ours(func(o outcome) float64 { return o.ours.CoreHours }) }

func (d day) attainment() spread { return d.ours(func(o outcome) float64 { return o.ours.Attainment }) }

// hpas covers those behind the routing that the team may have, or else the others.
func (d day) hpas(theirs bool) (c comparison, hours spread) {
	for _, o := range d.outcomes {
		for _, p := range o.peers {
			if p.theirs == theirs {
				c.add(o.ours.CoreHours, p.CoreHours)
				hours = append(hours, p.CoreHours)
			}
		}
	}
	return c, hours
}

func (r *Report) theirHPA() string {
	if r.day.modelled != "" {
		return "the same scaling behind a plain Service"
	}
	if r.Farm.Balancing == "" {
		return "a tuned HPA"
	}
	return "a tuned HPA behind your " + map[fit.Balancing]string{
		fit.Random: "random routing", fit.Uneven: "routing", fit.RoundRobin: "round robin", fit.ByLoad: "balancers",
	}[r.Farm.Balancing]
}

// obstacle says why no saving can be claimed, if that is so.
func (r *Report) obstacle() string {
	switch target := r.Goal.Target; {
	case r.Farm.Check != nil && !r.Farm.Check.Passed:
		return fmt.Sprintf("The model does not reproduce this %s's latency, so no saving is claimed.", r.Traffic.Noun())
	case r.plan.Outcome == predictor.Unreachable:
		return fmt.Sprintf("No number of pods keeps %v: an idle server gives %s.", target, seconds(r.plan.Best))
	case r.plan.Outcome == predictor.Capped:
		return fmt.Sprintf("The farm's maximum of %d servers cannot keep %v at the peak.", r.plan.Farm.Servers, target)
	}
	return ""
}

// Headline answers "what would this save us?" in a sentence.
func (r *Report) Headline() string {
	d, target := r.day, r.Goal.Target
	if obstacle := r.obstacle(); obstacle != "" {
		return obstacle
	}
	first, _ := d.hpas(true)
	first.other = r.theirHPA()
	cost := first.words(" core-hours")
	if d.todayHours > 0 {
		hpa := first
		first = comparison{other: "you run today"}
		for _, hours := range d.hours() {
			first.add(hours, r.todayCoreHours())
		}
		cost = first.words(" core-hours") + ", and " + hpa.words("")
	}
	switch {
	case slices.Max(first.savings) <= 0:
		return fmt.Sprintf("ServerFarm would save nothing: %v takes %s.", target, cost)
	case d.modelled != "":
		return fmt.Sprintf("By the models, %v takes ServerFarm %s.", target, cost)
	case slices.Min(d.attainment()) < enoughAttainment:
		return fmt.Sprintf("ServerFarm would meet %v in only %s of minutes, with %s.", target, d.attainment().format(minutesShare), cost)
	}
	return fmt.Sprintf("ServerFarm would keep %v with %s.", target, cost)
}

// Totals gives the core-hours behind the headline.
func (r *Report) Totals() string {
	var parts []string
	for _, f := range r.totals() {
		parts = append(parts, f.Value+" "+f.Label)
	}
	return "In " + fit.Length(length(r.day.series)) + ": " + strings.Join(parts, "; ") + "."
}

func (r *Report) totals() []figure {
	d := r.day
	_, hours := d.hpas(true)
	all := []figure{{d.hours().format(number), "core-hours with ServerFarm, its own pods included"}}
	if d.todayHours > 0 {
		all = append(all, figure{number(r.todayCoreHours()), "today"})
	}
	if all = append(all, figure{hours.format(number), "with " + r.theirHPA()}); d.modelled == "" {
		all = append(all, figure{d.attainment().format(minutesShare), "of minutes within the target"})
	}
	if r.claimsMoney() {
		all = append(all, figure{r.savedMoney().format(r.Prices.money), "saved in a month"})
	}
	return all
}

// Grounds say how far the headline can be trusted, and what else the team could do.
func (r *Report) Grounds() (grounds []string) {
	switch check := r.Farm.Check; {
	case check != nil && check.Passed:
		grounds = append(grounds, check.Verdict())
	case check == nil && r.Traffic != nil && r.Farm.Pods == nil:
		grounds = append(grounds, "The number of pods that ran is unknown, so the model is unchecked and there is no figure for today. Give --pods.")
	case check == nil && r.Traffic != nil:
		grounds = append(grounds, "The model is unchecked, for want of enough recorded response times.")
	}
	var open []string
	if widths := r.day.ours(func(o outcome) float64 { return float64(o.Parallelism) }); len(widths) > 1 {
		open = append(open, fmt.Sprintf("pods that run %s requests at a time (state yours with --parallelism)", widths.format(number)))
	}
	if r.Farm.Balancing == "" && r.day.modelled == "" {
		open = append(open, "an HPA behind a plain Service or behind least-request balancers")
	}
	if len(open) > 0 {
		grounds = append(grounds, "The figures cover what is not known: "+strings.Join(open, ", and ")+".")
	}
	if other, _ := r.day.hpas(false); len(other.savings) > 0 && (r.Farm.Check == nil || r.Farm.Check.Passed) {
		other.other = "a tuned HPA behind them"
		grounds = append(grounds, "Least-request balancers are another way: ServerFarm takes "+other.words(" core-hours")+".")
	}
	return append(grounds, r.costGrounds()...)
}

// minutesShare rounds down, so that a miss is never shown as 99% or 100%.
func minutesShare(share float64) string { return percent(math.Floor(1000*share+1e-9) / 1000) }
