package accesslog

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
	"github.com/serverfarm-operator/serverfarm/analysis/input/series"
)

// maxPreamble is how many lines may come before the first request, such as those of a server's start.
const maxPreamble = 50_000

const jsonLines = "JSON Lines"

// parser reads one line.
type parser func(datafile.Line) (Request, error)

// format is a kind of log that has a request on each line, and no header.
type format struct {
	// matches needs no knowledge of the file.
	matches func(text string) bool
	// narrow, if set, keeps the matching lines that are requests.
	narrow func(matching []datafile.Line, options Options) []datafile.Line
	// learn gets lines that match, and names the format in the source.
	learn func(sample []datafile.Line, r *reading) (parser, error)
	// bare marks the format of lines with nothing but a time, which a table may also have.
	bare bool
}

// formats are in order of precedence, for lines that match two.
func (o Options) formats() ([]format, error) {
	if o.Format != "" {
		custom, err := customFormat(o.Format)
		return []format{custom}, err
	}
	if hasGroups(o.Pattern) {
		return []format{patternFormat(o.Pattern)}, nil
	}
	return []format{
		envoyFormat(), commonFormat(), haproxyFormat(), albFormat(),
		keyedFormat(jsonLines, datafile.JSON), keyedFormat("logfmt", datafile.Logfmt), arrivalsFormat(),
	}, nil
}

// hasLayout reports whether the user has said how the lines are laid out.
func (o Options) hasLayout() bool { return o.Format != "" || hasGroups(o.Pattern) }

// NeedsLog reports whether the options are for a log of requests, so that the file can't be meant as a series.
func (o Options) NeedsLog() bool {
	return o.Format != "" || o.Pattern != nil || len(o.Where) > 0 || o.WeightColumn != ""
}

// matching applies a pattern with no groups, and takes off the prefixes unless a pattern with groups is written for them.
func (r *reading) matching(lines *datafile.Lines) *datafile.Lines {
	if r.Pattern == nil {
		return withoutRuntime(lines)
	}
	matches := func(line datafile.Line) bool { return r.Pattern.MatchString(line.Text) }
	if hasGroups(r.Pattern) {
		sample := lines.Peek(datafile.SampleLines)
		if slices.ContainsFunc(sample, matches) && !slices.ContainsFunc(withoutRuntime(datafile.LinesOf(sample)).Peek(len(sample)), matches) {
			return lines
		}
		return withoutRuntime(lines)
	}
	return withoutRuntime(lines.Through(func(line *datafile.Line) bool {
		ok := lines.Scan(line)
		for ; ok && line.Fault == nil && !matches(*line); ok = lines.Scan(line) {
			r.source.LeftOut++
		}
		return ok
	}))
}

func (r *reading) detect(lines *datafile.Lines) (reader, error) {
	formats, err := r.formats()
	if err != nil {
		return nil, err
	}
	if !r.NeedsLog() && series.Is(lines, series.Options{Clock: *r.clock, TimeColumn: r.TimeColumn}) {
		return nil, fmt.Errorf("%w: give a log with a request a line, or give it alone to fit, report, plan or replay", ErrSeries)
	}
	lines = r.matching(lines)
	var first []datafile.Line
	for s := r.source; s.Skipped < maxPreamble; {
		sample := lines.Peek(datafile.SampleLines)
		if len(sample) == 0 {
			break
		}
		if inner := r.collected(lines, formats, maxEnvelopes); inner != nil {
			lines = inner
			continue
		}
		b := r.vote(formats, sample)
		// A header outranks a few rows that look like something else, and a column of bare times.
		if s.Skipped == 0 && !r.hasLayout() && (2*b.understood <= len(sample) || b.bare) {
			if table := datafile.FindTable(lines, r.isHeader); table != nil && (len(b.requests) == 0 || r.isTimed(table)) {
				return tableReader(table, r)
			}
		}
		if len(b.requests) > 0 && (!b.bare || 2*len(b.requests) > len(sample)) {
			parse, err := b.learn(b.requests, r)
			return r.lineReader(lines, parse), err
		}
		if first == nil {
			first = slices.Clone(sample)
		}
		for range sample {
			line, _ := lines.Next()
			if line.Fault == nil {
				line.Fault = errNotARequest
			}
			s.skip(line)
		}
	}
	if r.source.Skipped > 0 && lines.Err() == nil {
		return nil, r.unknownFormat(r.source.Examples[0], first)
	}
	r.source.Format = "empty"
	return r.lineReader(lines, nil), nil
}

var errNotARequest = errors.New("it is not a request in this file's format")

// ballot is the format in which most of a sample's requests are.
type ballot struct {
	format
	requests []datafile.Line
	// understood counts the lines in some format, a server's other messages included.
	understood int
}

func (o Options) vote(formats []format, sample []datafile.Line) (best ballot) {
	var whole []datafile.Line
	for _, line := range sample {
		if line.Fault == nil && (!line.Unended || len(whole) == 0) {
			whole = append(whole, line)
		}
	}
	for _, f := range formats {
		var own []datafile.Line
		for _, line := range whole {
			if f.matches(line.Text) {
				own = append(own, line)
			}
		}
		if best.understood = max(best.understood, len(own)); f.narrow != nil {
			own = f.narrow(own, o)
		}
		if next := (ballot{f, own, best.understood}); o.beats(next, best) {
			best = next
		}
		if 3*len(best.requests) > 2*len(whole) {
			break
		}
	}
	return best
}

