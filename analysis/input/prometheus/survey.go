package prometheus

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	v1 "github.com/prometheus/client_golang/api/prometheus/v1"
	"github.com/prometheus/common/model"

	"github.com/serverfarm-operator/serverfarm/analysis/input/accesslog"
	"github.com/serverfarm-operator/serverfarm/internal/figure"
)

// The labels that say what sort of request a series counts, and where it was scraped.
var (
	statusLabel  = regexp.MustCompile(`^(http_)?(response_)?(status|code|status_code)$`)
	routeLabel   = regexp.MustCompile(`^(http_route|http_target|url_path|uri|path|route|handler)$`)
	replicaLabel = regexp.MustCompile(`^(\w*_)?replica_*$|^prometheus$`)
	clusterLabel = regexp.MustCompile(`^(k8s_|kubernetes_|destination_|deployment_)?(cluster|region|env|environment|datacenter|dc)(_name|_id)?$`)
)

// protocolLabel is Traefik's, which marks streams.
const protocolLabel = "protocol"

// totals are of the whole period.
type totals struct{ requests, seconds float64 }

func (t totals) mean() float64 { return t.seconds / t.requests }

// part is the requests that have the same labels.
type part struct {
	labels model.Metric
	totals
}

// survey is what a histogram's labels show of the requests in it.
type survey struct {
	labels []string
	parts  []*part
	// replicas are the labels that tell copies of one series apart.
	replicas []string
	// clusters has the values of each label that tells clusters apart. It also matches series with no such label.
	clusters Selector
	// ignored leaves out probes and streams, and failed the requests that didn't succeed.
	ignored, failed Selector
	// The shares are of the requests that are not ignored.
	ignoredShare, failedShare float64
	notes                     []string
}

// glance is the step for figures of which only a total or a last value is wanted.
func (r *reader) glance() time.Duration { return min(time.Hour, r.Until.Sub(r.Since)) }

func (r *reader) survey(ctx context.Context, histogram found) (*survey, error) {
	names, err := ask(ctx, r.Server, func(ctx context.Context) (model.LabelNames, v1.Warnings, v1.Infos, error) {
		return r.api.LabelNames(ctx, []string{histogram.series("_count")}, r.Since, r.Until)
	})
	if err != nil {
		return nil, err
	}
	s, byLabels := new(survey), map[model.Fingerprint]*part{}
	for _, name := range names {
		matches := func(kind *regexp.Regexp) bool { return kind.MatchString(string(name)) }
		if name == protocolLabel || slices.Contains(histogram.backends, string(name)) ||
			slices.ContainsFunc([]*regexp.Regexp{statusLabel, routeLabel, replicaLabel, clusterLabel}, matches) {
			s.labels = append(s.labels, string(name))
		}
	}
	for _, suffix := range []string{"_count", "_sum"} {
		query := fmt.Sprintf("sum by (%s) (increase(%s[%v]))", join(s.labels...), histogram.series(suffix), model.Duration(r.glance()))
		if err := r.each(ctx, "the kinds of requests", query, r.glance(), func(labels model.Metric, _ model.Time, value float64) {
			p := byLabels[labels.Fingerprint()]
			if p == nil {
				p = &part{labels: labels}
				byLabels[labels.Fingerprint()], s.parts = p, append(s.parts, p)
			}
			if suffix == "_count" {
				p.requests += value
			} else {
				p.seconds += value * histogram.unit
			}
		}); err != nil {
			return nil, err
		}
	}
	if err := s.findSources(histogram, r.Selector); err != nil {
		return nil, err
	}
	return s, s.setApart()
}

// by returns the totals of each value of a label that had requests.
func (s *survey) by(label string) map[string]totals {
	all := map[string]totals{}
	for _, p := range s.parts {
		if value := string(p.labels[model.LabelName(label)]); p.requests > 0 {
			all[value] = totals{all[value].requests + p.requests, all[value].seconds + p.seconds}
		}
	}
	return all
}

// findSources asks where the series may be those of other pods, unless the user has chosen by that label.
func (s *survey) findSources(histogram found, chosen Selector) error {
	for _, label := range s.labels {
		by := s.by(label)
		values := slices.Sorted(maps.Keys(by))
		open := len(values) > 1 && !chosen.names(label)
		switch {
		case replicaLabel.MatchString(label) && len(values) > 1:
			s.replicas = append(s.replicas, label)
		case clusterLabel.MatchString(label) && open:
			return choose("it runs in several places, each with its own pods", label, by)
		case clusterLabel.MatchString(label):
			s.clusters = append(s.clusters, Matcher{label, "=~", anyOf(values...) + "|"})
		case !slices.Contains(histogram.backends, label) || !slices.ContainsFunc(values, namedByRoute.MatchString) || chosen.names(label):
		case open:
			return choose("its metrics are named by route, and a route's rules may lead to other services", label, by)
		default:
			s.notes = append(s.notes, fmt.Sprintf("these are the figures of the route %s, whichever services it leads to: --selector picks another", accesslog.Excerpt(values[0])))
		}
	}
	return nil
}

