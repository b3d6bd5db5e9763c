package accesslog

import (
	"regexp"
	"slices"
	"strings"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

func isKeyed(syntax datafile.Syntax, text string) bool {
	return syntax(text, func(string) bool { return false }, func(_, _ string) {})
}

// keyedFormat is one whose lines name their values.
func keyedFormat(name string, syntax datafile.Syntax) format {
	return format{
		matches: func(text string) bool { return isKeyed(syntax, text) },
		narrow:  func(lines []datafile.Line, o Options) []datafile.Line { return o.requestLines(syntax, lines) },
		learn: func(sample []datafile.Line, r *reading) (parser, error) {
			r.source.Format = name
			// The dispatcher writes these only when they have a value.
			keyed, rows := datafile.NewKeyed(syntax, sample, "stream", "server")
			c := columns{reading: r, Set: column.Set{Header: keyed.Header, Rows: rows}}
			if err := c.learn(); err != nil {
				return nil, err
			}
			return c.keyedParser(keyed), nil
		},
	}
}

// patternFormat takes every line that matches for a request.
func patternFormat(pattern *regexp.Regexp) format {
	f := keyedFormat("the given pattern", datafile.Pattern(pattern))
	f.narrow = nil
	return f
}

func hasGroups(pattern *regexp.Regexp) bool {
	return pattern != nil && slices.ContainsFunc(pattern.SubexpNames(), func(name string) bool { return name != "" })
}

var messageNames = slices.Concat(payloads, column.Names{"level"})

// requestLines tells requests from a server's other messages by how many of a request's parts they name.
func (o Options) requestLines(syntax datafile.Syntax, lines []datafile.Line) (requests []datafile.Line) {
	parts, fullest := make([]int, len(lines)), 0
	known := map[string]int{}
	for i, line := range lines {
		var keys []string
		syntax(line.Text, datafile.NotHeaders, func(key, _ string) { keys = append(keys, key) })
		shape := strings.Join(keys, "\n")
		if _, seen := known[shape]; !seen {
			if known[shape] = o.named(keys); known[shape] == 0 && (messageNames.AnyIn(keys) || !column.Times.Or(o.TimeColumn).AnyIn(keys) && !isKeyed(datafile.JSON, line.Text)) {
				known[shape] = -1
			}
			// A span's kind says whether it is a request.
			if isSpan(keys) {
				known[shape] = requestParts
			}
		}
		parts[i], fullest = known[shape], max(fullest, known[shape])
	}
	for i, line := range lines {
		if parts[i] == fullest || 2*parts[i] > fullest {
			requests = append(requests, line)
		}
	}
	return requests
}

func (c *columns) keyedParser(keyed *datafile.Keyed) parser {
	parts := slices.DeleteFunc([]int{c.duration.index, c.end.Index, c.size, c.url, c.status}, func(i int) bool { return i == noColumn })
	keyed.Only(slices.Concat(parts, c.rules.columns(), []int{c.start.Date, c.start.Index, c.upstream, c.stream, c.pod, c.podDuration.index, c.weight, c.outcome})...)
	spans := isSpan(c.Header)
	envoy := c.Has("responseflags") && c.url != noColumn
	return func(line datafile.Line) (Request, error) {
		cells, ok := keyed.Cells(line)
		present := 0
		for _, i := range parts {
			if cells[i] != "" {
				present++
			}
		}
		switch {
		case ok && !c.rules.keep(cells):
			return Request{}, errLeftOut
		case !ok || 2*present < len(parts) && !spans:
			return Request{}, errNotARequest
		// Only a line with no closing mark can be cut off unseen.
		case line.Unended && present < len(parts) && !strings.HasSuffix(line.Text, "}"):
			return Request{}, datafile.ErrCutOff
		case envoy && column.IsAbsent(cells[c.url]):
			return Request{}, errNotHTTP
		}
		return c.request(cells)
	}
}
