package fit

import (
	"cmp"
	"slices"

	"github.com/serverfarm-operator/serverfarm/analysis/input/accesslog"
)

// Kind says what sort of requests a route has.
type Kind string

// The kinds. A probe is a health check or a scrape. A stream's duration is that of a connection, and is no work.
const (
	Ordinary Kind = "ordinary"
	Probe    Kind = "probe"
	Stream   Kind = "stream"
)

// OtherPaths names the class of all the routes that are too rare to estimate.
const OtherPaths = "other paths"

// class is the requests that get one estimate of their service time.
type class struct {
	path string
	kind Kind
	// rows are its part of the sample.
	rows []row
}

// classes divides the sample's timed requests by route.
type classes struct {
	// all is in order of path.
	all     []*class
	byRoute map[routeID]*class
}

// of is nil for a rare route, if the sample has none.
func (c classes) of(route routeID) *class { return cmp.Or(c.byRoute[route], c.byRoute[0]) }

// work yields the classes but those of streams.
func (c classes) work() []*class {
	return slices.DeleteFunc(slices.Clone(c.all), func(one *class) bool { return one.kind == Stream })
}

func (c classes) rows() (rows []row) {
	for _, one := range c.work() {
		rows = append(rows, one.rows...)
	}
	return rows
}

func (t *Traffic) classify(sample []row) classes {
	// With fewer requests than this, a route's own mean is mostly noise.
	const leastRequests = 100
	rows, paths := map[routeID][]row{}, map[routeID]string{}
	for _, route := range t.routes.byPath {
		paths[route.id] = route.Path
	}
	var ordinary []row
	probes := map[routeID]bool{}
	for id, path := range paths {
		probes[id] = accesslog.IsProbe(path)
	}
	for _, one := range sample {
		if one.duration == accesslog.Unknown {
			continue
		}
		if paths[one.route] == "" {
			one.route = 0
		}
		if rows[one.route] = append(rows[one.route], one); !probes[one.route] {
			ordinary = append(ordinary, one)
		}
	}
	c, usual := classes{byRoute: map[routeID]*class{}}, medianDuration(ordinary)
	other := &class{path: OtherPaths, kind: Ordinary}
	for id, part := range rows {
		one := &class{path: paths[id], kind: Ordinary, rows: part}
		switch {
		case probes[id]:
			one.kind = Probe
		case id != 0 && accesslog.IsStream(one.path, medianDuration(part), usual):
			one.kind = Stream
		case id == 0 || len(part) < leastRequests:
			other.rows = append(other.rows, part...)
			continue
		}
		c.all, c.byRoute[id] = append(c.all, one), one
	}
	if len(other.rows) > 0 {
		slices.SortFunc(other.rows, func(a, b row) int { return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.duration, b.duration)) })
		c.all, c.byRoute[0] = append(c.all, other), other
	}
	slices.SortFunc(c.all, func(a, b *class) int { return cmp.Compare(a.path, b.path) })
	return c
}

func medianDuration(rows []row) float64 {
	var durations Figures
	for _, one := range rows {
		durations.add(one.duration)
	}
	return durations.Quantile(0.5)
}
