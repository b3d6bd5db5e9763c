package column

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// Timer reads the time of a row.
type Timer struct {
	Match
	// Date is the column that goes before a time of day, if there is one.
	Date  int
	Clock *datafile.Clock
}

// IsTime reports whether text is a time in some spelling, or a number.
func IsTime(text string) bool {
	_, err := (&datafile.Clock{Order: datafile.DayFirst, Decimal: datafile.DecimalOf(text)}).Parse(strings.Trim(text, ` "`))
	return err == nil || IsAmbiguous(err)
}

// IsSmall reports whether text is a number too small for a date.
func IsSmall(text string) bool {
	x, err := cmp.Or(datafile.DecimalOf(text), datafile.Point).Number(text)
	return err == nil && x < datafile.MaxOffset
}

// PickTimes returns the chosen column, or else the likeliest with times by its name, or else the first with dates.
func (s Set) PickTimes(chosen string) (Match, error) {
	found, err := s.Pick(Role{Flag: "--time-column", Chosen: chosen, Names: Times, Fits: s.HoldsTimes})
	for i := 0; i < len(s.Header) && chosen == "" && !found.Found(); i++ {
		if s.HoldsDates(i) {
			found = Match{Index: i}
		}
	}
	return found, err
}

// HoldsDates reports whether most rows have a date in a column, and not all the same one.
func (s Set) HoldsDates(column int) bool {
	values := s.Values(column)
	return 2*count(values, datafile.IsDate) > len(s.Rows) && len(slices.Compact(values)) > 1
}

// HoldsTimes does not take nginx's request_time for one, nor a "time" that another column's date shows to be a duration.
func (s Set) HoldsTimes(m Match) int {
	values := s.Values(m.Index)
	if Most(values, IsSmall) && (m.Name == "requesttime" || m.Name == "time" && s.Has("date")) {
		return 0
	}
	n := Fitting(values, IsTime)
	// A date that never changes may be that of a route's creation.
	if m.Name == "createdat" && len(slices.Compact(values)) == 1 {
		return (n + 1) / 2
	}
	return n
}

// longUnits are the names that say what their numbers count.
var longUnits = map[string]time.Duration{
	"second": time.Second, "seconds": time.Second, "sec": time.Second, "s": time.Second,
	"minute": time.Minute, "minutes": time.Minute, "min": time.Minute, "hour": time.Hour, "hours": time.Hour,
}

// Timer teaches a clock a column's spelling, and joins a column of dates to one of times of day.
func (s Set) Timer(m Match, clock *datafile.Clock) (Timer, error) {
	t, values := Timer{Match: m, Date: datafile.NoColumn, Clock: clock}, s.Values(m.Index)
	// A column of dates may be called "minute" too.
	if clock.Unit = cmp.Or(clock.Unit, m.Unit); clock.Unit == 0 && Most(values, IsSmall) {
		clock.Unit = longUnits[m.Name]
	}
	timeOfDay := func(text string) bool { return strings.Contains(text[:min(len(text), 3)], ":") }
	if dates := (Names{"date", "day"}).In(s.Header); len(dates) > 0 && Most(values, timeOfDay) {
		t.Date = dates[0].Index
		values = s.Values(t.Date)
	}
	return t, clock.Learn(values)
}

// Time reads a row's time.
func (t Timer) Time(cells []string) (time.Time, error) {
	if t.Date != datafile.NoColumn {
		return t.Clock.Parse(cells[t.Date] + " " + cells[t.Index])
	}
	return t.Clock.Parse(cells[t.Index])
}

// Spacing returns the usual gap between the sample's times, and whether nearly all gaps are that, as a series' are.
func (s Set) Spacing(t Timer) (step time.Duration, even bool) {
	t.Clock = new(*t.Clock) // reading moves a clock past midnights
	var times []time.Time
	for _, row := range s.Rows {
		if at, err := t.Time(row); err == nil {
			times = append(times, at)
		}
	}
	slices.SortFunc(times, time.Time.Compare)
	if times = slices.CompactFunc(times, time.Time.Equal); len(times) < 2 {
		return 0, false
	}
	step = UsualGap(times)
	var usual, multiples int
	for i := range times[1:] {
		gap := times[i+1].Sub(times[i])
		if (gap - step).Abs() <= step/20 {
			usual++
		} else if gap%step == 0 && step >= 10*time.Second {
			multiples++ // rows are missing
		}
	}
	return step, step >= time.Second*9/10 && 10*(usual+multiples) >= 8*(len(times)-1) && usual > multiples
}

// UsualGap is the lower quartile of the gaps between rising times, which neither missing rows nor a stray one moves.
func UsualGap(times []time.Time) time.Duration {
	gaps := make([]time.Duration, len(times)-1)
	for i := range gaps {
		gaps[i] = times[i+1].Sub(times[i])
	}
	slices.Sort(gaps)
	return gaps[len(gaps)/4]
}
