package series

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// All as the name of the column of counts or rates adds up every column of numbers.
const All = "all"

// Options settle what a file leaves open. The zero value suits most.
type Options struct {
	Clock      datafile.Clock
	TimeColumn string
	// CountColumn names a column of requests in each interval, and RateColumn one of requests a second. Either may be a list with commas.
	CountColumn, RateColumn string
	// TotalColumn names a column of all requests so far. RateUnit is the time that a rate is for, if not a second.
	TotalColumn string
	RateUnit    time.Duration
	// DurationColumn names a column of mean response times, and DurationUnit is that of its bare numbers.
	DurationColumn string
	DurationUnit   time.Duration
}

func (o Options) chosen() string { return cmp.Or(o.RateColumn, o.CountColumn, o.TotalColumn) }

// names reports whether the user chose a column, or a label's value, of this name.
func (o Options) names(name string) bool {
	is := func(chosen string) bool {
		return chosen != "" && datafile.PlainName(chosen) == datafile.PlainName(name)
	}
	return is(o.chosen()) || slices.ContainsFunc(strings.Split(o.chosen(), ","), is)
}

const (
	// maxValues allows two columns with a row a second for a month.
	maxValues = 2 * 32 * 24 * 3600
	// maxTracks allows a row for each status of each of a thousand pods.
	maxTracks = 20_000
	// MaxLength is the longest series. A stray date would otherwise take all memory.
	MaxLength = 366 * datafile.Day
)

// ErrNotSeries is in the chain of the error for a file that has no count or rate for each time.
var ErrNotSeries = errors.New("it is no rate series, with a time and a count or a rate in each row")

var errNotJSON = errors.New("it is not valid JSON")

// track is the values of one column, in the rows that have the same labels.
type track struct {
	heading, label string
	samples        []sample
	unit           cellUnit
	// fault is the first value that is no number, and doubt the first that is one only as a count, such as 1,200.
	fault, doubt      error
	fractions, doubts int
	// late says that the column was empty in the first rows, so it may hold no numbers at all.
	late bool
}

type sample struct {
	at    time.Time
	value float64
}

func (t *track) name() string {
	if t.label != "" && meaningOf(t.heading).role == opaque && meaningOf(t.label).role != unrelated {
		return t.label
	}
	return strings.TrimSpace(t.label + " " + t.heading)
}

// Read reads a table or JSON that [Is] a series. Its rows may come in any order.
func Read(file *datafile.File, options Options) (*Series, error) {
	s, err := read(file.Lines, options)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file.Name, err)
	}
	s.Name = file.Name
	return s, nil
}

// reader builds a series from a shape.
type reader struct {
	Options
	*shape
	series Series
	// blanks counts the rows with no value.
	blanks int
}

func (r *reader) warn(format string, args ...any) {
	r.series.Warnings = append(r.series.Warnings, fmt.Sprintf(format, args...))
}

func read(lines *datafile.Lines, options Options) (*Series, error) {
	r := &reader{Options: options, shape: options.find(lines)}
	if r.shape == nil {
		return nil, ErrNotSeries
	}
	if r.fault != nil {
		return nil, r.fault
	}
	tracks, err := r.tracks()
	if err = cmp.Or(lines.Err(), err); err != nil {
		return nil, err
	}
	if err := r.addRequests(tracks); err != nil {
		return nil, err
	}
	if err := r.addLatency(tracks); err != nil {
		return nil, err
	}
	r.addPods(tracks)
	return &r.series, nil
}

func (r *reader) tracks() (all []*track, err error) {
	byLabel, values, columns := map[string][]*track{}, 0, slices.Sorted(slices.Values(slices.Concat(r.values, r.late)))
	for row, ok := r.next(); ok; row, ok = r.next() {
		if errors.Is(row.Fault, datafile.ErrCutOff) {
			r.warn("line %d is cut off, and is left out", row.Number)
			continue
		} else if row.Fault != nil {
			return nil, fmt.Errorf("line %d: %w", row.Number, row.Fault)
		}
		if !slices.ContainsFunc(columns, func(i int) bool { return !isBlank(row.Cells[i]) }) {
			r.blanks++
			continue
		}
		at, err := r.timer.Time(row.Cells)
		if err != nil && slices.ContainsFunc(row.Cells, isSummary) {
			continue
		} else if err != nil {
			return nil, fmt.Errorf("line %d: the time: %w", row.Number, err)
		}
		label := joined(row.Cells, r.labels)
		if byLabel[label] == nil {
			label = strings.Clone(label)
			for _, i := range columns {
				byLabel[label] = append(byLabel[label], &track{heading: r.Header[i], label: label, unit: unitOf(""), late: slices.Contains(r.late, i)})
			}
			all = append(all, byLabel[label]...)
		}
		for i, t := range byLabel[label] {
			t.add(at, row.Cells[columns[i]], row.Number, r.timer.Clock.Decimal)
		}
		if values += len(columns); values > maxValues || len(all) > maxTracks {
			return nil, fmt.Errorf("it has over %d values or %d series: cut it, or sum it by the minute", maxValues, maxTracks)
		}
	}
	if all = keep(all, func(t *track) bool { return !t.late || len(t.samples) > 0 }); len(all) == 0 && r.blanks > 0 {
		return nil, fmt.Errorf("no row has a number under %q: export it again, for a time with traffic, or keep only the times if each row is a request",
			column.Excerpt(strings.Join(r.named(columns), ", ")))
	}
	return all, nil
}

