package fit

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/accesslog"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

// RouteService is one route's part in the service time.
type RouteService struct {
	Path string `json:"path"`
	Kind Kind   `json:"kind"`
	// Share is its part of the requests at the peak, and Overall in the whole log.
	Share   float64 `json:"share"`
	Overall float64 `json:"overallShare"`
	// Mean is its service time in seconds, or a stream's duration.
	Mean float64 `json:"mean"`
}

// estimates holds the service times that were found for each class but streams.
type estimates map[*class]*Figures

// mix is the number of requests of each class.
type mix map[*class]float64

func (c classes) mixOf(rows []row) mix {
	m := mix{}
	for _, one := range rows {
		m[c.of(one.route)]++
	}
	return m
}

// blend returns the service times of a mix of requests.
func (c classes) blend(found estimates, m mix) (mean float64, sizes size.Distribution, err error) {
	var total float64
	var buckets []size.Bucket
	place := map[float64]int{}
	for _, one := range c.work() {
		times := found[one]
		weight := m[one] / float64(times.Count())
		mean, total = mean+weight*times.sum, total+m[one]
		for b := range times.Buckets() {
			if _, seen := place[b.Low]; !seen {
				place[b.Low], buckets = len(buckets), append(buckets, size.Bucket{Low: b.Low, High: b.High})
			}
			buckets[place[b.Low]].Weight += weight * float64(b.Count)
		}
	}
	if !(mean > 0) {
		return 0, sizes, errors.New("the durations in the quiet periods are all 0, as the log rounds them: give --request-cost, such as 500us")
	}
	sizes, err = size.Measured(buckets)
	return mean / total, sizes, err
}

// levels tells how busy the time of a request was.
// Periods are chosen by arrivals: choosing by durations would pick the small requests.
type levels struct{ Series }

func (t *Traffic) levels() levels {
	const windows = 200
	return levels{t.Series(min(max(t.Span()/windows, 5*time.Second), 10*time.Minute))}
}

// vary is false for a log too short to have quiet periods.
func (l levels) vary() bool { return len(l.Rates) >= 3 }

func (l levels) rate(at int64) float64 { return l.Rates[l.windowOf(time.Unix(0, at))] }

// withBacklog allows that a window after a busy one may begin with its backlog.
func (l levels) withBacklog(one row) float64 {
	w := l.windowOf(time.Unix(0, one.at))
	return max(l.Rates[w], l.Rates[max(w-1, 0)])
}

// quietLimit is the rate up to which a tenth of the requests came, or more of a few. Probes have no say, as they never cease.
func (l levels) quietLimit(c classes) (limit float64) {
	const leastRequests = 1000
	rows := slices.DeleteFunc(c.rows(), func(one row) bool { return c.of(one.route).kind == Probe })
	for _, one := range l.lowest(rows, max(len(rows)/10, min(leastRequests, len(rows)/3)), l.withBacklog) {
		limit = max(limit, l.withBacklog(one))
	}
	return limit
}

// quiet returns a route's requests up to a rate. One that is rare at such rates gets its quietest.
func (l levels) quiet(rows []row, limit float64) []row {
	const leastRequests = 100
	within := 0
	for _, one := range rows {
		if l.withBacklog(one) <= limit {
			within++
		}
	}
	return l.lowest(rows, max(within, min(leastRequests, len(rows)/3)), l.withBacklog)
}

// peak returns the requests that came within a tenth of the highest rate, or more of a few.
func (l levels) peak(rows []row) []row {
	// This many give the share of a route with a tenth of the requests to within 4%.
	const leastRequests = 5000
	near, high := 0, 0.9*slices.Max(l.Rates)
	for _, one := range rows {
		if l.rate(one.at) >= high {
			near++
		}
	}
	return l.lowest(rows, max(near, min(leastRequests, len(rows)/3)), func(one row) float64 { return -l.rate(one.at) })
}