// beats goes by the number of lines. Where two layers each log the requests in their own format, it takes the one that times them.
func (o Options) beats(a, b ballot) bool {
	if len(a.requests) > 0 && len(b.requests) > 0 && a.requests[0] != b.requests[0] &&
		2*len(a.requests) > len(b.requests) && 2*len(b.requests) > len(a.requests) {
		if timed := o.timesRequests(a); timed != o.timesRequests(b) {
			return timed
		}
	}
	return len(a.requests) > len(b.requests)
}

func (o Options) timesRequests(b ballot) bool {
	parse, err := b.learn(b.requests, &reading{Options: o, source: new(Source), clock: &datafile.Clock{Order: o.DateOrder, Unit: o.TimeUnit}})
	if err != nil {
		return strings.Contains(err.Error(), "--duration-unit")
	}
	request, err := parse(b.requests[0])
	return err == nil && request.Duration != Unknown
}

// usualPattern is offered for lines that name a request in the usual way.
var usualPattern = regexp.MustCompile(`[A-Z]{3,7} (?P<url>/\S*)[^/]*?(?:/[\d.]+"?)? (?P<status>[1-5]\d\d)\b(?:.*?(?P<duration>[\d.]+ ?[mµun]?s)\b)?`)

func (r *reading) unknownFormat(first SkippedLine, sample []datafile.Line) error {
	switch {
	case first.Reason == datafile.ErrTooLong.Error():
		return fmt.Errorf("line %d is over %d KiB, and no other is a request: give a log with a request a line", first.Line, datafile.MaxLine>>10)
	case r.Format != "":
		return fmt.Errorf("no line fits --log-format: give the whole string from the server's configuration. Line %d is %q", first.Line, first.Text)
	case hasGroups(r.Pattern):
		return fmt.Errorf("no line fits --pattern. Line %d is %q", first.Line, first.Text)
	case len(sample) == 1 && strings.HasPrefix(first.Text, "{") && !json.Valid([]byte(sample[0].Text)):
		return fmt.Errorf("it is not valid JSON, which has no NaN, comments or last commas: export it again. It starts with %q", first.Text)
	case strings.HasPrefix(first.Text, "{"), strings.HasPrefix(first.Text, "[["):
		return fmt.Errorf("its JSON has no records that are known for requests or counts: give --jq a program that makes them, "+
			"such as '.rows[] | {time: .t, count: .n}', or --pattern or --log-format for lines of text inside it. Record %d is %q", first.Line, first.Text)
	case slices.ContainsFunc(sample, func(line datafile.Line) bool { return usualPattern.MatchString(line.Text) }):
		return fmt.Errorf("its format is unknown. Give --pattern '%s', or give --log-format the server's nginx or Apache format string", usualPattern)
	case r.TimeColumn != "":
		return fmt.Errorf("it has no column %q: give --time-column a name from its header. Line %d is %q", r.TimeColumn, first.Line, first.Text)
	}
	return fmt.Errorf("its format is unknown. Line %d is %q. Give --pattern a regular expression with named groups, such as "+
		`'(?P<time>\S+) (?P<url>/\S*) (?P<duration_ms>\d+)', or --log-format the server's nginx or Apache format string. `+
		"A table needs a header, with a usual name for its times or --time-column", first.Line, first.Text)
}

func (r *reading) lineReader(lines *datafile.Lines, parse parser) reader {
	return func(request *Request, line *datafile.Line) (ok bool) {
		if ok = lines.Scan(line); !ok || line.Fault != nil {
			return ok
		}
		if *request, line.Fault = parse(*line); line.Unended && errors.Is(line.Fault, errNotARequest) {
			line.Fault = datafile.ErrCutOff
		}
		if line.Container != "" && line.Fault == nil && r.Upstream == "" {
			line.Fault = r.wrote(line.Container, request)
		}
		if request.Upstream == "" {
			request.Upstream = composeService(line.Text)
		}
		return true
	}
}

func arrivalsFormat() format {
	return format{matches: column.IsTime, bare: true, learn: func(sample []datafile.Line, r *reading) (parser, error) {
		r.source.Format, r.clock.Decimal, r.used = "a list of arrival times", r.Decimal, []string{"time-unit"}
		var times []string
		for _, line := range sample {
			times = append(times, line.Text)
		}
		// Two whole numbers with a comma between them may as well be two columns.
		if last := times[len(times)-1]; r.Decimal == "" && datafile.DecimalOf(last) == datafile.Comma {
			return nil, fmt.Errorf("lines such as %q may be one time or two columns: give --decimal comma, or add a header", last)
		}
		return func(line datafile.Line) (request Request, err error) {
			request = blank()
			request.Time, err = r.clock.Parse(strings.Trim(line.Text, ` "`))
			return request, err
		}, r.clock.Learn(times)
	}}
}
