package accesslog

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// columns learns a layout from the names and a sample of a table, or of lines with keys.
type columns struct {
	*reading
	column.Set
	layout
}

// requestParts are a request's duration, size, URL and status.
const requestParts = 4

// named is how many of a request's parts the names would give.
func (o Options) named(header []string) (parts int) {
	// "time" and "service" are durations only by their values.
	durations := column.Durations[:len(column.Durations)-2]
	for _, names := range []column.Names{durations.Or(o.DurationColumn), column.Sizes.Or(o.SizeColumn), column.URLs.Or(o.URLColumn), column.Statuses} {
		if names.AnyIn(header) {
			parts++
		}
	}
	return parts
}

func (o Options) isHeader(header []string) bool {
	return column.MayBeHeader(header) &&
		(column.Times.Or(o.TimeColumn).AnyIn(header) || o.named(header) >= 2 || o.Untimed && o.named(header) == 1)
}

// isTimed tells a table from a server's messages, one of which has the word "time" in it.
func (o Options) isTimed(table *datafile.Table) bool {
	times, _ := column.Of(table).PickTimes(o.TimeColumn)
	return times.Found()
}

func tableReader(table *datafile.Table, r *reading) (reader, error) {
	c := &columns{reading: r, Set: column.Of(table)}
	switch r.source.Format = "CSV"; {
	case c.Has("csuristem"):
		r.source.Format = "W3C"
	case table.Separator() == '\t':
		r.source.Format = "TSV"
	}
	if err := c.learn(); err != nil {
		return nil, err
	}
	needed := max(c.start.Date, c.start.Index, c.end.Index, c.duration.index, c.size, c.url) + 1
	return func(request *Request, line *datafile.Line) bool {
		row, ok := table.Next()
		switch {
		case !ok || row.Fault != nil:
		case !c.rules.keep(row.Cells):
			row.Fault = errLeftOut
		case row.Written < needed:
			row.Fault = fmt.Errorf("it has %d cells, and the header has %d", row.Written, len(c.Header))
		default:
			*request, row.Fault = c.request(row.Cells)
		}
		*line = row.Line
		return ok
	}, nil
}

func (c *columns) learn() error {
	c.layout, c.used = emptyLayout(), []string{"time-column", "duration-column", "size-column", "url-column", "weight-column", "where"}
	if err := c.learnRules(); err != nil {
		return err
	}
	times, timeErr := c.PickTimes(c.TimeColumn)
	c.start.Match = times
	duration, durationErr := c.Pick(column.Role{Flag: "--duration-column", Chosen: c.DurationColumn, Names: column.Durations, Fits: c.holdsDurations})
	size, sizeErr := c.Pick(column.Role{Flag: "--size-column", Chosen: c.SizeColumn, Names: column.Sizes, Fits: c.holdsReplySizes})
	url, urlErr := c.Pick(column.Role{Flag: "--url-column", Chosen: c.URLColumn, Names: column.URLs})
	if err := cmp.Or(timeErr, durationErr, sizeErr, urlErr); err != nil {
		return err
	}
	if !times.Found() && !c.Untimed {
		return c.noTimes()
	}
	c.size, c.url = size.Index, url.Index
	c.status = c.usual(column.Statuses, func(m column.Match) int {
		return column.Fitting(c.Values(m.Index), func(text string) bool { return isStatus(strings.TrimSuffix(text, ".0")) })
	}).Index
	if c.mark = c.Decimal(times.Index, duration.Index, c.size); c.mark == "" && c.PointIn(duration.Index) {
		c.mark = datafile.Point
	}
	c.mark = cmp.Or(c.Options.Decimal, c.mark)
	if err := c.learnTimes(); err != nil {
		return err
	}
	if err := c.learnDurations(c.whole(duration)); err != nil {
		return err
	}
	if size.Found() {
		c.describeColumn("sizes", c.size, "")
		// There is no fraction of a byte.
		c.wholeSizes = c.Options.Decimal == "" && slices.ContainsFunc(c.Values(c.size), func(text string) bool {
			n, err := c.mark.Count(text)
			return err == nil && n != math.Trunc(n) && datafile.DecimalOf(text) == ""
		})
	}
	c.learnPods()
	if isSpan(c.Header) {
		c.outcome = slices.Index(c.Header, "status.code")
	}
	if err := c.learnWeights(); err != nil {
		return err
	}
	return c.doubtKind()
}

// noTimes offers only the columns that could be times.
func (c *columns) noTimes() error {
	const problem = "no column with a usual name holds times such as 2024-05-01T12:00:00Z: "
	var could []string
	for i, heading := range c.Header {
		values := c.Values(i)
		if column.Most(values, column.IsTime) && slices.IsSortedFunc(values, byLengthAndText) && len(slices.Compact(values)) > 1 {
			could = append(could, heading)
		}
	}
	switch {
	case len(could) > 0:
		return fmt.Errorf(problem+"give --time-column one of %s", Excerpt(strings.Join(could, ", ")))
	case c.source.Format == jsonLines:
		return fmt.Errorf(problem+"give --jq a program that makes records with a time, such as '.rows[] | {time: .t, count: .n}'. Its keys are %s", c.List())
	case c.Separator == 0:
		return errors.New(problem + "give --pattern a group for them, such as '^(?P<time>\\S+) ', or get the log with kubectl logs --timestamps")
	}
	return fmt.Errorf(problem+"export it again with one, or give --time-column. It has %s", c.List())
}

