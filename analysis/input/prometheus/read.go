package prometheus

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	v1 "github.com/prometheus/client_golang/api/prometheus/v1"
	"github.com/prometheus/common/model"

	"github.com/serverfarm-operator/serverfarm/analysis/input/series"
)

const (
	step = time.Minute
	// piece keeps a query far below Prometheus's 11,000 points, and its samples below the usual limit.
	piece = 24 * time.Hour
	// UsualPeriod holds a weekly peak. LongestPeriod is beyond what most servers keep.
	UsualPeriod, longestPeriod = 7 * 24 * time.Hour, 92 * 24 * time.Hour
)

// Request says what to read.
type Request struct {
	// Deployment is the workload's name, if it is not the service's. Family, if set, is the only one to look for.
	Namespace, Service, Deployment, Family string
	Selector                               Selector
	Queries
	Since, Until time.Time
	// Progress is told of each step.
	Progress func(step string)
}

// Queries each give one series: of requests a second, of their mean seconds, and of pods. Those left empty are found.
type Queries struct{ Rate, Mean, Pods string }

// reader asks one question at a time.
type reader struct {
	Request
	*Server
}

func (s *Server) reader(request Request) (*reader, error) {
	switch length := request.Until.Sub(request.Since); {
	case length < 2*step:
		return nil, errors.New("the period is under two minutes: give an earlier --since")
	case length > longestPeriod:
		return nil, fmt.Errorf("the period is %.0f days: give a --since that leaves at most %d", length.Hours()/24, longestPeriod/piece)
	}
	request.Since, request.Until = request.Since.Truncate(step), request.Until.Truncate(step)
	return &reader{request, s}, nil
}

// Read returns a service's history, minute by minute.
func (s *Server) Read(ctx context.Context, request Request) (*series.Series, error) {
	r, err := s.reader(request)
	if err != nil {
		return nil, err
	}
	if r.Rate != "" {
		return r.readQueries(ctx)
	}
	histograms, err := r.histograms(ctx)
	if err != nil {
		return nil, err
	}
	// A server lists series by blocks of hours, so one that it lists may have no sample in the period.
	for i, histogram := range histograms {
		window, err := r.window(ctx, histogram.series("_count"))
		if err != nil {
			return nil, err
		} else if window == 0 {
			continue
		}
		history, err := r.readHistogram(ctx, histogram, window)
		for _, other := range histograms[i+1:] {
			if err == nil && other.name != histogram.name {
				history.Warnings = append(history.Warnings, fmt.Sprintf("%s has this service too: --metrics %[1]s reads that", other.name))
			}
		}
		return history, err
	}
	return nil, r.empty(histograms[0].series("_count"))
}

func (r *reader) period() string {
	return fmt.Sprintf("from %s to %s UTC", r.Since.UTC().Format(time.DateTime), r.Until.UTC().Format(time.DateTime))
}

func (r *reader) empty(query string) error {
	return fmt.Errorf("%s gave an empty answer for %s %s: check that, and --since and --until", r.name, query, r.period())
}

// values is one series by its time.
type values map[model.Time]float64

func (r *reader) subject() string {
	if r.Service == "" {
		return "the answer of " + r.name
	}
	return "the service " + r.Namespace + "/" + r.Service
}

func (r *reader) readQueries(ctx context.Context) (*series.Series, error) {
	history := &series.Series{Name: r.subject(), Reading: "the given queries to " + r.name, Step: step}
	return history, r.fill(ctx, history, plan{Queries: r.Queries, unit: 1, survey: new(survey)})
}

// plan is how to get a history's points.
type plan struct {
	Queries
	// unit is that of the means and the buckets, in seconds.
	unit    float64
	window  time.Duration
	buckets map[float64]values
	found   found
	survey  *survey
}

// readHistogram takes the histogram's figures for each query that the user didn't give.
func (r *reader) readHistogram(ctx context.Context, histogram found, window time.Duration) (*series.Series, error) {
	s, err := r.survey(ctx, histogram)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", r.subject(), err)
	}
	history := &series.Series{
		Name: r.subject(), Reading: fmt.Sprintf("%s metrics, %s", histogram.name, histogram.series("", s.ignored)), Step: step,
		Metrics: histogram.name, Warnings: s.notes, FailedShare: s.failedShare, IgnoredShare: s.ignoredShare,
	}
	if len(s.replicas) > 0 {
		history.Reading += ", from one " + strings.Join(s.replicas, " and ")
	}
	if histogram.caveat != "" {
		history.Warnings = append(history.Warnings, histogram.caveat)
	}
	p := plan{Queries: r.Queries, unit: 1, window: window, found: histogram, survey: s}
	p.Rate = "sum" + s.rate(histogram.series("_count", s.ignored), window)
	if p.Mean == "" {
		sound := func(suffix string) string { return s.rate(histogram.series(suffix, s.ignored, s.failed), window) }
		p.Mean, p.unit = "sum"+sound("_sum")+" / sum"+sound("_count"), histogram.unit
		if p.buckets, err = r.buckets(ctx, "sum by (le) "+sound("_bucket"), p.unit); err != nil {
			return nil, err
		}
	}
	if history.BytesPerSecond, err = r.bytes(ctx, histogram, s); err != nil {
		return nil, err
	}
	return history, r.fill(ctx, history, p)
}

