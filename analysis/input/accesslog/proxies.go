package accesslog

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// fixedFormat is one whose fields and units are the same in every file.
func fixedFormat(name string, parse func(s *splitter, clock *datafile.Clock, text string, unended bool) (Request, error)) format {
	var s splitter
	return format{
		matches: func(text string) bool {
			_, err := parse(&s, new(datafile.Clock), text, false)
			return err == nil
		},
		learn: func(_ []datafile.Line, r *reading) (parser, error) {
			r.source.Format = name
			return func(line datafile.Line) (Request, error) { return parse(&s, r.clock, line.Text, line.Unended) }, nil
		},
	}
}

// Envoy's default, with Istio's additions in braces. Durations are milliseconds.
//
//	[start] "request" status flags {details "failure"} received sent duration upstream_time "forwarded" "agent" "id" "authority" "host" {cluster ...}
func envoyFormat() format { return fixedFormat("Envoy or Istio", parseEnvoy) }

// envoyFigures returns the index of the bytes received, or 0. Each version of Istio has other fields before them.
func envoyFigures(fields []string) int {
	for i := 3; i+4 < len(fields); i++ {
		if isWhole(fields[i]) && isWhole(fields[i+1]) && isWhole(fields[i+2]) && (fields[i+3] == "-" || isWhole(fields[i+3])) && isQuoted(fields[i+4]) {
			return i
		}
	}
	return 0
}

var errNotHTTP = errors.New("it is a TCP connection, not a request")

func parseEnvoy(s *splitter, clock *datafile.Clock, text string, unended bool) (r Request, err error) {
	r = blank()
	stamp, rest, ok := bracketed(text)
	if !ok || len(stamp) < 19 || stamp[4] != '-' {
		return r, errNotARequest
	}
	fields, closed := s.split(rest)
	at := envoyFigures(fields)
	switch {
	case at == 0 || !isQuoted(fields[0]) || !isWhole(fields[1]) || isWhole(fields[2]):
		return r, errNotARequest
	case !closed || s.cutOff(unended):
		return r, datafile.ErrCutOff
	case fields[0] == `"- - -"`:
		return r, errNotHTTP
	}
	status, _ := whole(fields[1])
	r.setStatus(status)
	r.URL = urlOf(unquoted(fields[0]))
	r.Bytes, _ = whole(fields[at+1])
	r.setPodDuration(fields[at+3], time.Millisecond, datafile.Point)
	if host := at + 8; host < len(fields) {
		r.setPod(unquoted(fields[host]))
	}
	if cluster := at + 9; cluster < len(fields) && !isQuoted(fields[cluster]) {
		r.Upstream = fields[cluster]
	}
	if r.Duration, err = column.Seconds(fields[at+2], time.Millisecond, datafile.Point); err == nil {
		r.Time, err = clock.Parse(stamp)
	}
	return r, err
}

// HAProxy's `option httplog`. The timers are milliseconds, and Ta is the whole request's. The bytes include the headers.
//
//	client [start] frontend backend/server TR/Tw/Tc/Tr/Ta status bytes cookie cookie state counts queues {headers} "request"
func haproxyFormat() format { return fixedFormat("HAProxy", parseHAProxy) }

func parseHAProxy(s *splitter, clock *datafile.Clock, text string, unended bool) (r Request, err error) {
	r = blank()
	head, request, _ := strings.Cut(text, ` "`)
	fields, _ := s.split(head)
	at := slices.IndexFunc(fields, func(field string) bool {
		return strings.Count(field, "/") == 4 && strings.Trim(field, "0123456789/+-") == ""
	})
	if at < 3 || at+7 >= len(fields) || fields[at-3][0] != '[' {
		return r, errNotARequest
	}
	// Syslog shortens a long line, so only at the end of the file does an open quote mean that more was coming.
	request, _, closed := strings.Cut(request, `"`)
	if unended && !closed {
		return r, datafile.ErrCutOff
	}
	status, _ := whole(fields[at+1])
	r.setStatus(status)
	r.URL = urlOf(request)
	backend, server, _ := strings.Cut(fields[at-1], "/")
	r.Upstream = backend
	r.setPod(server)
	// Under `option logasap` a plus marks a figure taken before the reply's body.
	var ok bool
	if r.Bytes, ok = whole(strings.TrimPrefix(fields[at+2], "+")); !ok {
		return r, errNotARequest
	}
	total := strings.TrimPrefix(fields[at][strings.LastIndexByte(fields[at], '/')+1:], "+")
	if r.Duration, err = column.Seconds(total, time.Millisecond, datafile.Point); err == nil {
		r.Time, err = clock.Parse(fields[at-3])
	}
	// What comes before the server is the reading of the request, and HAProxy's own queue.
	reading, rest, _ := strings.Cut(fields[at], "/")
	queueing, _, _ := strings.Cut(rest, "/")
	read, wasRead := whole(reading)
	if queued, wasQueued := whole(queueing); wasRead && wasQueued && r.Pod != "" && r.Duration != Unknown {
		r.PodDuration = max(r.Duration-(read+queued)/1000, 0)
	}
	return r, err
}

// AWS's Application Load Balancer. The Classic one lacks the type. The three times are seconds, or -1 if a step never came.
//
//	type end balancer client target request_time target_time response_time status target_status received sent "request" "agent" cipher protocol group ...
func albFormat() format { return fixedFormat("AWS ALB", parseALB) }

func parseALB(s *splitter, clock *datafile.Clock, text string, unended bool) (r Request, err error) {
	r = blank()
	fields, closed := s.split(text)
	at := slices.IndexFunc(fields, isQuoted)
	if at < 11 || !strings.Contains(fields[at-9], ":") || !strings.Contains(fields[at-11], "T") {
		return r, errNotARequest
	}
	if !closed || s.cutOff(unended) {
		return r, datafile.ErrCutOff
	}
	var ok bool
	if r.Bytes, ok = whole(fields[at-1]); !ok {
		return r, errNotARequest
	}
	status, _ := whole(fields[at-4])
	r.Stream = at > 11 && (fields[at-12] == "ws" || fields[at-12] == "wss")
	r.setStatus(status)
	r.URL = urlOf(unquoted(fields[at]))
	if at+4 < len(fields) {
		_, group, _ := strings.Cut(fields[at+4], "targetgroup/")
		r.Upstream, _, _ = strings.Cut(group, "/")
	}
	r.setPod(fields[at-8])
	r.setPodDuration(fields[at-6], time.Second, datafile.Point)
	r.Duration, err = albDuration(fields[at-7 : at-4])
	end, timeErr := clock.Parse(fields[at-11])
	r.Time = end.Add(-time.Duration(max(r.Duration, 0) * float64(time.Second)))
	return r, cmp.Or(err, timeErr)
}

func albDuration(steps []string) (total float64, err error) {
	for _, step := range steps {
		x, err := strconv.ParseFloat(step, 64)
		if err != nil || !(x <= column.MaxSeconds/3) {
			return 0, errNotARequest
		}
		if x < 0 {
			return Unknown, nil
		}
		total += x
	}
	return total, nil
}
