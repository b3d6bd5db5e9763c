package accesslog

import (
	"slices"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
)

// server is what a server's documentation says of the columns that it writes.
type server struct {
	// marks are sets of plain names, each with spaces between them. A file that has all of any set is this server's.
	marks []string
	// durations are the names of its durations, which are in unit.
	durations string
	unit      time.Duration
	// Another server may use the same names with another unit, so a file must also write them as this one does.
	numbers numbers
	// atEnd says that the time of a line is that of the reply's end.
	atEnd bool
}

type numbers int

const (
	eitherWay numbers = iota
	wholeNumbers
	// fractions need not be in every line, since a writer of JSON may drop the point from a round number.
	fractions
)

func hasPoint(text string) bool { return strings.ContainsAny(text, ".,") }

var servers = map[string]server{
	"Traefik": {marks: []string{"startutc", "startlocal", "downstreamstatus"}, durations: "duration originduration", unit: time.Nanosecond},
	"Caddy":   {marks: []string{"ts bytesread", "ts requestremoteip"}, durations: "duration", unit: time.Second, atEnd: true},
	"Envoy": {
		marks:     []string{"responseflags", "upstreamcluster", "starttime responsecode", "upstreamservicetime"},
		durations: "duration upstreamservicetime", unit: time.Millisecond, numbers: wholeNumbers,
	},
	"nginx": {
		marks:     []string{"requesttime", "upstreamresponsetime", "urt"},
		durations: "requesttime upstreamresponsetime urt rt", unit: time.Second, numbers: fractions, atEnd: true,
	},
	"ALB":        {marks: []string{"targetprocessingtime"}, durations: "targetprocessingtime", unit: time.Second, numbers: fractions, atEnd: true},
	"Kong":       {marks: []string{"latenciesrequest", "latencieskong"}, durations: "latenciesrequest latenciesproxy", unit: time.Millisecond},
	"Cloudflare": {marks: []string{"edgestarttimestamp"}, durations: "originresponsetime", unit: time.Nanosecond},
	"Elastic Common Schema": {
		marks:     []string{"ecsversion", "httpresponsestatuscode eventduration"},
		durations: "eventduration duration", unit: time.Nanosecond, numbers: wholeNumbers,
	},
	"IIS": {marks: []string{"csuristem timetaken", "scstatus timetaken"}, durations: "timetaken", unit: time.Millisecond, numbers: wholeNumbers, atEnd: true},
	"CloudFront and other W3C logs": {
		marks: []string{"csuristem timetaken", "scstatus timetaken"}, durations: "timetaken", unit: time.Second, numbers: fractions, atEnd: true,
	},
	"pino":    {marks: []string{"resstatuscode responsetime"}, durations: "responsetime", unit: time.Millisecond, atEnd: true},
	"Lograge": {marks: []string{"controller action format"}, durations: "duration", unit: time.Millisecond, atEnd: true},
}

// serverOf returns the server that wrote a column of durations. It is the zero one unless the names show one, and only one unit.
func serverOf(set column.Set, duration column.Match) (found server) {
	values := set.Values(duration.Index)
	written := wholeNumbers
	if slices.ContainsFunc(values, hasPoint) {
		written = fractions
	}
	for _, s := range servers {
		if s.numbers != eitherWay && s.numbers != written && len(values) > 0 || !slices.Contains(strings.Fields(s.durations), duration.Name) ||
			!slices.ContainsFunc(s.marks, func(mark string) bool { return set.Has(strings.Fields(mark)...) }) {
			continue
		}
		if found.unit != 0 && found.unit != s.unit {
			return server{}
		}
		found = s
	}
	return found
}
