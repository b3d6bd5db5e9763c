// Package accesslog reads requests from the logs of web servers and proxies, and from tables with named columns.
//
// It tells each file's format from its first lines, and holds no more than those in memory.
package accesslog

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// Unknown is the Duration, PodDuration or Bytes of a request whose line does not give it.
const Unknown = column.Unknown

// Request is one line of a log. Its strings share memory with the lines around it: clone what you keep.
type Request struct {
	// Time is zero only under [Options.Untimed].
	Time time.Time
	// Duration is in seconds. Bytes is the size of the reply.
	Duration, Bytes float64
	URL             string
	// Upstream is the service that a shared proxy passed the request to.
	Upstream string
	// Pod is the name or address of the server that answered, which after retries is the last one tried.
	Pod string
	// PodDuration is that server's own share of Duration, in seconds.
	PodDuration float64
	// AtEnd says that Time is when the reply ended, as nginx logs it. Other servers log the start, or don't say.
	AtEnd bool
	// Failed marks a request that was refused, abandoned or answered with a server error.
	Failed bool
	// Stream marks a WebSocket or the like, whose duration is that of a connection.
	Stream bool
	// Weight is the number of requests that a sampled line stands for, or 0. [Read] visits it that often.
	Weight float64
}

// blank is a request of which nothing is known yet.
func blank() Request { return Request{Duration: Unknown, PodDuration: Unknown, Bytes: Unknown} }

// None as a column's name leaves that column unread.
const None = column.Unread

// Options say what a file leaves open. The zero value detects all that can be.
type Options struct {
	// The columns have names in a table or JSON. After a common or combined line, DurationColumn is a key or a position from 1.
	TimeColumn, DurationColumn, SizeColumn, URLColumn string
	// WeightColumn says how many requests a sampled row stands for.
	WeightColumn           string
	TimeUnit, DurationUnit time.Duration
	DateOrder              datafile.DateOrder
	Decimal                datafile.Decimal
	// Format is the nginx or Apache format string that wrote the lines.
	Format string
	// Pattern keeps the lines that it matches. Its named groups, if it has any, are their columns.
	Pattern *regexp.Regexp
	// Where keeps the rows that meet all the conditions.
	Where []Condition
	// Upstream, if set, is the only service whose requests the caller wants.
	Upstream string
	// Untimed accepts a table with no times.
	Untimed bool
}

// maxShown is how many skipped lines are kept as examples.
const maxShown = 5

// Source says how a file was read.
type Source struct {
	Name   string `json:"name"`
	Format string `json:"format"`
	// Fields says where the figures came from, where the format alone does not.
	Fields   []string `json:"fields,omitempty"`
	Requests int64    `json:"requests"`
	Skipped  int64    `json:"skipped"`
	// LeftOut counts the sound lines that are not the service's requests, such as a cache's hits.
	LeftOut int64 `json:"-"`
	// Examples are the first skipped lines, and the first that was too long.
	Examples []SkippedLine `json:"examples,omitempty"`
	// Warnings are doubts about the reading that the user should settle.
	Warnings []string `json:"warnings,omitempty"`
	// ServiceTimes says that the durations are named as free of waiting.
	ServiceTimes bool `json:"-"`
	// Unused are the flags whose options had no effect on this file.
	Unused []string `json:"-"`
}

// SkippedLine is a line that is not a request.
type SkippedLine struct {
	Line   int    `json:"line"`
	Reason string `json:"reason"`
	// Text is the start of the line, with only printable characters.
	Text string `json:"text"`
}

// ErrSeries is in the chain of the error for a table of counts.
var ErrSeries = errors.New("it holds a count for each interval")

// reader reads a file's next line as a request, or reports false at its end. A line's fault is in its Fault.
type reader func(*Request, *datafile.Line) bool

// Read calls visit for each request, and stops at its first error. Lines that are not requests are counted.
// A value that could be read in two ways is an error, as is a file with lines but no request.
func Read(file *datafile.File, options Options, visit func(Request) error) (Source, error) {
	source := Source{Name: file.Name}
	if err := source.read(file.Lines, options, visit); err != nil {
		return source, fmt.Errorf("%s: %w", file.Name, err)
	}
	return source, nil
}

func (s *Source) read(lines *datafile.Lines, options Options, visit func(Request) error) error {
	r := &reading{Options: options, source: s, clock: &datafile.Clock{Order: options.DateOrder, Unit: options.TimeUnit}}
	next, err := r.detect(lines)
	if err != nil {
		return err
	}
	var request Request
	var line datafile.Line
	for next(&request, &line) {
		if line.Fault != nil {
			if errors.Is(line.Fault, errLeftOut) {
				s.LeftOut++
				continue
			}
			if column.IsAmbiguous(line.Fault) {
				return fmt.Errorf("line %d: %w", line.Number, line.Fault)
			}
			s.skip(line)
			continue
		}
		r.observe(&request)
		if err := r.repeat(&request, visit); err != nil {
			return err
		}
	}
	if err := lines.Err(); err != nil {
		return fmt.Errorf("reading stopped after %d requests: %w", s.Requests, err)
	}
	if s.Requests == 0 && s.LeftOut > 0 && len(s.Examples) == 0 {
		return fmt.Errorf("all %d lines are left out: see --where and --pattern. %s", s.LeftOut, strings.Join(s.Warnings, ". "))
	}
	if s.Requests == 0 && s.Skipped > 0 {
		first := s.Examples[0]
		return fmt.Errorf("it looks like %s, but no line is a request. Line %d: %s. For another layout, give --pattern or --jq", s.Format, first.Line, first.Reason)
	}
	return r.conclude()
}

func (s *Source) skip(line datafile.Line) {
	s.Skipped++
	tooLong := func(e SkippedLine) bool { return e.Reason == datafile.ErrTooLong.Error() }
	if len(s.Examples) < maxShown || errors.Is(line.Fault, datafile.ErrTooLong) && !slices.ContainsFunc(s.Examples, tooLong) {
		s.Examples = append(s.Examples, SkippedLine{Line: line.Number, Reason: line.Fault.Error(), Text: Excerpt(line.Text)})
	}
}

// Excerpt copies the start of a log's text, without the characters that would steer a terminal.
func Excerpt(text string) string { return column.Excerpt(text) }