func byLengthAndText(a, b string) int {
	wholeA, _, _ := strings.Cut(a, ".")
	wholeB, _, _ := strings.Cut(b, ".")
	return cmp.Or(len(wholeA)-len(wholeB), cmp.Compare(a, b))
}

// whole checks the likeliest name against the values. Of a request's times its own is the longest, and the others, such as
// that to the first byte, are parts of it.
func (c *columns) whole(named column.Match) column.Match {
	if c.DurationColumn != "" {
		return named
	}
	total, others := totalIn(c.Set)
	if !named.Found() {
		if !total.Found() && len(others) > 0 && !column.Ends.AnyIn(c.Header) {
			c.warn("no column has a usual name for the request's time: if it is one of %s, give that as --duration-column", Excerpt(strings.Join(others, ", ")))
		}
		return total
	}
	for _, other := range append(column.Durations.In(c.Header), total) {
		if other.Found() && !other.Foreign && named.Name != "servicetime" && c.holdsDurations(other) > 0 && c.exceeds(other, named) {
			named = other
		}
	}
	for _, other := range c.WithUnits() {
		if len(slices.Compact(c.Values(other.Index))) > 1 && c.exceeds(other, named) {
			c.warn("%q is longer than %q, which was read: if it is the request's whole time, give it as --duration-column", Excerpt(c.Header[other.Index]), Excerpt(c.Header[named.Index]))
		}
	}
	if strings.Contains(named.Name, "firstbyte") {
		c.warn("%q ends at the first byte, so long replies took more than it says", Excerpt(c.Header[named.Index]))
	}
	return named
}

// totalIn finds a column that is named by its unit alone, or as a total in it. It also lists the others that have a unit.
func totalIn(set column.Set) (total column.Match, others []string) {
	total = column.None
	for _, m := range set.WithUnits() {
		if m.Name == "" || m.Name == "total" {
			total = m
		} else {
			others = append(others, set.Header[m.Index])
		}
	}
	return total, others
}

// exceeds reports whether one column is never below another, and is mostly above it. A clock that only rises doesn't count.
func (c *columns) exceeds(a, b column.Match) bool {
	// Beyond this ratio the two are more likely in different units.
	const mostRatio = 500
	if (a.Unit == 0) != (b.Unit == 0) || len(c.Rows) > 2 && slices.IsSortedFunc(c.Values(a.Index), byLengthAndText) && !slices.IsSortedFunc(c.Values(b.Index), byLengthAndText) {
		return false
	}
	above := 0
	for _, row := range c.Rows {
		x, errX := column.Seconds(row[a.Index], cmp.Or(a.Unit, time.Millisecond), c.mark)
		y, errY := column.Seconds(row[b.Index], cmp.Or(b.Unit, time.Millisecond), c.mark)
		if errX != nil || errY != nil || x < y {
			return false
		} else if x > y && x < mostRatio*y {
			above++
		}
	}
	return 2*above > len(c.Rows)
}

// usual is for a role that no flag sets, and so cannot fail.
func (c *columns) usual(names column.Names, fits func(column.Match) int) column.Match {
	found, _ := c.Pick(column.Role{Names: names, Fits: fits})
	return found
}

func (c *columns) describeColumn(what string, index int, how string) {
	c.describe("%s from %q%s", what, Excerpt(c.Header[index]), how)
}

func (c *columns) holdsDurations(m column.Match) int {
	values := c.Values(m.Index)
	if m.Index == c.start.Index || m.Name == "time" && !column.Most(values, column.IsSmall) && !column.Most(values, endsInUnit) ||
		m.Name == "service" && !column.Most(values, endsInUnit) {
		return 0
	}
	return column.Fitting(values, func(text string) bool {
		_, err := column.Seconds(text, time.Nanosecond, cmp.Or(datafile.DecimalOf(text), datafile.Point))
		return err == nil || column.HasOwnUnit(text) && strings.Contains(text, ",")
	})
}

func endsInUnit(text string) bool { return column.HasOwnUnit(text) && !strings.Contains(text, ":") }

func (c *columns) holdsReplySizes(m column.Match) (n int) {
	path := "." + strings.ToLower(c.Header[m.Index])
	if strings.HasPrefix(path, ".req") || strings.Contains(path, ".request.") || strings.Contains(path, ".req.") {
		return 0
	}
	var written []string
	for _, row := range c.Rows {
		if cell := row[m.Index]; cell == "-" || !column.IsAbsent(cell) {
			written = append(written, cell)
		}
	}
	return column.Fitting(written, func(text string) bool { return text[0] <= '9' })
}

