package series

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// shape is how a table holds a series. A wide one has a column of values for each part, and a long one names the parts in its labels.
type shape struct {
	column.Set
	timer          column.Timer
	values, labels []int
	// late are the columns that are empty in the first rows, as for a status or a pod that appears only later.
	late []int
	next func() (datafile.Row, bool)
	// fromDashboard says that the file is Grafana's or Prometheus's, whose graphs of traffic are rates.
	fromDashboard, headless bool
	// fault is a doubt about the times, which matters only if the table is a series.
	fault error
}

// Is reports whether the coming lines are a series, and not a log of requests. It leaves them to be read.
func Is(lines *datafile.Lines, options Options) bool { return options.find(lines) != nil }

func (o Options) find(lines *datafile.Lines) *shape {
	sample := lines.Peek(datafile.SampleLines)
	if column.Most(sample, isObject) {
		keyed, rows := datafile.NewKeyed(datafile.JSON, sample)
		s := o.shapeOf(column.Set{Header: keyed.Header, Rows: rows})
		if s != nil {
			s.next, s.fromDashboard = keyedRows(lines, keyed), endsInLabels.MatchString(sample[0].Text)
		}
		return s
	}
	table := datafile.FindTable(lines, func(header []string) bool {
		return len(header) > 1 && column.MayBeHeader(header) && (column.Times.Or(o.TimeColumn).AnyIn(header) ||
			slices.ContainsFunc(header, func(name string) bool { return o.names(name) || slices.Contains(exactNames, datafile.PlainName(name)) }))
	})
	headless := false
	if table == nil {
		if table = datafile.FindTable(lines, func(header []string) bool { return len(header) == 2 }); table == nil {
			return nil
		}
		if headless = column.IsTime(table.Header[0]); headless {
			table.Headless()
		}
	}
	s := o.shapeOf(column.Of(table))
	if s != nil {
		heading := s.Header[s.timer.Index]
		s.next, s.headless = table.Next, headless
		s.fromDashboard = strings.EqualFold(heading, "time") && (table.Quoted || heading != "time" || s.Has("series"))
	}
	return s
}

// endsInLabels matches a record that was made of Prometheus's answer.
var endsInLabels = regexp.MustCompile(`["{]\}"\}$`)

func isObject(line datafile.Line) bool {
	return strings.HasPrefix(strings.TrimSpace(line.Text), "{")
}

func keyedRows(lines *datafile.Lines, keyed *datafile.Keyed) func() (datafile.Row, bool) {
	return func() (row datafile.Row, ok bool) {
		if row.Line, ok = lines.Next(); ok && row.Fault == nil {
			var valid bool
			if row.Cells, valid = keyed.Cells(row.Line); !valid && row.Unended {
				row.Fault = datafile.ErrCutOff
			} else if !valid {
				row.Fault = errNotJSON
			}
		}
		return row, ok
	}
}

// shapeOf is nil for a table that is no series.
func (o Options) shapeOf(set column.Set) *shape {
	s := &shape{Set: set}
	times, err := set.PickTimes(o.TimeColumn)
	for i := 0; !times.Found() && i < min(len(set.Header), 2); i++ {
		if first := (column.Match{Index: i}); set.Separator != 0 && meaningOf(set.Header[i]).role < worded && set.HoldsTimes(first) > 0 {
			times = first
		}
	}
	if !times.Found() {
		return nil
	}
	for i, heading := range set.Header {
		one, values := []string{heading}, set.Values(i)
		switch {
		case i == times.Index:
		case len(values) == 0 && !o.names(heading):
			if heading != "" && !column.Statuses.AnyIn(one) && !column.Times.AnyIn(one) {
				s.late = append(s.late, i)
			}
		case o.names(heading) && o.chosen() != All, meaningOf(heading).role == exact:
			s.values = append(s.values, i)
		case column.Times.AnyIn(one) && set.HoldsTimes(column.Match{Index: i}) > 0, meaningOf(heading).role == opaque && heading != "value" && set.HoldsDates(i):
		case column.Most(values, isQuantity) && !column.Statuses.AnyIn(one) && heading != "":
			s.values = append(s.values, i)
		default:
			s.labels = append(s.labels, i)
		}
	}
	clock := o.Clock
	clock.Decimal = cmp.Or(clock.Decimal, set.Decimal(append([]int{times.Index}, s.values...)...))
	if clock.Decimal == "" && slices.ContainsFunc(s.values, func(i int) bool {
		return set.PointIn(i) && (set.Separator == ',' || meaningOf(set.Header[i]).measure != perRow)
	}) {
		clock.Decimal = datafile.Point
	}
	s.timer, s.fault = set.Timer(times, &clock)
	if s.fault = cmp.Or(err, s.fault); !s.beginsLate() && (len(s.values) == 0 || o.chosen() == "" && !s.isSeries()) {
		return nil
	}
	return s
}

