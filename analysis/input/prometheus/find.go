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

func (f found) series(suffix string, narrower ...Selector) string {
	return f.metric + suffix + "{" + join(f.selector, slices.Concat(narrower...).String()) + "}"
}

// has says that one of the selectors has series in the period.
func (r *reader) has(ctx context.Context, selectors ...string) (bool, error) {
	series, err := ask(ctx, r.Server, func(ctx context.Context) ([]model.LabelSet, v1.Warnings, v1.Infos, error) {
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
		selectors := f.selectors
		// A route need not have the service's name.
		if r.Selector.picks(f.backends...) {
			selectors = []string{""}
		}
		for _, metric := range f.metrics {
			for _, selector := range selectors {
				candidate := found{f, metric, join(fill(selector, r.Namespace, r.Service), f.always, r.Selector.String())}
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
		return nil, fmt.Errorf("%s has no metrics of %s for the service %s/%s %s: check --namespace, --service and --since. "+
			"If a route of another name leads to it, give --selector Envoy's envoy_cluster_name or Traefik's service. For other metrics, give --rate-query",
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