func (r *reader) fill(ctx context.Context, history *series.Series, p plan) (err error) {
	if r.Service != "" || r.Deployment != "" {
		if history.PodCores, err = r.podCores(ctx, p.found, p.survey); err == nil && p.Pods == "" {
			p.Pods, history.Workload, err = r.podsQuery(ctx, p.found, p.survey)
		}
		if err != nil {
			return err
		}
	}
	var rates, means, pods values
	for _, q := range []struct {
		what, query string
		needed      bool
		into        *values
	}{{"the rate", p.Rate, true, &rates}, {"the mean time", p.Mean, r.Mean != "", &means}, {"the pods", p.Pods, r.Pods != "", &pods}} {
		if *q.into, err = r.single(ctx, q.what, q.query, step); err != nil {
			return err
		} else if q.needed && len(*q.into) == 0 {
			return r.empty(q.query)
		}
	}
	if len(pods) == 0 && r.Deployment != "" {
		return r.empty("kube-state-metrics' count of the pods of " + r.Deployment)
	}
	history.Bounds = slices.DeleteFunc(slices.Sorted(maps.Keys(p.buckets)), func(bound float64) bool { return math.IsInf(bound, 1) })
	for _, at := range slices.Sorted(maps.Keys(rates)) {
		// A rate is of the window that ends at its time.
		start := at.Time().UTC().Add(-(step + max(p.window, step)) / 2).Truncate(step)
		point := series.Point{Start: start, Length: step, Rate: rates[at], Mean: series.Unknown, Pods: series.Unknown}
		if mean, known := means[at]; known {
			point.Mean, point.Within = mean*p.unit, sharesAt(at, p.buckets, history.Bounds)
		}
		if count, known := pods[at]; known {
			point.Pods = count
		}
		history.Points = append(history.Points, point)
	}
	if missing := history.End().Sub(history.Start()) - time.Duration(len(history.Points))*step; missing > 0 {
		history.Warnings = append(history.Warnings, fmt.Sprintf("%v of the period has no samples: the rate before a gap stands for it", model.Duration(missing)))
	}
	return nil
}

// sharesAt is nil unless every bucket is there. Pods with unlike bounds, as during an upgrade, give shares that fall.
func sharesAt(at model.Time, buckets map[float64]values, bounds []float64) (shares []float64) {
	all := buckets[math.Inf(1)][at]
	for i, bound := range bounds {
		within, known := buckets[bound][at]
		if !known || all == 0 || i > 0 && within/all < shares[i-1]-1e-6 {
			return nil
		}
		shares = append(shares, min(within/all, 1))
	}
	return shares
}

// buckets is keyed by the bound in seconds. Prometheus 2 stores a bound as 1, and 3 as 1.0.
func (r *reader) buckets(ctx context.Context, query string, unit float64) (map[float64]values, error) {
	buckets := map[float64]values{}
	return buckets, r.each(ctx, "the response times", query, step, func(labels model.Metric, at model.Time, value float64) {
		if bound, err := strconv.ParseFloat(string(labels[model.BucketLabel]), 64); err == nil && bound > 0 {
			if buckets[bound*unit] == nil {
				buckets[bound*unit] = values{}
			}
			buckets[bound*unit][at] += value
		}
	})
}

// single runs a query that has one value at a time. An empty query has none.
func (r *reader) single(ctx context.Context, what, query string, step time.Duration) (values, error) {
	found, several := values{}, false
	if query == "" {
		return nil, nil
	}
	err := r.each(ctx, what, query, step, func(_ model.Metric, at model.Time, value float64) {
		_, seen := found[at]
		found[at], several = value, several || seen
	})
	if err == nil && several {
		err = fmt.Errorf("the query for %s gives several series: make it one, as with sum(...)", what)
	}
	return found, err
}

// each fetches a range in pieces. It leaves out values that are no measurement, such as the NaN of 0/0.
func (r *reader) each(ctx context.Context, what, query string, step time.Duration, take func(model.Metric, model.Time, float64)) error {
	for from := r.Since.Add(min(step, r.Until.Sub(r.Since))); !from.After(r.Until); from = from.Add(piece) {
		r.Progress(fmt.Sprintf("fetching %s: %.0f%%", what, 100*from.Sub(r.Since).Seconds()/r.Until.Sub(r.Since).Seconds()))
		span := v1.Range{Start: from, End: from.Add(min(piece-step, r.Until.Sub(from))), Step: step}
		answer, err := ask(ctx, r.Server, func(ctx context.Context) (model.Value, v1.Warnings, v1.Infos, error) {
			return r.api.QueryRange(ctx, query, span)
		})
		if err != nil {
			return fmt.Errorf("fetching %s: %w", what, err)
		}
		matrix, _ := answer.(model.Matrix)
		for _, stream := range matrix {
			for _, sample := range stream.Values {
				if value := float64(sample.Value); value >= 0 && !math.IsInf(value, 1) {
					take(stream.Metric, sample.Timestamp, value)
				}
			}
		}
	}
	return nil
}
