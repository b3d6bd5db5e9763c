package accesslog

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// layers watches for a file in which a proxy and the app behind it each log the same requests.
type layers struct {
	// first has the start of the file.
	first []Request
	// containers has the one that logs requests in each of the first pods.
	containers map[string]string
}

func (l *layers) remember(r *Request) {
	if len(l.first) < datafile.SampleLines {
		l.first = append(l.first, Request{Time: r.Time, Duration: r.Duration, URL: strings.Clone(r.URL), Upstream: strings.Clone(r.Upstream)})
	}
}

// wrote takes kubectl's POD/CONTAINER. It first offers the container that took longer over the request, which is nearer to the client.
func (l *layers) wrote(writer string, r *Request) error {
	pod, container, _ := strings.Cut(writer, "/")
	earlier, seen := l.containers[pod]
	if seen && earlier != container {
		if slices.ContainsFunc(l.first, func(twin Request) bool { return twin.URL == r.URL && twin.Duration < r.Duration }) {
			earlier, container = container, earlier
		}
		return &datafile.AmbiguityError{
			Problem: fmt.Sprintf("the containers %s and %s both log requests, which may be the same ones", Excerpt(earlier), Excerpt(container)),
			Fix:     fmt.Sprintf(`keep one, with --pattern '/%s\]' or --pattern '/%s\]'`, Excerpt(regexp.QuoteMeta(earlier)), Excerpt(regexp.QuoteMeta(container))),
		}
	}
	if l.containers == nil {
		l.containers = map[string]string{}
	}
	if !seen && len(l.containers) < datafile.SampleLines {
		l.containers[strings.Clone(pod)] = strings.Clone(container)
	}
	return nil
}

// checkLayers looks for requests that come in twos: for one URL at one time, with no third near them. Chance leaves most single.
func (r *reading) checkLayers() error {
	const fewestURLs = 4
	if r.Upstream != "" || r.Pattern != nil || len(r.Where) > 0 {
		return nil
	}
	all := slices.DeleteFunc(r.first, func(one Request) bool { return one.URL == "" || one.Time.IsZero() || IsProbe(one.URL) })
	slices.SortStableFunc(all, func(a, b Request) int {
		if a.URL != b.URL {
			return strings.Compare(a.URL, b.URL)
		}
		return a.Time.Compare(b.Time)
	})
	// One layer may log the start, and the other the end.
	together := func(i int) bool {
		return i >= 0 && i+1 < len(all) && all[i].URL == all[i+1].URL &&
			all[i+1].Time.Sub(all[i].Time) <= time.Second+time.Duration(max(all[i].Duration, 0)*float64(time.Second))
	}
	paired, urls, fix := 0, map[string]bool{}, "keep one layer's lines with --pattern or --where, or give --pattern . to keep all"
	for i := range all {
		if together(i) && !together(i-1) && !together(i+1) {
			if paired, urls[all[i].URL] = paired+2, true; all[i].Upstream != all[i+1].Upstream && all[i].Upstream != "" {
				fix = fmt.Sprintf("keep one, as with --upstream '%s'", Excerpt(all[i].Upstream))
			}
		}
	}
	if len(urls) < fewestURLs || 10*paired < 7*len(all) {
		return nil
	}
	return fmt.Errorf("its requests come in twos, as when a proxy and the app both log them: %s", fix)
}
