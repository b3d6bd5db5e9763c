package fit

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/serverfarm-operator/serverfarm/analysis/input/accesslog"
)

const (
	maxRoutes      = 8192
	maxRouteLength = 200
)

// Route is the requests for one path, with a * for each part that is an identifier.
type Route struct {
	Path     string
	Requests int64
	// Bytes and Seconds are totals.
	Bytes   float64
	Seconds float64
	id      routeID
}

// routeID stands for a route in a row. Zero is for requests with no route, or a rare one.
type routeID int32

// routes counts paths in bounded memory. When full it forgets the rarer half, so the count of a rare path may be low.
type routes struct {
	byPath map[string]*Route
	last   routeID
	buffer []byte
}

func (r *routes) add(request accesslog.Request) routeID {
	path, _, _ := strings.Cut(request.URL[:min(len(request.URL), maxRouteLength)], "?") // a query often holds secrets
	if path == "" {
		return 0
	}
	r.buffer = appendPattern(r.buffer[:0], path)
	route := r.byPath[string(r.buffer)]
	if route == nil {
		r.makeRoom()
		r.last++
		route = &Route{Path: string(r.buffer), id: r.last}
		r.byPath[route.Path] = route
	}
	route.Requests++
	route.Bytes += max(request.Bytes, 0)
	route.Seconds += max(request.Duration, 0)
	return route.id
}

// appendPattern writes a * for each part that is a number or has three digits or more, which spares names like v2 and oauth2.
func appendPattern(pattern []byte, path string) []byte {
	from, digits := 0, 0
	for i := 0; i <= len(path); i++ {
		switch {
		case i < len(path) && path[i] != '/':
			if path[i]-'0' <= 9 {
				digits++
			}
			continue
		case digits >= 3 || digits > 0 && digits == i-from:
			pattern = append(pattern, '*')
		default:
			pattern = append(pattern, path[from:i]...)
		}
		if from, digits = i+1, 0; i < len(path) {
			pattern = append(pattern, '/')
		}
	}
	return pattern
}

func (r *routes) makeRoom() {
	if r.byPath == nil {
		r.byPath = map[string]*Route{}
	}
	if len(r.byPath) < maxRoutes {
		return
	}
	counts := make([]int64, 0, len(r.byPath))
	for _, route := range r.byPath {
		counts = append(counts, route.Requests)
	}
	slices.Sort(counts)
	maps.DeleteFunc(r.byPath, func(_ string, route *Route) bool { return route.Requests <= counts[maxRoutes/2] })
}

// HeavyRoute is a route and its share of all the work.
type HeavyRoute struct {
	Route
	Share float64
}

// Heaviest returns up to n paths that bring the most work.
func (t *Traffic) Heaviest(n int, service Service) []HeavyRoute {
	work := func(r Route) float64 {
		switch {
		case service.Basis.Logged():
			return r.Seconds
		case service.costs.PerByte > 0:
			return service.costs.PerRequest*float64(r.Requests) + service.costs.PerByte*r.Bytes
		}
		return float64(r.Requests)
	}
	total := work(Route{Requests: t.Requests, Bytes: t.Bytes.sum, Seconds: t.Durations.sum})
	var heavy []HeavyRoute
	for _, route := range t.routes.byPath {
		heavy = append(heavy, HeavyRoute{Route: *route, Share: work(*route) / total})
	}
	slices.SortFunc(heavy, func(a, b HeavyRoute) int { return cmp.Or(cmp.Compare(b.Share, a.Share), cmp.Compare(a.Path, b.Path)) })
	return heavy[:min(n, len(heavy))]
}
