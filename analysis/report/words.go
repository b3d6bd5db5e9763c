package report

import (
	"cmp"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/input/accesslog"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

func (r *Report) subject() string {
	if r.Traffic == nil {
		return fmt.Sprintf("Simulated for an assumed day with a peak of %s requests a second.", number(r.Goal.Workload.Rate))
	}
	from := baseName(r.Traffic.Sources[0])
	if others := len(r.Traffic.Sources) - 1; others > 0 {
		from += fmt.Sprintf(" and %d more", others)
	}
	text := fmt.Sprintf("From %s: %s requests in %s from %s UTC", from, count(r.Traffic.Requests),
		fit.Length(r.Traffic.Span()), r.Traffic.Start.Format("2006-01-02 15:04"))
	if r.Scaled {
		text += fmt.Sprintf(", scaled to a peak of %s a second", number(r.Goal.Workload.Rate))
	}
	return text + "."
}

// Cautions are what a reader must know before trusting the headline.
func (r *Report) Cautions() (cautions []string) {
	add := func(holds bool, text string) {
		if holds {
			cautions = append(cautions, text)
		}
	}
	d := r.day
	if check := r.Farm.Check; check != nil && !check.Passed {
		add(true, check.Verdict()+" So the figures here are not to be relied on. Check what you stated of the pods, "+
			"leave out any incident with --since and --until, and give the logs of all your proxies. Bursts within a minute, or a shared database, also cause this.")
	}
	add(r.Farm.Balancing == fit.Uneven, "The pods' shares of the requests are more uneven than chance makes them, as with sticky sessions or long-lived "+
		"connections. The HPA is simulated with random routing. ServerFarm has no sticky sessions.")
	add(slices.ContainsFunc(r.Service.Routes, func(route fit.RouteService) bool { return route.Kind == fit.Stream }),
		"Long streams are left out of the work. If each holds a worker, more pods are needed than is shown.")
	if kept, known := r.keptToday(); known && kept < enoughAttainment {
		add(true, fmt.Sprintf("Today's pods met %v in only %s of the minutes, so today's figure buys a slower service.", r.Goal.Target, minutesShare(kept)))
	}
	add(r.Service.Basis == fit.AssumedCosts, r.Service.Account)
	add(r.Goal.Workload.Demand() < 2, fmt.Sprintf("The peak keeps only %s servers busy, which leaves routing little to gain and the dispatchers to pay for. "+
		"Give --rate to see the same traffic at another size.", number(r.Goal.Workload.Demand())))
	add(r.zonesOutweigh(), "The bytes that would cross zones may cost more than the cores save.")
	least := slices.Min(d.attainment())
	add(d.modelled == "" && r.plan.Outcome == predictor.Met && least < enoughAttainment, fmt.Sprintf("ServerFarm met the target in only %s of the minutes, and the HPA was tuned "+
		"to do no better. Surges faster than a pod starts, or minutes with few requests, cause that.", minutesShare(least)))
	add(slices.ContainsFunc(d.outcomes, func(o outcome) bool {
		return slices.ContainsFunc(o.peers, func(p peer) bool { return p.Attainment < o.asked() })
	}), "No CPU target let one of the HPAs meet the target as often as ServerFarm. It is shown at the lowest one tried.")
	add(length(d.series) < time.Hour, fmt.Sprintf("Only %s of traffic was replayed, which says little about a day.", fit.Length(length(d.series))))
	if r.Traffic != nil {
		add(r.Traffic.Skipped*10 > r.Traffic.Requests, fmt.Sprintf("%s lines were skipped.", count(r.Traffic.Skipped)))
	}
	return cautions
}

// keptToday is the share of minutes in which the pods that ran met the target.
func (r *Report) keptToday() (share float64, known bool) {
	if r.day.today == nil {
		return 0, false
	}
	return r.Traffic.Attainment(r.Goal.Target)
}

func (r *Report) assumptions() (all []string) {
	add := func(holds bool, text string) {
		if holds {
			all = append(all, text)
		}
	}
	w, d := r.Goal.Workload.WithDefaults(), r.day
	add(r.ChosenTarget != "", fmt.Sprintf("No target was given, so %v was chosen: %s. "+
		"The saving depends much on it, and is smaller for a looser one (--target).", r.Goal.Target, r.ChosenTarget))
	add(r.Traffic != nil && r.Service.Basis != fit.AssumedCosts, r.Service.Account)
	add(true, fmt.Sprintf("A request takes %s on an idle server, with an SCV of %.3g. The whole period is taken to have the peak's mix of requests.",
		seconds(w.ServiceTime.Seconds()), w.Sizes.SCV()))
	further := map[predictor.Discipline]string{predictor.PS: "share it", predictor.FCFS: "wait in line"}[w.Discipline]
	add(w.Profile != nil, "In the solid lines and at the peak, a server slows down with each further request as the log shows, and the figures below only sum that up.")
	add(true, fmt.Sprintf("In the solid lines, at the peak and in the YAML, a server runs %d at a time at full speed, and further requests %s "+
		"(--parallelism, --discipline).", w.Parallelism, further))
	add(w.WaitTime > 0, fmt.Sprintf("Before that it waits %s, using none of the server (--wait-time).", seconds(w.WaitTime.Seconds())))
	add(d.today != nil, "Today's pods may be there for other reasons than latency, such as surviving the loss of a zone. No replay keeps such a reserve.")
	add(r.Traffic == nil, fmt.Sprintf("With no log, the rate is taken for the peak of a smooth day whose night has %s of it.", percent(nightShare)))
	add(true, fmt.Sprintf("Requests arrive at random, at a rate that is set every %s. Shorter bursts are not replayed.", fit.Length(d.series.Step)))
	add(length(d.series) < length(r.series), fmt.Sprintf("The replay covers the %s around the peak, from %s UTC.",
		fit.Length(length(d.series)), d.series.Start.Format("2006-01-02 15:04")))
	add(d.thinning < 1, fmt.Sprintf("To be quick, the replay has %s of the requests, each that much longer, and a target to match. "+
		"That needs the same pods, but makes single minutes miss more often.", percent(d.thinning)))
	add(d.modelled != "", fmt.Sprintf("Nothing is replayed: each minute has the pods that the models give for the highest rate within the scale-down delay, "+
		"with %s headroom. Surges faster than a pod starts are not seen. %s", percent(r.Goal.Headroom), d.modelled))
	add(d.modelled == "", fmt.Sprintf("Each HPA has the highest CPU target that met the target in as many minutes as ServerFarm, up to %s, found with hindsight. "+
		"A pod's CPU is the share of its parallelism in use. ServerFarm runs its real scaler, untuned, with %s headroom.",
		percent(enoughAttainment), percent(r.Goal.Headroom)))
	add(true, "A Service picks a pod at random. Least-request balancers each pick the one with the fewest of their own requests.")
	add(d.modelled == "", fmt.Sprintf("A pod takes %v to start (--pod-startup).", r.PodStartup))
	add(true, fmt.Sprintf("Cores are the CPU that pods request: %s for a server (--pod-cpu), %s for its sidecar, and up to %s for a dispatcher. "+
		"Your own balancers count as nothing. The network and the proxies add no time.", number(r.podCores()), number(r.Goal.Cores.Sidecar), number(r.Goal.Cores.Dispatcher)))
	add(r.claimsMoney(), fmt.Sprintf("A month is %d hours like those shown. Money is saved only if the nodes shrink with the pods.", hoursInMonth))
	add(len(r.Goal.Pools)+len(r.Goal.Speeds) > 0, "The replay has servers of speed 1 only. The comparison at the peak has the stated mix.")
	add(d.modelled == "", "The curves of policies with no model come from short simulations, so their counts may be off by a few percent.")
	if r.Traffic != nil {
		for _, warning := range r.Traffic.Warnings() {
			add(true, "Check the reading: "+warning+".")
		}
	}
	return all
}

func baseName(source accesslog.Source) string {
	if strings.HasPrefix(source.Name, "the ") {
		return source.Name // a service, or a server's answer
	}
	return filepath.Base(source.Name)
}

func count(n int64) string { return message.NewPrinter(language.English).Sprint(n) }

// number keeps three digits, and all before the point.
func number(x float64) string {
	if math.Abs(x) >= 100 {
		return count(int64(math.Round(x)))
	}
	return strconv.FormatFloat(x, 'g', 3, 64)
}

func percent(share float64) string { return number(100*share) + "%" }

func seconds(s float64) string { return cmp.Or(convert.Seconds(s), "0") }