func choose(problem, label string, by map[string]totals) error {
	values := slices.SortedFunc(maps.Keys(by), func(a, b string) int { return cmp.Or(cmp.Compare(by[b].requests, by[a].requests), cmp.Compare(a, b)) })
	var all float64
	for _, one := range by {
		all += one.requests
	}
	var choices []string
	for _, value := range values[:min(len(values), 6)] {
		choices = append(choices, fmt.Sprintf("--selector '%v' (%.0f%% of the requests)", Matcher{label, "=", value}, 100*by[value].requests/all))
	}
	return fmt.Errorf("%s: give %s. To add up several, write %s=~\"A|B\"", problem, strings.Join(choices, ", or "), label)
}

// setApart does with statuses and routes what is done with those of a log.
func (s *survey) setApart() error {
	upgrade, failure := statusIs(accesslog.IsUpgrade), statusIs(accesslog.IsFailure)
	streams := s.take(&s.ignored, statusLabel.MatchString, upgrade)
	streams += s.take(&s.ignored, func(label string) bool { return label == protocolLabel },
		func(protocol string, _ totals) bool { return protocol == "websocket" || protocol == "sse" })
	probes := s.take(&s.ignored, routeLabel.MatchString, func(path string, _ totals) bool { return accesslog.IsProbe(path) })
	failed := s.take(&s.failed, statusLabel.MatchString, failure)
	usual := s.usualSeconds()
	streams += s.take(&s.ignored, routeLabel.MatchString, func(path string, t totals) bool { return path != "" && accesslog.IsStream(path, t.mean(), usual) })
	sound := s.by("")[""].requests
	switch {
	case sound > 0:
	case probes+streams+failed > 0:
		return fmt.Errorf("it has only health checks, streams or failures (%s), which say nothing of its work", join(s.ignored.String(), s.failed.String()))
	default:
		return nil
	}
	s.ignoredShare, s.failedShare = (probes+streams)/(sound+failed), failed/(sound+failed)
	note := func(requests float64, text string) {
		if requests > 0 {
			s.notes = append(s.notes, fmt.Sprintf(text, figure.Decimal(100*requests/(sound+failed+probes+streams))+"%"))
		}
	}
	note(probes, "%s of the requests are health checks or scrapes, and are left out")
	note(streams, "%s of the requests are long streams, and are left out. If each holds a worker, the pods need room for them too")
	if s.failedShare >= 0.01 {
		note(failed, "%s of the requests failed: they count in the rate, but not in the times")
	}
	return nil
}

// statusIs takes a class, such as 5xx, for its first code but one.
func statusIs(is func(status float64) bool) func(string, totals) bool {
	return func(text string, _ totals) bool {
		status, err := strconv.ParseFloat(strings.Replace(strings.ToLower(text), "xx", "01", 1), 64)
		return err == nil && is(status)
	}
}

// take removes the parts that have certain values in some labels, adds a matcher that leaves them out, and returns their requests.
func (s *survey) take(into *Selector, looksAt func(label string) bool, is func(value string, t totals) bool) (requests float64) {
	for _, label := range s.labels {
		var values []string
		for value, t := range s.by(label) {
			if looksAt(label) && is(value, t) {
				values, requests = append(values, value), requests+t.requests
			}
		}
		if slices.Sort(values); len(values) > 0 {
			*into = append(*into, Matcher{label, "!~", anyOf(values...)})
			s.parts = slices.DeleteFunc(s.parts, func(p *part) bool { return slices.Contains(values, string(p.labels[model.LabelName(label)])) })
		}
	}
	return requests
}

// usualSeconds is the mean time of the part that holds the median request.
func (s *survey) usualSeconds() float64 {
	parts := slices.DeleteFunc(slices.Clone(s.parts), func(p *part) bool { return p.requests == 0 })
	slices.SortFunc(parts, func(a, b *part) int { return cmp.Compare(a.mean(), b.mean()) })
	left := s.by("")[""].requests / 2
	for _, p := range parts {
		if left -= p.requests; left <= 0 {
			return p.mean()
		}
	}
	return 0
}

// rate takes that of each series before any sum, which would hide a counter's reset. Of copies it takes the one that missed least.
func (s *survey) rate(series string, window time.Duration) string {
	rate := fmt.Sprintf("(rate(%s[%v]))", series, model.Duration(window))
	if len(s.replicas) > 0 {
		return fmt.Sprintf("(max without (%s) %s)", join(s.replicas...), rate)
	}
	return rate
}
