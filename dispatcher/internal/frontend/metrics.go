package frontend

import (
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
)

const metricPrefix = "serverfarm_dispatcher_"

// metrics has no label that a client or a pod's name can add values to.
type metrics struct {
	byStatus              [6]prometheus.Counter
	failures              *prometheus.CounterVec
	durations, firstBytes prometheus.Histogram
	coldStarts            prometheus.Histogram
	sheds, subscriptions  prometheus.Counter
	held                  prometheus.Counter
	retries, ejections    prometheus.Counter
	revisions             revisions // guarded by the frontend's lock
	all                   []prometheus.Collector
}

func newMetrics(d *Frontend) *metrics {
	counter := func(name, help string) prometheus.CounterOpts {
		return prometheus.CounterOpts{Name: metricPrefix + name, Help: help}
	}
	times := func(name, help string) prometheus.Histogram {
		return prometheus.NewHistogram(prometheus.HistogramOpts{Name: metricPrefix + name, Help: help, Buckets: prometheus.ExponentialBuckets(0.001, 2, 17)})
	}
	requests := prometheus.NewCounterVec(counter("requests_total", "Requests that have ended, by class of status."), []string{"code"})
	m := &metrics{
		failures:      prometheus.NewCounterVec(counter("failures_total", "Requests that got no whole reply from an app."), []string{"reason"}),
		held:          prometheus.NewCounter(counter("held_seconds_total", "Time that requests waited here for a server with room, cold starts aside.")),
		retries:       prometheus.NewCounter(counter("retries_total", "Attempts after a request's first.")),
		ejections:     prometheus.NewCounter(counter("ejections_total", "Times that a failing or slow server was ejected.")),
		sheds:         prometheus.NewCounter(counter("shed_total", "Requests that an app refused for want of room.")),
		subscriptions: prometheus.NewCounter(counter("subscriptions_total", "Requests that stayed open, and stopped counting as load.")),
		durations:     times("request_duration_seconds", "Time from arrival to the reply's end, subscriptions aside."),
		firstBytes:    times("first_byte_seconds", "Time from arrival to the first byte of a reply's body, while the target is until that."),
		coldStarts: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: metricPrefix + "cold_start_seconds", Help: "Time that requests waited for a farm with no server. Other times leave it out.",
			Buckets: prometheus.ExponentialBuckets(0.25, 2, 12),
		}),
	}
	for class := 1; class < len(m.byStatus); class++ {
		m.byStatus[class] = requests.WithLabelValues(strconv.Itoa(class) + "xx")
	}
	m.all = append(gauges(d), revisionMetrics{d}, requests, m.failures, m.held, m.retries, m.ejections, m.sheds, m.subscriptions, m.durations, m.firstBytes, m.coldStarts)
	return m
}

func gauges(d *Frontend) []prometheus.Collector {
	gauge := func(name, help string, read func(Counts) int) prometheus.Collector {
		options := prometheus.GaugeOpts{Name: metricPrefix + name, Help: help}
		return prometheus.NewGaugeFunc(options, func() float64 { return float64(read(d.Counts())) })
	}
	return []prometheus.Collector{
		gauge("requests_in_flight", "Requests at servers, subscriptions aside.", func(c Counts) int { return c.InFlight }),
		gauge("requests_held", "Requests waiting for a server.", func(c Counts) int { return c.Held }),
		gauge("streams", "Open subscriptions, WebSockets among them.", func(c Counts) int { return c.Streams }),
		gauge("server_room", "Most requests that this dispatcher gives one server at present.", func(c Counts) int { return c.Room }),
		gauge("servers", "Servers known, ready or not.", func(c Counts) int { return c.Servers }),
		gauge("servers_available", "Servers that may be picked.", func(c Counts) int { return c.Available }),
		gauge("control_streams", "Sidecars with an open control stream.", func(c Counts) int { return c.ControlStreams }),
		gauge("listings", "Idle slots that servers have listed here, under JIQ.", func(c Counts) int { return c.Listings }),
	}
}

// Counts is a Frontend's state at one moment.
type Counts struct {
	InFlight, Held, Streams, Servers, Available, ControlStreams, Listings, Room int
}

// Counts returns what the gauges show.
func (d *Frontend) Counts() Counts {
	d.lock()
	defer d.unlock()
	counts := Counts{
		InFlight: d.inFlight, Held: d.gate.Held(), Streams: d.streams, Room: d.router.Room(),
		Servers: len(d.members), Available: d.router.Available(), Listings: d.router.Surplus() + d.gate.Held(),
	}
	for _, m := range d.members {
		if m.stream != nil {
			counts.ControlStreams++
		}
	}
	return counts
}

// Collectors returns the Frontend's metrics.
func (d *Frontend) Collectors() []prometheus.Collector { return append(d.metrics.all, d.log.dropped) }

func (m *metrics) count(result proxy.Result) {
	m.byStatus[min(result.Status/100, len(m.byStatus)-1)].Inc()
	if result.Failure != "" {
		m.failures.WithLabelValues(string(result.Failure)).Inc()
	}
}

func (m *metrics) observe(result proxy.Result, took time.Duration) {
	if m.count(result); !result.Stream {
		m.durations.Observe(took.Seconds())
	}
}