func isBlank(cell string) bool { return column.IsAbsent(cell) && cell != "-1" }

func isSummary(cell string) bool {
	return slices.Contains([]string{"total", "totals", "grandtotal", "sum", "average", "mean"}, datafile.PlainName(cell))
}

func (t *track) add(at time.Time, cell string, line int, mark datafile.Decimal) {
	if isBlank(cell) || t.fault != nil {
		return
	}
	number, suffix := column.CutUnit(cell)
	unit := unitOf(suffix)
	x, err := mark.Number(number)
	if column.IsAmbiguous(err) {
		t.doubt = cmp.Or(t.doubt, fmt.Errorf("line %d: %w", line, err))
		x, err = mark.Count(number)
		t.doubts++
	}
	if err == nil && (len(t.samples) == 0 || t.unit.role == opaque && unit.role != unrelated) {
		t.unit = unit
	}
	switch {
	case err != nil || unit.role == unrelated || unit.role != opaque && (unit.role != t.unit.role || unit.measure != t.unit.measure):
		t.fault = fmt.Errorf("line %d: the count or rate: %.40q is not a number such as 20 or 20 req/s", line, cell)
	case x < 0:
		t.fault = fmt.Errorf("line %d: the count or rate is %g: give a number of at least 0", line, x)
	default:
		if x *= unit.scale; x != float64(int64(x)) && unit.scale == 1 {
			t.fractions++
		}
		t.samples = append(t.samples, sample{at, x})
	}
}

// Keep leaves the points that start from one time up to another, and checks that they can be analysed. A zero time is no limit.
func (s *Series) Keep(since, until time.Time) error {
	from, to := s.Start(), s.End()
	s.Points = slices.DeleteFunc(s.Points, func(p Point) bool { return p.Start.Before(since) || !until.IsZero() && !p.Start.Before(until) })
	switch {
	case len(s.Points) == 0:
		return fmt.Errorf("it runs from %s to %s, outside --since and --until: widen them (a time without a zone is UTC)",
			from.Format(time.RFC3339), to.Format(time.RFC3339))
	case s.End().Sub(s.Start()) > MaxLength:
		return fmt.Errorf("it runs from %s to %s, and the most is a year: check its times, or give --since and --until",
			s.Start().Format(time.DateOnly), s.End().Format(time.DateOnly))
	case s.Requests() == 0:
		return errors.New("it has no requests")
	}
	return nil
}

// Join makes one series of the files of different periods. Where they overlap, they must agree.
func Join(parts []*Series) (*Series, error) {
	slices.SortStableFunc(parts, func(a, b *Series) int { return a.Start().Compare(b.Start()) })
	whole := parts[0]
	for _, part := range parts[1:] {
		end := whole.End()
		for _, p := range part.Points {
			if !p.Start.Before(end) {
				whole.Points = append(whole.Points, p)
			} else if i, same := whole.find(p.Start); !same || whole.Points[i].Rate != p.Rate && i < len(whole.Points)-1 {
				return nil, fmt.Errorf("%s and %s differ at %s: give files of different periods, or one file with a column for each part of the traffic",
					whole.Name, part.Name, p.Start.Format(time.RFC3339))
			}
		}
		whole.Name, whole.Warnings = whole.Name+", "+part.Name, append(whole.Warnings, part.Warnings...)
	}
	return whole, nil
}

func (s *Series) find(start time.Time) (int, bool) {
	return slices.BinarySearchFunc(s.Points, start, func(p Point, t time.Time) int { return p.Start.Compare(t) })
}
