package series

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/common/model"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// role is what a track holds. Those of requests are in order of how sure that is.
type role int

const (
	unrelated role = iota
	latency
	pods
	// opaque is a name that says nothing, such as Value or a pod's.
	opaque
	// legend is a status or a set of labels, with which a dashboard names the parts of its traffic.
	legend
	// worded is a query, or a name with a word for requests in it.
	worded
	// exact is one of the usual names.
	exact
)

// A measure says how a number of requests becomes a rate. Any other is the time that the number is for.
type measure time.Duration

const (
	unstated measure = 0
	// perRow is a count of the requests up to the next row.
	perRow measure = -1
	// counter is a count of all requests so far.
	counter   measure = -2
	perSecond         = measure(time.Second)
	perMinute         = measure(time.Minute)
)

// meaning is what a name says of its values.
type meaning struct {
	role    role
	measure measure
	// preference orders the exact names, from 0.
	preference int
}

var (
	exactNames = slices.Concat(column.Counts, column.Rates, column.MinuteRates)
	// totals name the sum of other tracks. Alone they say little.
	totals = []string{"total", "sum", "all", "n"}

	query      = regexp.MustCompile(`\b(i?rate|increase|count_over_time)\s*\(.*\[\s*([^\]:]*)`)
	timesSixty = regexp.MustCompile(`\*\s*60\b|\b60\s*\*`)
	rawCounter = regexp.MustCompile(`(_total|seconds_count|_ms_count|_time_count|nginx_ingress_controller_requests)\s*(\{|\)|$)|cumulative`)
	status     = regexp.MustCompile(`^((http|status|code)[ _:=-]*)?[1-5](\d\d|xx)$|\{.*\}`)

	ofPods      = regexp.MustCompile(`replicas|\b(pods|instances|servers|pod count)\b`)
	ofTails     = regexp.MustCompile(`\bp\d\d|\d\dth|quantile|percentile|\b(max|median|minimum)|(^|[^r/\d] )min\b`)
	ofLatency   = regexp.MustCompile(`latency|duration|response ?time`)
	ofOthers    = regexp.MustCompile(`byte|\b(cpu|mem|memory|size|ratio|percent|bucket|flight|active|connections|id)\b|%|^(milli|micro)?seconds$`)
	ofErrors    = regexp.MustCompile(`error|fail|retr[yi]`)
	perTime     = regexp.MustCompile(`(?:\bper ?|/ ?|\brate\(.*, ?)(\d*) ?(s|sec|second|m|min|minute|h|hr|hour)s?\b`)
	minuteWords = regexp.MustCompile(`\b[rc]pm\b`)
	secondWords = regexp.MustCompile(`\b([rqt]ps|reqps|request ?rate)\b`)
	countWords  = regexp.MustCompile(`\b(requests|reqs|hits|visits|views|pageviews|arrivals|calls|invocations|req(uest)? ?count)\b`)
	camelHump   = regexp.MustCompile(`([a-z])([A-Z])`)
)

// words makes "RequestCount_total" into "request count total".
func words(name string) string {
	return strings.ReplaceAll(strings.ToLower(camelHump.ReplaceAllString(name, "$1 $2")), "_", " ")
}

