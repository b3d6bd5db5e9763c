package column

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// Unknown is the number in a cell that has none.
const Unknown = -1

// MaxSeconds is the longest that is taken for a request's duration. Anything beyond is a damaged line.
const MaxSeconds = 30 * 24 * 3600

var durationUnits = map[string]time.Duration{
	"ns": time.Nanosecond, "nanos": time.Nanosecond, "nanoseconds": time.Nanosecond, "unixnano": time.Nanosecond,
	"us": time.Microsecond, "usec": time.Microsecond, "micros": time.Microsecond, "microseconds": time.Microsecond,
	"ms": time.Millisecond, "msec": time.Millisecond, "millis": time.Millisecond, "milliseconds": time.Millisecond,
	"s": time.Second, "sec": time.Second, "secs": time.Second, "seconds": time.Second,
}

// UnitName spells out a duration's unit.
func UnitName(unit time.Duration) string {
	switch unit {
	case time.Nanosecond:
		return "nanoseconds"
	case time.Microsecond:
		return "microseconds"
	case time.Millisecond:
		return "milliseconds"
	case time.Second:
		return "seconds"
	}
	return "the unit that each value has"
}

// HasOwnUnit reports whether a duration is written as 12ms or 00:00:00.012.
func HasOwnUnit(text string) bool {
	return text != "" && text[0] <= '9' && (text[len(text)-1]|0x20 == 's' || strings.Count(text, ":") == 2 && !strings.Contains(text, " "))
}

// CutLastTry parts one of nginx's lists, such as "a, b : c", which has an item for each server that was tried.
func CutLastTry(list string) (earlier, last string) {
	if space := strings.LastIndexByte(list, ' '); space > 1 && (list[space-1] == ',' || list[space-1] == ':') {
		return strings.TrimSuffix(list[:space-1], " "), list[space+1:]
	}
	return "", list
}

// Seconds reads a duration, or adds up a list of tries. A bare number is in the given unit.
func Seconds(text string, unit time.Duration, mark datafile.Decimal) (float64, error) {
	// Nearly every duration of a log is digits and a point, and there are millions of them.
	if x, isPlain := datafile.PlainNumber(text); isPlain && mark == datafile.Point && unit != 0 && x*unit.Seconds() <= MaxSeconds {
		return x * unit.Seconds(), nil
	}
	total := float64(Unknown)
	for rest, more := text, true; more; more = rest != "" {
		var try string
		if rest, try = CutLastTry(rest); IsAbsent(try) {
			continue
		}
		x, err := oneDuration(try, unit, mark)
		if err != nil && IsAmbiguous(err) {
			return 0, err
		}
		if total = max(total, 0) + x; err != nil || x < 0 || total > MaxSeconds {
			return 0, fmt.Errorf("%.40q is not a duration from 0 to 30 days", text)
		}
	}
	return total, nil
}

func oneDuration(text string, unit time.Duration, mark datafile.Decimal) (x float64, err error) {
	switch {
	case HasOwnUnit(text):
		return spelledSeconds(text, mark)
	case unit == 0 && text != "0":
		err = strconv.ErrSyntax
	case unit < time.Second && mark == "":
		x, err = mark.Count(text)
	default:
		x, err = mark.Number(text)
	}
	return x * unit.Seconds(), err
}

func spelledSeconds(text string, mark datafile.Decimal) (float64, error) {
	text = strings.ToLower(strings.Join(strings.Fields(text), ""))
	if mark == datafile.Comma {
		text = strings.ReplaceAll(text, ",", ".")
	}
	if strings.Contains(text, ":") {
		text = strings.Replace(strings.Replace(text, ":", "h", 1), ":", "m", 1) + "s"
	}
	d, err := time.ParseDuration(text)
	return d.Seconds(), err
}

// IsAmbiguous reports whether an error is that of a value with two readings.
func IsAmbiguous(err error) bool {
	_, ambiguous := errors.AsType[*datafile.AmbiguityError](err)
	return ambiguous
}
