package datafile

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// DateOrder says how to read a date such as 01/02/2024. The empty one is unknown.
type DateOrder string

// The orders of a date that ends with its year.
const (
	DayFirst   DateOrder = "dmy"
	MonthFirst DateOrder = "mdy"
)

// Day is the unit of a spreadsheet's serial dates.
const Day = 24 * time.Hour

// MaxOffset parts a number that counts from the start of a trace from a date. As seconds it is in 1973.
const MaxOffset = 1e8

// Clock reads the times of one column. The zero value is ready to use.
//
// A time without a zone is taken as UTC. A small number or a time without a date counts from the start of 1970.
type Clock struct {
	Order DateOrder
	// Unit is that of a time that is a bare number. Zero tells it by the number's size.
	Unit    time.Duration
	Decimal Decimal

	// guessed is the only date so far, while Order is unknown.
	guessed [3]int
	// days counts the midnights that times without a date have passed.
	days     time.Duration
	lastText string
	last     time.Time
	// offsets says that the times are bare numbers from the start of a trace, in a unit that nobody has stated.
	offsets bool
}

// Learn settles from a sample of the column what a single value leaves open.
func (c *Clock) Learn(sample []string) error {
	var serial, numbers int
	small := map[float64]bool{}
	for _, text := range sample {
		if x, err := cmp.Or(c.Decimal, Point).Number(text); err == nil {
			const year1995, year2050 = 34700, 54789
			if numbers++; x > year1995 && x < year2050 {
				serial++
			}
			if x < MaxOffset {
				small[x] = true
			}
		} else if s, ok := scanStamp(text); ok && c.Order == "" {
			c.Order = s.evidentOrder()
		}
	}
	c.offsets = c.Unit == 0 && len(small) > 1
	if c.Unit == 0 && serial > 0 && serial == numbers {
		return &AmbiguityError{fmt.Sprintf("times such as %.40q may be seconds or a spreadsheet's days", sample[0]), "give --time-unit s or --time-unit d"}
	}
	return nil
}

// Offsets reports whether the times count from the start of a trace, and are read as seconds for want of a unit.
func (c *Clock) Offsets() bool { return c.offsets }

// Guessed reports whether the only date was one such as 01/02/2024. Times of day and gaps are right even so.
func (c *Clock) Guessed() bool { return c.Order == "" && c.guessed != [3]int{} }

// GuessedOrder is the warning for a file whose clock has [Clock.Guessed].
const GuessedOrder = "its one date was read with the month first, which changes no figure: see --date-order"

// Parse reads a time in any usual spelling.
func (c *Clock) Parse(text string) (time.Time, error) {
	if text == c.lastText && text != "" {
		return c.last, nil
	}
	t, err := c.parse(text)
	if err == nil {
		c.lastText, c.last = text, t
	}
	return t, err
}

func notATime(text string) error {
	return fmt.Errorf("%.40q is not a time such as 2024-05-01T12:00:00Z or 1714564800", text)
}

func (c *Clock) parse(text string) (time.Time, error) {
	s, ok := scanStamp(text)
	switch {
	case !ok:
		return c.fromNumber(text)
	case s.parts == 0:
		t := time.Unix(0, 0).UTC().Add(c.days + s.clock)
		if c.lastText != "" && c.last.Sub(t) > Day/2 {
			c.days, t = c.days+Day, t.Add(Day)
		} else if c.days > 0 && t.Sub(c.last) > Day*23/24 {
			t = t.Add(-Day) // a late line from before midnight
		}
		return t, nil
	}
	order, err := c.orderOf(s, text)
	if err != nil {
		return time.Time{}, err
	}
	t, ok := s.time(order)
	if !ok {
		return t, notATime(text)
	}
	return t, nil
}

func (c *Clock) orderOf(s stamp, text string) (DateOrder, error) {
	if !s.needsOrder() {
		return "", nil
	}
	evident := s.evidentOrder()
	if c.Order == "" && (c.guessed == [3]int{} || evident == MonthFirst) {
		c.Order = evident
	}
	switch {
	case c.Order != "" && (evident == "" || evident == c.Order || s.dotted):
		return c.Order, nil
	case c.Order == "" && (c.guessed == [3]int{} || c.guessed == s.date):
		c.guessed = s.date
		return MonthFirst, nil
	}
	return "", &AmbiguityError{fmt.Sprintf("dates such as %.40q may have the day or the month first", text), "give --date-order dmy or --date-order mdy"}
}

func (c *Clock) fromNumber(text string) (time.Time, error) {
	decimal := c.Decimal
	if decimal == "" && !strings.Contains(text, ",") {
		decimal = Point
	}
	x, err := decimal.Number(text)
	if _, ambiguous := err.(*AmbiguityError); ambiguous { //nolint:errorlint // Number does not wrap it.
		return time.Time{}, err
	} else if err != nil || x < 0 {
		return time.Time{}, notATime(text)
	}
	unit := c.Unit
	if unit == 0 {
		// In each unit, 1e11 is first the year 5138 and then 1973.
		for unit = time.Second; unit > 1 && x*unit.Seconds() >= 1e11; {
			unit /= 1000
		}
	}
	if unit == Day && x > 25569 {
		x -= 25569 // spreadsheets count from 1900
	}
	if x*unit.Seconds() > 7e9 {
		return time.Time{}, notATime(text)
	}
	if mantissa, _, found := strings.Cut(strings.ToLower(text), "e"); found && x >= 1e8 && len(mantissa) < 10 {
		return time.Time{}, &AmbiguityError{fmt.Sprintf("the time %.40q has lost its last digits", text), "export the column with all of them"}
	}
	if n, err := strconv.ParseInt(text, 10, 64); err == nil && unit != Day {
		return time.Unix(0, n*int64(unit)).UTC(), nil
	}
	whole, fraction := math.Modf(x)
	t := time.Unix(0, int64(whole)*int64(unit)+int64(fraction*float64(unit))).UTC()
	if unit == Day {
		return t.Round(time.Millisecond), nil
	}
	return t.Round(time.Microsecond), nil
}

// IsDate reports whether text is a date in words, or a number that is one from 2001 to 2065 in some unit.
func IsDate(text string) bool {
	if whole, _, _ := strings.Cut(text, "."); isDigits(whole) && len(whole) >= 10 {
		return len(whole)%3 == 1 && len(whole) <= 19 && whole[0] <= '2'
	}
	s, ok := scanStamp(text)
	return ok && s.parts > 0 && (s.hasClock || s.digits[0] == 4)
}