func meaningOf(name string) meaning {
	plain, lower, text := datafile.PlainName(name), strings.ToLower(name), words(name)
	if preference := slices.Index(exactNames, plain); preference >= 0 {
		m := meaning{role: exact, measure: perSecond, preference: preference}
		// The plain name "reqs" is a rate where it was written "req/s".
		if slices.Contains(column.Counts, plain) && !strings.Contains(name, "/") {
			m.measure = perRow
		} else if slices.Contains(column.MinuteRates, plain) {
			m.measure = perMinute
		}
		return m
	}
	// A label's value, such as a path, says nothing of what is measured.
	bare := words(withoutLabels(name))
	switch parts := query.FindStringSubmatch(lower); {
	case ofTails.MatchString(bare) && parts == nil, strings.Contains(lower, "histogram_quantile"), ofOthers.MatchString(bare):
		return meaning{role: unrelated}
	case parts != nil:
		return meaningOfQuery(withoutLabels(lower), parts[1], parts[2])
	case ofPods.MatchString(bare):
		return meaning{role: pods}
	case rawCounter.MatchString(lower):
		return meaning{role: worded, measure: counter}
	case ofLatency.MatchString(bare):
		return meaning{role: latency}
	case status.MatchString(text):
		return meaning{role: legend}
	case perTime.MatchString(bare) && !strings.HasSuffix(bare, "/ms"):
		per := perTime.FindStringSubmatch(bare)
		length, _ := time.ParseDuration(cmp.Or(per[1], "1") + per[2][:1])
		return meaning{role: worded, measure: measure(length)}
	case minuteWords.MatchString(bare):
		return meaning{role: worded, measure: perMinute}
	case secondWords.MatchString(bare):
		return meaning{role: worded, measure: perSecond}
	case strings.Contains(bare, "throughput"):
		return meaning{role: worded} // some tools give it by the second, and some by the minute
	case countWords.MatchString(bare):
		return meaning{role: worded, measure: perRow}
	}
	return meaning{role: opaque}
}

var labels = regexp.MustCompile(`\{.*?\}`)

func withoutLabels(name string) string { return labels.ReplaceAllString(name, "") }

func meaningOfQuery(text, function, window string) meaning {
	switch length, err := model.ParseDuration(strings.TrimSpace(window)); {
	case strings.Contains(text, "_sum") && strings.Contains(text, "/"):
		return meaning{role: latency}
	case strings.Contains(text, "_sum") || strings.Contains(text, "/"):
		return meaning{role: unrelated}
	case strings.HasSuffix(function, "rate") && timesSixty.MatchString(text):
		return meaning{role: worded, measure: perMinute}
	case strings.Contains(text, "*"):
		return meaning{role: worded}
	case strings.HasSuffix(function, "rate"):
		return meaning{role: worded, measure: perSecond}
	case err == nil && length > 0:
		return meaning{role: worded, measure: measure(length)}
	case window == "$__interval":
		return meaning{role: worded, measure: perRow}
	}
	return meaning{role: worded}
}

// cellUnit is what follows the number in a cell, such as "K req/s".
type cellUnit struct {
	scale float64
	// role is opaque if the unit does not say.
	role    role
	measure measure
}

var (
	requestUnit = regexp.MustCompile(`^(k|K|M|Mil|m)? ?(?i:(rps|reqps|qps|ops|cps|rpm|opm|cpm)|` +
		`(?:req|reqs|requests?|r|ops?|c|calls|hits)? ?(?:(?:/|per) ?(s|sec|second|m|min|minute|h|hr|hour))?)$`)
	scales    = map[string]float64{"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "m": 1e-3}
	timeUnits = map[string]float64{"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "mins": 60}
)

func unitOf(text string) cellUnit {
	if text == "" {
		return cellUnit{scale: 1, role: opaque}
	}
	if scale, isTime := timeUnits[strings.ToLower(text)]; isTime {
		return cellUnit{scale: scale, role: latency}
	}
	parts := requestUnit.FindStringSubmatch(strings.Join(strings.Fields(text), " "))
	if parts == nil {
		return cellUnit{role: unrelated}
	}
	u := cellUnit{scale: scales[parts[1]], role: worded}
	switch short, per := strings.ToLower(parts[2]), strings.ToLower(parts[3]); {
	case strings.HasSuffix(short, "s"), strings.HasPrefix(per, "s"):
		u.measure = perSecond
	case strings.HasSuffix(short, "m"), strings.HasPrefix(per, "m"):
		u.measure = perMinute
	case per != "":
		u.measure = measure(time.Hour)
	default:
		u.role = opaque
	}
	return u
}
