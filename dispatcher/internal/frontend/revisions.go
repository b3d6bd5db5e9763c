package frontend

import (
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
)

var (
	revisionBuckets  = prometheus.ExponentialBuckets(0.001, 2, 17)
	revisionRequests = prometheus.NewDesc(metricPrefix+"revision_request_duration_seconds",
		"Time from sending a request to a server of one revision to its end, subscriptions aside.", []string{"revision"}, nil)
	revisionErrors = prometheus.NewDesc(metricPrefix+"revision_errors_total",
		"Those requests that the server failed, or didn't answer whole.", []string{"revision"}, nil)
)

// revisionCounts is what the servers of one revision did. It counts attempts, so that a retry elsewhere hides no fault of a canary's.
type revisionCounts struct {
	requests, errors uint64
	seconds          float64
	// within counts by the first bucket that holds the time. The last is for those above all.
	within [18]uint64
}

// revisions has the counts of each revision that has a server, so a release adds series only for as long as it runs.
type revisions map[string]*revisionCounts

// followRevisions must be called under the lock.
func (d *Frontend) followRevisions() {
	present := revisions{}
	for _, m := range d.members {
		if name := m.status.Revision; name != "" && present[name] == nil {
			if present[name] = d.metrics.revisions[name]; present[name] == nil {
				present[name] = &revisionCounts{}
			}
		}
	}
	d.metrics.revisions = present
}

// countRevision counts an attempt that reached a server. It must be called under the lock.
func (d *Frontend) countRevision(now time.Duration, v *visit) {
	server, result := v.grant.member, v.result
	if server.status.Revision == "" || server.removed || result.Failure == proxy.Misplaced {
		return
	}
	if d.metrics.revisions[server.status.Revision] == nil {
		d.followRevisions()
	}
	counts, seconds := d.metrics.revisions[server.status.Revision], (now - v.sent).Seconds()
	bucket, _ := slices.BinarySearch(revisionBuckets, seconds)
	counts.requests++
	counts.within[bucket]++
	counts.seconds += seconds
	if !result.Failure.ByClient() && (result.Failure != "" || result.Verdict == proxy.ServerError || result.Verdict.Sheds(v.settings.TooManyRequests)) {
		counts.errors++
	}
}

type revisionMetrics struct{ *Frontend }

func (revisionMetrics) Describe(descs chan<- *prometheus.Desc) {
	descs <- revisionRequests
	descs <- revisionErrors
}

func (d revisionMetrics) Collect(samples chan<- prometheus.Metric) {
	d.lock()
	d.followRevisions()
	all := map[string]revisionCounts{}
	for name, counts := range d.metrics.revisions {
		all[name] = *counts
	}
	d.unlock()
	for name, counts := range all {
		buckets, sum := map[float64]uint64{}, uint64(0)
		for i, bound := range revisionBuckets {
			sum += counts.within[i]
			buckets[bound] = sum
		}
		// A name that is no UTF-8 has no series.
		if times, err := prometheus.NewConstHistogram(revisionRequests, counts.requests, counts.seconds, buckets, name); err == nil {
			samples <- times
			samples <- prometheus.MustNewConstMetric(revisionErrors, prometheus.CounterValue, float64(counts.errors), name)
		}
	}
}
