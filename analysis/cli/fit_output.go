package cli

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/input/accesslog"
	"github.com/serverfarm-operator/serverfarm/internal/figure"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

type fitReport struct {
	Requests          int64           `json:"requests"`
	Skipped           int64           `json:"skipped"`
	Excluded          int64           `json:"excluded"`
	Failed            int64           `json:"failed"`
	Start             time.Time       `json:"start"`
	End               time.Time       `json:"end"`
	RequestsPerSecond float64         `json:"requestsPerSecond"`
	Peak              fit.Peak        `json:"peak"`
	Burstiness        *fit.Burstiness `json:"burstiness,omitempty"`
	Bytes             *fit.Summary    `json:"bytes,omitempty"`
	ResponseTime      *fit.Summary    `json:"responseTime,omitempty"`
	ServiceTime       serviceReport   `json:"serviceTime"`
	fit.Farm
	Equiload equiloadReport     `json:"equiload"`
	Sources  []accesslog.Source `json:"sources"`
	Warnings []string           `json:"warnings,omitempty"`
	OverTime seriesReport       `json:"overTime"`
	traffic  *fit.Traffic
}

type serviceReport struct {
	fit.Summary
	Basis   fit.Basis          `json:"basis"`
	Account string             `json:"account"`
	Routes  []fit.RouteService `json:"routes,omitempty"`
}

type equiloadReport struct {
	ServiceTime []intervalReport `json:"serviceTime"`
	Bytes       []intervalReport `json:"bytes,omitempty"`
}

// intervalReport is one server's part of the requests. Together, by their shares, the phases fit the whole distribution.
type intervalReport struct {
	From   float64       `json:"from"`
	Share  float64       `json:"share"`
	Mean   float64       `json:"mean"`
	SCV    float64       `json:"scv"`
	Phases []phaseReport `json:"phases"`
}

type phaseReport struct {
	Entry float64 `json:"entry"`
	Rate  float64 `json:"rate"`
	Last  bool    `json:"last"`
}

type seriesReport struct {
	Start             time.Time `json:"start"`
	Seconds           float64   `json:"seconds"`
	RequestsPerSecond []float64 `json:"requestsPerSecond"`
}

func newFitReport(t *fit.Traffic, found learned, servers int) (r fitReport, err error) {
	const mostWindows = 300
	series, service := t.Series(t.Span()/mostWindows), found.service
	r = fitReport{
		Requests: t.Requests, Skipped: t.Skipped, Excluded: t.Excluded, Failed: t.Failed, Start: t.Start, End: t.End,
		RequestsPerSecond: t.Rate(), Peak: t.Minutes().Peak(), Burstiness: t.Burstiness(),
		Bytes: t.Bytes.Summary(), ResponseTime: t.ResponseTime(),
		ServiceTime: serviceReport{Summary: service.Summary(), Basis: service.Basis, Account: service.Account, Routes: service.Routes},
		Sources:     t.Sources, Warnings: append(t.Warnings(), found.farm.Warnings(found.known)...), Farm: found.farm, traffic: t,
		OverTime: seriesReport{Start: series.Start, Seconds: series.Step.Seconds(), RequestsPerSecond: series.Rates},
	}
	if r.Equiload.ServiceTime, err = intervals(service.Sizes, service.Mean.Seconds(), servers); err != nil || r.Bytes == nil || r.Bytes.Mean == 0 {
		return r, err
	}
	sizes, err := t.Bytes.Distribution()
	if err == nil {
		r.Equiload.Bytes, err = intervals(sizes, r.Bytes.Mean, servers)
	}
	return r, err
}

func intervals(sizes size.Distribution, mean float64, servers int) ([]intervalReport, error) {
	found, err := predictor.SizeIntervals(sizes, servers)
	reports := make([]intervalReport, len(found))
	for i, in := range found {
		reports[i] = intervalReport{Share: in.Share, Mean: in.Mean * mean, SCV: in.SCV}
		if i > 0 {
			reports[i].From = in.Low * mean
		}
		for _, phase := range in.Phases {
			reports[i].Phases = append(reports[i].Phases, phaseReport{Entry: phase.Entry, Rate: phase.Rate / mean, Last: phase.Last})
		}
	}
	return reports, err
}