func (c *columns) learnTimes() (err error) {
	if !c.start.Found() {
		return nil
	}
	c.clock.Decimal = c.mark
	if c.start, err = c.Timer(c.start.Match, c.clock); c.start.Date != noColumn {
		c.describeColumn("dates", c.start.Date, "")
	}
	c.describeColumn("times", c.start.Index, "")
	c.used = append(c.used, "time-unit")
	c.atEnd = slices.Contains(column.Ends, c.start.Name) ||
		slices.Contains([]string{"msec", "timelocal", "timeiso8601", datafile.PlainName(datafile.StampKey)}, c.start.Name)
	return err
}

func (c *columns) learnDurations(found column.Match) error {
	values, known := c.Values(found.Index), serverOf(c.Set, found)
	c.atEnd = c.atEnd || known.atEnd && !slices.Contains(column.Starts, c.start.Name)
	unit, ownUnits := cmp.Or(c.DurationUnit, found.Unit, known.unit), column.Most(values, column.HasOwnUnit)
	if ownUnits && c.DurationUnit == 0 {
		unit = 0
	}
	if c.learnEnds(found, unit != 0 || ownUnits) || !found.Found() {
		return nil
	}
	if unit == 0 && !ownUnits && len(values) > 0 {
		heading := Excerpt(c.Header[found.Index])
		if !column.Most(values, isUnderOne) {
			return noUnit(heading, Excerpt(values[0]))
		}
		unit, c.unitless = time.Second, &unitless{heading: heading}
	}
	c.duration, c.used = timing{found.Index, unit}, append(c.used, "duration-unit")
	c.source.ServiceTimes = found.Name == "servicetime"
	c.describeColumn("durations", found.Index, ", in "+column.UnitName(unit))
	return nil
}

// learnEnds takes durations from a start and an end, unless a column has them as well: whole, in a known unit, or more finely.
func (c *columns) learnEnds(duration column.Match, hasUnit bool) bool {
	end := c.usual(column.Ends, c.HoldsTimes)
	if !end.Found() || !c.start.Found() || end.Index == c.start.Index || c.DurationColumn != "" || c.DurationUnit != 0 && duration.Found() {
		return false
	}
	timer, err := c.Timer(end, new(*c.clock))
	probe := column.Timer{Match: end, Date: timer.Date, Clock: new(*timer.Clock)}
	fine := slices.ContainsFunc(c.Rows, func(row []string) bool {
		at, err := probe.Time(row)
		return err == nil && at.Nanosecond() != 0
	})
	partial := slices.Contains(column.PodDurations, duration.Name) || duration.Name == "edgetimetofirstbyte"
	if err != nil || duration.Found() && (!fine || hasUnit && !partial) {
		return false
	}
	if c.end, c.atEnd = timer, false; !fine {
		c.warn("its starts and ends are whole seconds, and so are the durations between them")
	}
	c.describeColumn("ends", end.Index, "")
	return true
}

func (c *columns) learnPods() {
	c.upstream = c.usual(column.Upstreams, func(m column.Match) int {
		if m.Index == c.duration.index {
			return 0
		}
		return len(c.Values(m.Index))
	}).Index
	// A collector's kubernetes.pod_name is the pod that wrote the line, which may be a proxy.
	c.pod = c.usual(column.Pods, func(m column.Match) int {
		if m.Foreign || m.Name == "upstream" && !column.Most(c.Values(m.Index), isAddress) {
			return 0
		}
		return len(c.Values(m.Index))
	}).Index
	if c.Has("durationseconds") {
		c.stream = slices.Index(c.Header, "stream")
	}
	if c.Has("durationseconds", "attempts") {
		c.pod = slices.Index(c.Header, "server")
	}
	if len(c.Values(c.pod)) > 0 {
		c.describeColumn("pods", c.pod, "")
	}
	own := c.usual(column.PodDurations, c.holdsDurations)
	if c.podDuration = (timing{own.Index, cmp.Or(own.Unit, serverOf(c.Set, own).unit)}); own.Index == c.duration.index {
		c.podDuration = c.duration
	}
}

// doubtKind is for a table that was not taken for a rate series, and has something of one.
func (c *columns) doubtKind() error {
	const fewest, sparse = 4, 10 * time.Second
	if c.WeightColumn != "" || c.weight != noColumn {
		return nil
	}
	counts := slices.Concat(column.Counts[:len(column.Counts)-3], column.Rates).In(c.Header)
	if len(counts) > 0 && !counts[0].Foreign && !c.Has("downstreamstatus") &&
		slices.ContainsFunc(c.Values(counts[0].Index), func(text string) bool { return text != "1" }) {
		c.warn("each row is read as one request: if %q says how many it stands for, give it as --weight-column", Excerpt(c.Header[counts[0].Index]))
		return nil
	}
	if !c.start.Found() || c.url != noColumn || c.size != noColumn || len(c.Rows) < fewest || len(c.Header) == 1 {
		return nil
	}
	if step, even := c.Spacing(c.start); even && step >= sparse {
		return fmt.Errorf("its rows are all %v apart, as a series' are: give --count-column or --rate-column one of %s, "+
			"or --weight-column none if each row is one request", step, c.List())
	}
	return nil
}