// lowest takes whole windows, until it has the wanted number of requests.
func (l levels) lowest(rows []row, wanted int, level func(row) float64) (chosen []row) {
	const fewest = 50
	if !l.vary() || len(rows) <= fewest {
		return rows
	}
	all := make([]float64, len(rows))
	for i, one := range rows {
		all[i] = level(one)
	}
	limit := slices.Sorted(slices.Values(all))[max(wanted, fewest)-1]
	for i, one := range rows {
		if all[i] <= limit {
			chosen = append(chosen, one)
		}
	}
	return chosen
}

// fromQuietPeriods estimates each route's service time from its requests at the lowest rates.
func (t *Traffic) fromQuietPeriods(c classes) (Service, error) {
	l, found := t.levels(), estimates{}
	limit := l.quietLimit(c)
	var used, all, rates float64
	for _, one := range c.work() {
		rows := one.rows
		if !t.Sources[0].ServiceTimes {
			rows = l.quiet(rows, limit)
		}
		found[one] = new(Figures)
		for _, r := range rows {
			found[one].add(r.duration)
			rates += l.rate(r.at)
		}
		used, all = used+float64(len(rows)), all+float64(len(one.rows))
	}
	s := Service{Basis: AllDurations, Account: "Service times are the logged ones."}
	switch share := rates / used / t.Minutes().Peak().RequestsPerSecond; {
	case t.Sources[0].ServiceTimes:
	case used == all:
		s.Account = fmt.Sprintf("Service times are all the logged durations, since the %s has no quiet periods. "+
			"They include any queueing, so they err high.", t.Noun())
	default:
		s.Basis, s.Account = QuietPeriods, fmt.Sprintf(
			"Logged durations include queueing, so service times are estimated from the quiet periods: %.0f%% of the requests, at %.0f%% of the peak rate.",
			100*used/all, 100*share)
		if share > 0.5 {
			s.Account += " That is not very quiet, so they may err high."
		}
	}
	if t.meansOnly {
		s.Account += " Only means are known, so they are taken as exponential."
	}
	return t.weighted(s, c, found)
}

// weighted completes a service with the routes' estimates, in the mix that the peak has.
func (t *Traffic) weighted(s Service, c classes, found estimates) (Service, error) {
	l, rows := t.levels(), c.rows()
	peak := l.peak(rows)
	m := c.mixOf(peak)
	mean, sizes, err := c.blend(found, m)
	if err != nil {
		return s, err
	}
	s.Mean, s.Sizes, s.found = duration(mean), sizes, found
	if l.vary() && !t.Sources[0].ServiceTimes {
		for _, one := range peak {
			s.busy.Add(one.duration)
		}
	}
	if len(c.all) == 1 {
		return s, nil
	}
	for _, one := range c.all {
		route := RouteService{Path: one.path, Kind: one.kind, Share: m[one] / float64(len(peak)), Overall: float64(len(one.rows)) / float64(len(t.sample))}
		times := found[one]
		if one.kind == Stream {
			times = new(Figures)
			for _, r := range one.rows {
				times.add(r.duration)
			}
		}
		route.Mean = times.sum / float64(times.Count())
		s.Routes = append(s.Routes, route)
	}
	slices.SortStableFunc(s.Routes, func(a, b RouteService) int { return cmp.Compare(b.Share*b.Mean, a.Share*a.Mean) })
	s.Account += " Each route is estimated by itself, and counts by its share of the peak." + setApart(s.Routes)
	return s, nil
}

func setApart(routes []RouteService) (text string) {
	total := func(kind Kind) (paths string, overall, peak float64) {
		var all []string
		for _, route := range routes {
			if route.Kind == kind {
				all, overall, peak = append(all, accesslog.Excerpt(route.Path)), overall+route.Overall, peak+route.Share
			}
		}
		if len(all) > 3 {
			all = append(all[:3], "others")
		}
		return strings.Join(all, ", "), 100 * overall, 100 * peak
	}
	if paths, overall, peak := total(Probe); paths != "" {
		text += fmt.Sprintf(" Probes (%s) are set apart: %.1f%% of all requests, and %.1f%% of the peak's.", paths, overall, peak)
	}
	if paths, overall, _ := total(Stream); paths != "" {
		text += fmt.Sprintf(" Long streams (%s) are left out: %.1f%% of all requests. If each holds a worker, the pods need room for them too.", paths, overall)
	}
	return text
}
