package frontend

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
)

const (
	accessLogBacklog = 1024
	maxLoggedBytes   = 2048 // of any one field
)

type accessEntry struct {
	Time            time.Time     `json:"time"`
	Client          string        `json:"client"`
	Protocol        string        `json:"protocol"`
	Method          string        `json:"method"`
	Host            string        `json:"host"`
	Path            string        `json:"path"`
	Status          int           `json:"status"`
	Bytes           int64         `json:"bytes"`
	DurationSeconds float64       `json:"durationSeconds"`
	HeldSeconds     float64       `json:"heldSeconds,omitempty"`
	Server          string        `json:"server,omitempty"`
	Attempts        int           `json:"attempts"`
	Failure         proxy.Failure `json:"failure,omitempty"`
	Stream          bool          `json:"stream,omitempty"`
	RequestID       string        `json:"requestId,omitempty"`
	ForwardedFor    string        `json:"forwardedFor,omitempty"`
	Traceparent     string        `json:"traceparent,omitempty"`
}

// accessLog drops entries rather than let a slow reader hold up requests.
type accessLog struct {
	out     io.Writer
	entries chan *accessEntry
	dropped prometheus.Counter
}

func newAccessLog(out io.Writer) *accessLog {
	return &accessLog{out: out, entries: make(chan *accessEntry, accessLogBacklog), dropped: prometheus.NewCounter(prometheus.CounterOpts{
		Name: metricPrefix + "access_log_dropped_total", Help: "Lines left out because the access log's reader was too slow.",
	})}
}

func (l *accessLog) add(v *visit, took time.Duration) {
	request := v.exchange.Request
	path, _, _ := strings.Cut(request.RequestURI, "?") // a query often holds secrets
	entry := &accessEntry{
		Time: v.exchange.Arrived.UTC(), Client: v.exchange.ClientIP, Protocol: request.Proto,
		Method: clip(request.Method), Host: clip(request.Host), Path: clip(path), Traceparent: clip(request.Header.Get("Traceparent")),
		Status: v.result.Status, Bytes: v.result.Bytes, DurationSeconds: took.Seconds(), HeldSeconds: v.held.Seconds(),
		RequestID: clip(request.Header.Get("X-Request-Id")), ForwardedFor: clip(forwardedFor(v.exchange)),
		Server: v.server, Attempts: v.attempts, Failure: v.result.Failure, Stream: v.result.Stream,
	}
	select {
	case l.entries <- entry:
	default:
		l.dropped.Inc()
	}
}

// forwardedFor is what the client claimed, without the address that we have added.
func forwardedFor(x *proxy.Exchange) string {
	all := strings.Join(x.Request.Header.Values("X-Forwarded-For"), ", ")
	return strings.TrimRight(strings.TrimSuffix(all, x.ClientIP), ", ")
}

func clip(field string) string { return field[:min(len(field), maxLoggedBytes)] }

func (l *accessLog) run(ctx context.Context) {
	out := bufio.NewWriter(l.out)
	encoder := json.NewEncoder(out)
	for ctx.Err() == nil || len(l.entries) > 0 {
		select {
		case <-ctx.Done():
		case entry := <-l.entries:
			if encoder.Encode(entry) != nil || len(l.entries) == 0 && out.Flush() != nil {
				l.dropped.Inc()
				out.Reset(l.out)
			}
		}
	}
}
