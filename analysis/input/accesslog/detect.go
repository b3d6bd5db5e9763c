package accesslog

import (
	"errors"
	"fmt"
	"strings"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
	"github.com/serverfarm-operator/serverfarm/analysis/input/series"
)

// maxPreamble is how many lines may come before the first request, such as those of a server's start.
const maxPreamble = 50_000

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
	return []format{
		envoyFormat(), commonFormat(), haproxyFormat(), albFormat(),
		keyedFormat("JSON Lines", datafile.JSON), keyedFormat("logfmt", datafile.Logfmt), arrivalsFormat(),
	}, nil
}

func (r *reading) detect(lines *datafile.Lines) (reader, error) {
	formats, err := r.formats()
	if err != nil {
		return nil, err
	}
	if r.Format == "" && series.Is(lines, series.Options{Clock: *r.clock, TimeColumn: r.TimeColumn}) {
		return nil, fmt.Errorf("%w: give a log with a request a line, or give it alone to fit, report, plan or replay", ErrSeries)
	}
	lines = withoutRuntime(lines)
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
		if s.Skipped == 0 && r.Format == "" && (2*b.understood <= len(sample) || b.bare) {
			if table := datafile.FindTable(lines, r.isHeader); table != nil && (len(b.requests) == 0 || r.isTimed(table)) {
				return tableReader(table, r)
			}
		}
		if len(b.requests) > 0 && (!b.bare || 2*len(b.requests) > len(sample)) {
			parse, err := b.learn(b.requests, r)
			return lineReader(lines, parse), err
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
		return nil, r.unknownFormat(r.source.Examples[0])
	}
	r.source.Format = "empty"
	return lineReader(lines, nil), nil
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
		if len(own) > len(best.requests) {
			best.format, best.requests = f, own
		}
		if 2*len(best.requests) > len(whole) {
			break
		}
	}
	return best
}

func (r *reading) unknownFormat(first SkippedLine) error {
	switch {
	case first.Reason == datafile.ErrTooLong.Error():
		return fmt.Errorf("line %d is over %d KiB, and no other is a request: give a log with a request a line", first.Line, datafile.MaxLine>>10)
	case r.Format != "":
		return fmt.Errorf("no line fits --log-format: give the whole string from the server's configuration. Line %d is %q", first.Line, first.Text)
	case r.TimeColumn != "":
		return fmt.Errorf("it has no column %q: give --time-column a name from its header. Line %d is %q", r.TimeColumn, first.Line, first.Text)
	}
	return fmt.Errorf("its format is unknown. Line %d is %q. Give --log-format the server's nginx or Apache format string, "+
		"or --time-column the name of a table's times", first.Line, first.Text)
}

func lineReader(lines *datafile.Lines, parse parser) reader {
	return func() (request Request, line datafile.Line, ok bool) {
		if line, ok = lines.Next(); !ok || line.Fault != nil {
			return request, line, ok
		}
		if request, line.Fault = parse(line); line.Unended && errors.Is(line.Fault, errNotARequest) {
			line.Fault = datafile.ErrCutOff
		}
		if request.Upstream == "" {
			request.Upstream = composeService(line.Text)
		}
		return request, line, true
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