// beginsLate tells a series of which only the times have begun from a list of arrivals: by a column's name, or by a long and even beat.
func (s *shape) beginsLate() bool {
	best := unrelated
	for _, i := range s.late {
		best = max(best, meaningOf(s.Header[i]).role)
	}
	if len(s.values)+len(s.labels) > 0 || best < opaque {
		return false
	}
	_, even := s.Spacing(s.timer)
	return best >= legend || even && s.rowsDiffer() && len(s.Rows) > datafile.SampleLines/2
}

func isQuantity(text string) bool {
	number, unit := column.CutUnit(text)
	_, err := cmp.Or(datafile.DecimalOf(number), datafile.Point).Number(number)
	return err == nil && len(unit) < 20
}

// ofOneRequest is in the name of a figure that a log has for each request.
var ofOneRequest = regexp.MustCompile(`byte|size|token|length`)

// isSeries wants more evidence the more a table has of what a log has.
func (s *shape) isSeries() bool {
	best, plainly := unrelated, false
	var perRequest bool
	for _, i := range s.values {
		m, plain := meaningOf(s.Header[i]), datafile.PlainName(s.Header[i])
		values := s.Values(i)
		if first := slices.IndexFunc(values, isQuantity); first >= 0 && m.role == opaque {
			_, unit := column.CutUnit(values[first])
			m.role = unitOf(unit).role
		}
		if m.role < legend && (m.role == latency || ofOneRequest.MatchString(plain) || column.Durations.AnyIn(s.Header[i:i+1])) {
			perRequest = true
		}
		allOnes := len(values) > 0 && !slices.ContainsFunc(values, func(text string) bool { return text != "1" })
		// Traefik numbers its requests in RequestCount.
		if allOnes && len(s.values)+len(s.labels) > 1 || plain == "requestcount" && s.Has("downstreamstatus") {
			continue
		}
		best, plainly = max(best, m.role), plainly || m.role == exact && !slices.Contains(totals, plain)
	}
	perRequest = perRequest || column.Durations.AnyIn(s.named(s.labels))
	ofRequests := column.URLs.AnyIn(s.named(s.labels)) || column.Statuses.AnyIn(s.named(s.labels))
	if plainly && !perRequest && !ofRequests {
		return true
	}
	if _, even := s.Spacing(s.timer); !even && (!s.Has("series", "value") || len(s.values) != 1) || !s.rowsDiffer() {
		return false
	}
	return best >= legend || best == opaque && !perRequest && (!ofRequests || s.Has("value"))
}

func (s *shape) named(columns []int) (header []string) {
	for _, i := range columns {
		header = append(header, s.Header[i])
	}
	return header
}

// rowsDiffer reports whether nearly every row has its own time and labels, leaving aside a label that is new in most rows, as an id is.
func (s *shape) rowsDiffer() bool {
	distinct := func(columns ...int) int {
		seen := map[string]bool{}
		for _, row := range s.Rows {
			seen[joined(row, columns)] = true
		}
		return len(seen)
	}
	key := slices.DeleteFunc(slices.Clone(s.labels), func(i int) bool { return 2*distinct(i) > len(s.Rows)+1 })
	if key = append(key, s.timer.Index); s.timer.Date != datafile.NoColumn {
		key = append(key, s.timer.Date)
	}
	return 10*distinct(key...) >= 8*len(s.Rows)
}

func joined(cells []string, columns []int) string {
	if len(columns) == 1 {
		return cells[columns[0]]
	}
	var parts []string
	for _, i := range columns {
		parts = append(parts, cells[i])
	}
	return strings.Join(parts, " ")
}
