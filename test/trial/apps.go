package main

import (
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
)

// An app is a real server, with its traffic and its target. The farm is told only the target.
type app struct {
	Name string
	// Command runs Source, which is in the folder apps.
	Command, Source string
	// Rate is the requests a second of the first stage.
	Rate   float64
	Target time.Duration
	// Capacity is the most requests a second that a pod completes, from the times in its source.
	Capacity float64
	// Limit is the maxConcurrency that a user who knew the app would set. Only the pinned farms get it.
	Limit int
	// Cold is how long new pods, and the queue that they leave, take to settle.
	Cold time.Duration
	// Paths are equally likely. With a Body, requests are POSTs.
	Paths []string
	Body  string
}

// Each app but the last keeps a little over two pods busy at first. Each target is about twice the p95 of an
// idle pod, so that the slower release can still keep it.
var apps = []app{
	{
		Name: "gunicorn", Source: "routes.py", Rate: 20, Target: 4 * time.Second, Capacity: 4 / 0.45,
		Command: "exec /usr/bin/gunicorn --workers 4 --bind :8080 --chdir /apps routes",
		Paths:   slices.Concat(slices.Repeat([]string{"/health"}, 3), slices.Repeat([]string{"/page"}, 15), []string{"/report", "/report"}),
	},
	{
		Name: "event-loop", Source: "node.js", Rate: 20, Target: 1400 * time.Millisecond, Capacity: 1 / 0.11,
		Command: "exec /usr/bin/node /apps/node.js eventLoop",
	},
	{
		Name: "php-fpm", Source: "index.php", Rate: 20, Target: 2200 * time.Millisecond, Capacity: 5 / 0.55,
		Command: "/usr/sbin/php-fpm* -n --fpm-config /apps/php-fpm.conf && exec /usr/sbin/nginx -e stderr -c /apps/nginx.conf",
	},
	{
		Name: "jvm", Source: "Pool.java", Rate: 20, Target: 3500 * time.Millisecond, Capacity: 8 / 0.88, Cold: time.Minute,
		Command: "exec /usr/bin/java -Xmx64m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -Dsun.net.httpserver.nodelay=true -cp /apps Pool",
	},
	{
		Name: "shedder", Source: "node.js", Rate: 20, Target: 1800 * time.Millisecond, Capacity: 4 / 0.44, Limit: 4,
		Command: "exec /usr/bin/node /apps/node.js shedder",
	},
	{
		Name: "streamer", Source: "node.js", Rate: 10, Target: 6 * time.Second, Capacity: 16 / (20 * (0.04 + 16*0.008)),
		Command: "exec /usr/bin/node /apps/node.js streamer", Body: `{"prompt": "Go on."}`,
	},
	{
		// Only the sidecar's default limit bounds it.
		Name: "waiter", Source: "node.js", Rate: 20, Target: 3 * time.Second, Capacity: 1024 / 0.8,
		Command: "exec /usr/bin/node /apps/node.js waiter",
	},
}

func (a app) sender(origin string) loadgen.Sender {
	urls := []string{origin}
	if a.Paths != nil {
		urls = nil
		for _, path := range a.Paths {
			urls = append(urls, origin+path)
		}
	}
	if a.Body != "" {
		return loadgen.PostBody(a.Body, urls...)
	}
	return loadgen.Get(urls...)
}

// A stage multiplies an app's traffic and its times.
type stage struct {
	Name              string
	Traffic, Slowness float64
}

var stages = []stage{{"steady", 1, 1}, {"doubled", 2, 1}, {"release", 2, 1.5}}

// work is the number of pods that a stage keeps wholly busy.
func (a app) work(s stage) float64 { return a.Rate * s.Traffic * s.Slowness / a.Capacity }

// fewestStable is the least count at which queues don't grow without bound.
func (a app) fewestStable(s stage) int { return int(a.work(s)) + 1 }