func (r fitReport) fill(t *table) {
	t.row("Requests", fmt.Sprintf("%d, of which %d failed; %d lines skipped", r.Requests, r.Failed, r.Skipped))
	if r.Excluded > 0 {
		t.row("Left out", fmt.Sprintf("%d, by your flags or as a warning says", r.Excluded))
	}
	for _, reading := range r.traffic.Readings() {
		t.row("Read as", reading)
	}
	t.row("Period", fmt.Sprintf("%s from %s UTC", fit.Length(r.traffic.Span()), r.Start.Format(time.DateTime)))
	if r.RequestsPerSecond > 0 {
		t.row("Mean rate", formatNumber(r.RequestsPerSecond)+" a second")
		t.row("Peak rate", formatPeak(r.Peak))
		t.row("Over time", sparkline(r.traffic.Series(r.traffic.Span()/60).Rates))
	}
	if b := r.Burstiness; b != nil {
		t.row("Burstiness", b.String())
	}
	r.podRows(t)
	t.row()
	t.row("", "MEAN", "P50", "P90", "P95", "P99", "SCV")
	summaryRow(t, "Reply size", r.Bytes, fit.Bytes)
	summaryRow(t, "Logged duration", r.ResponseTime, figure.Seconds)
	summaryRow(t, "Service time", &r.ServiceTime.Summary, figure.Seconds)
	t.row()
	t.row(r.ServiceTime.Account)
	r.routeRows(t)
	r.checkRows(t)
	intervalRows(t, "service time", r.Equiload.ServiceTime, figure.Seconds)
	intervalRows(t, "reply size", r.Equiload.Bytes, fit.Bytes)
}

func (r fitReport) podRows(t *table) {
	if r.Pods == nil {
		return
	}
	t.row("Pods", r.Pods.String())
	if r.Balancing != "" {
		t.row("Balancing", string(r.Balancing))
	}
	if r.Parallelism != nil {
		t.row("Parallelism", r.Parallelism.String())
	}
}

func (r fitReport) routeRows(t *table) {
	const most = 8
	routes := r.ServiceTime.Routes
	if len(routes) == 0 {
		return
	}
	t.row()
	t.row("ROUTE", "KIND", "AT THE PEAK", "OVERALL", "MEAN")
	for _, route := range routes[:min(len(routes), most)] {
		t.row(accesslog.Excerpt(route.Path), string(route.Kind), formatPercent(route.Share), formatPercent(route.Overall), figure.Seconds(route.Mean))
	}
}

func (r fitReport) checkRows(t *table) {
	if r.Check == nil {
		return
	}
	t.row()
	t.row(r.Check.Verdict())
	t.row("PERIODS", "RATE", "PODS", "MEAN", "MODEL'S", "P95", "MODEL'S")
	for _, p := range r.Check.Periods {
		tail := []string{"-", "-"}
		if p.Logged.P95 > 0 {
			tail = []string{figure.Seconds(p.Logged.P95), figure.Seconds(p.Model.P95)}
		}
		t.row(p.Name, formatNumber(p.RequestsPerSecond), formatNumber(p.Pods), figure.Seconds(p.Logged.Mean), figure.Seconds(p.Model.Mean), tail[0], tail[1])
	}
}

func summaryRow(t *table, label string, s *fit.Summary, format func(float64) string) {
	switch {
	case s == nil:
	case s.Spread == nil:
		t.row(label, format(s.Mean), "-", "-", "-", "-", "-")
	default:
		t.row(label, format(s.Mean), format(s.P50), format(s.P90), format(s.P95), format(s.P99), formatNumber(s.SCV))
	}
}

func intervalRows(t *table, by string, all []intervalReport, format func(float64) string) {
	if len(all) == 0 {
		return
	}
	t.row()
	t.row(fmt.Sprintf("EQUILOAD's boundaries by %s, for equal work:", by))
	t.row("SERVER", "FROM", "REQUESTS", "MEAN", "SCV", "PHASE-TYPE FIT")
	for i, in := range all {
		t.row(strconv.Itoa(i+1), format(in.From), formatPercent(in.Share), format(in.Mean), fmt.Sprintf("%.3f", in.SCV), formatPhases(in.Phases, format))
	}
}

func formatPhases(phases []phaseReport, format func(float64) string) string {
	first, last := phases[0], phases[len(phases)-1]
	switch {
	case len(phases) == 1:
		return "exponential"
	case first.Last:
		return fmt.Sprintf("hyperexponential: %s of %s, else %s", formatPercent(first.Entry), format(1/first.Rate), format(1/last.Rate))
	case math.Abs(first.Rate/last.Rate-1) < 0.005:
		return fmt.Sprintf("Erlang: %d stages of %s", len(phases), format(1/first.Rate))
	}
	return fmt.Sprintf("hypoexponential: %d × %s, then %s", len(phases)-1, format(1/first.Rate), format(1/last.Rate))
}

func sparkline(rates []float64) string {
	levels, highest := []rune("▁▂▃▄▅▆▇█"), slices.Max(rates)
	var line strings.Builder
	for _, rate := range rates {
		line.WriteRune(levels[int(rate/highest*float64(len(levels)-1)+0.5)])
	}
	return line.String()
}
