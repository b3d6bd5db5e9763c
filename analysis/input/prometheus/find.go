package prometheus

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	v1 "github.com/prometheus/client_golang/api/prometheus/v1"
	"github.com/prometheus/common/model"
)

// found is where a service's histogram is.
type found struct {
	family
	metric, selector string
}

func (f found) series(suffix string) string { return f.metric + suffix + "{" + f.selector + "}" }

// has says that one of the selectors has series in the period.
func (r *reader) has(ctx context.Context, selectors ...string) (bool, error) {
	series, err := ask(ctx, r.server, func(ctx context.Context) ([]model.LabelSet, v1.Warnings, v1.Infos, error) {
		return r.api.Series(ctx, selectors, r.Since, r.Until, v1.WithLimit(1))
	})
	return len(series) > 0, err
}

// histograms returns the best of each family that has the service.
func (r *reader) histograms(ctx context.Context) (all []found, err error) {
	for _, f := range families {
		if r.Family != "" && r.Family != f.name {
			continue
		}
		r.Progress("looking for the metrics of " + f.name)
		var candidates []found
		var counts []string
		for _, metric := range f.metrics {
			for _, selector := range f.selectors {
				candidate := found{f, metric, strings.TrimSuffix(fill(selector, r.Namespace, r.Service)+","+f.always, ",")}
				candidates, counts = append(candidates, candidate), append(counts, candidate.series("_count"))
			}
		}
		if at, err := r.first(ctx, counts); err != nil {
			return nil, err
		} else if at >= 0 {
			all = append(all, candidates[at])
		}
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("%s has no metrics of %s for the service %s/%s %s: check --namespace, --service and --since, or give --rate-query",
			r.name, cmp.Or(r.Family, strings.Join(Families(), ", ")), r.Namespace, r.Service, r.period())
	}
	return all, nil
}

// first returns the index of the first selector that has series, or -1. It asks once if there is none.
func (r *reader) first(ctx context.Context, selectors []string) (int, error) {
	if some, err := r.has(ctx, selectors...); err != nil || !some {
		return -1, err
	}
	for i, selector := range selectors {
		if has, err := r.has(ctx, selector); err != nil || has {
			return i, err
		}
	}
	return -1, nil
}

// podsQuery is empty if kube-state-metrics has no such workload.
func (r *reader) podsQuery(ctx context.Context, histogram found) (string, error) {
	workload := r.Service
	if histogram.name == "serverfarm" {
		workload += "-servers"
	}
	selectors := slices.Clone(podCounts)
	for i, selector := range selectors {
		selectors[i] = fill(selector, r.Namespace, cmp.Or(r.Deployment, workload))
	}
	at, err := r.first(ctx, selectors)
	if at < 0 || err != nil {
		return "", err
	}
	// Each replica of kube-state-metrics reports the same count.
	return "max(" + selectors[at] + ")", nil
}

// window is the least over which a rate is sound: four scrapes, so that a missed one leaves no hole. It is 0 if there are no samples.
func (r *reader) window(ctx context.Context, counter string) (time.Duration, error) {
	const look = 20 * time.Minute
	samples, err := r.single(ctx, "the scrape interval", fmt.Sprintf("max(count_over_time(%s[%v]))", counter, model.Duration(look)), look)
	if len(samples) == 0 {
		return 0, err
	}
	most := slices.Max(slices.Collect(maps.Values(samples)))
	return max(step, (4 * time.Duration(float64(look)/most)).Round(step)), err
}
