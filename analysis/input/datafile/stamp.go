package datafile

import (
	"strings"
	"time"
)

// stamp is the parts of a written time. One scanner finds them in any order, so no list of layouts is needed.
type stamp struct {
	// date holds the numbers of the date as written, and digits their lengths.
	date, digits [3]int
	parts        int
	// month is set if it was written as a word. It then takes no place in date.
	month         time.Month
	dotted        bool
	clock, offset time.Duration
	hasClock      bool
	hasOffset     bool
}

// scanStamp reports false for a bare number, and for anything that is no time.
func scanStamp(text string) (s stamp, ok bool) {
	text = expandCompact(text)
	for ok = true; ok && text != ""; {
		switch c := text[0]; {
		case isDigit(c):
			text, ok = s.scanNumber(text)
		case (c == '+' || c == '-') && s.hasClock && len(text) > 1 && isDigit(text[1]):
			text, ok = s.scanOffset(text)
		case isLetter(c):
			text, ok = s.scanWord(text)
		case c == '(' || c == '[' && s.hasClock:
			text = "" // the zone again, by name
		case strings.IndexByte(" -/,.:@_[]'\t", c) >= 0:
			s.dotted = s.dotted || c == '.' && s.parts == 1
			text = text[1:]
		default:
			rest := strings.TrimLeft(text, "\u00a0\u202f年月日")
			text, ok = rest, len(rest) < len(text)
		}
	}
	if s.month != 0 {
		return s, ok && (s.parts == 2 || s.parts == 1 && s.hasClock)
	}
	return s, ok && (s.parts == 3 && (s.hasClock || s.digits[0] == 4 || s.digits[1] < 3) || s.parts == 0 && s.hasClock)
}

// expandCompact puts the marks into 20240501T120000 and 20240501120000.
func expandCompact(text string) string {
	if len(text) < 14 || !isDigits(text[:8]) || text[:2] != "19" && text[:2] != "20" {
		return text
	}
	clock := text[8:]
	if strings.IndexByte("Tt _-", clock[0]) >= 0 {
		clock = clock[1:]
	}
	if len(clock) >= 6 && isDigits(clock[:6]) && (len(clock) == 6 || !isDigit(clock[6])) {
		clock = clock[:2] + ":" + clock[2:4] + ":" + clock[4:]
	} else if len(clock) < 3 || clock[2] != ':' {
		return text
	}
	return text[:4] + "-" + text[4:6] + "-" + text[6:8] + " " + clock
}

func isLetter(c byte) bool { return (c|0x20)-'a' < 26 }

// leadingNumber keeps the value of at most 9 digits.
func leadingNumber(text string) (n, digits int) {
	for ; digits < len(text) && isDigit(text[digits]); digits++ {
		if digits < 9 {
			n = 10*n + int(text[digits]-'0')
		}
	}
	return n, digits
}

func (s *stamp) scanNumber(text string) (string, bool) {
	n, digits := leadingNumber(text)
	rest := text[digits:]
	dateIsWhole := s.parts == 3 || s.parts == 2 && s.month != 0
	if digits <= 2 && !s.hasClock && len(rest) > 2 && (rest[0] == ':' || rest[0] == '.' && dateIsWhole) {
		return s.scanClock(n, rest)
	}
	if dateIsWhole || digits > 4 {
		return "", false
	}
	s.date[s.parts], s.digits[s.parts] = n, digits
	s.parts++
	return rest, true
}

func (s *stamp) scanClock(hour int, text string) (string, bool) {
	s.clock, s.hasClock = time.Duration(hour)*time.Hour, true
	mark := text[0]
	for _, unit := range []time.Duration{time.Minute, time.Second} {
		if text == "" || text[0] != mark {
			// Minutes and a fraction, as in 17:03.9, are what a spreadsheet leaves of a time.
			return text, hour < 24 && !strings.HasPrefix(text, ".")
		}
		n, digits := leadingNumber(text[1:])
		if digits != 2 || n > 60 {
			return "", false
		}
		s.clock, text = s.clock+time.Duration(n)*unit, text[3:]
	}
	if len(text) > 1 && (text[0] == '.' || text[0] == ',' || text[0] == ':') && isDigit(text[1]) {
		nanoseconds, digits := leadingNumber(text[1:])
		for range 9 - digits {
			nanoseconds *= 10
		}
		s.clock, text = s.clock+time.Duration(nanoseconds), text[1+digits:]
	}
	return text, hour < 24 || s.clock == Day
}

func (s *stamp) scanOffset(text string) (string, bool) {
	hours, digits := leadingNumber(text[1:])
	minutes, rest := 0, text[1+digits:]
	if digits > 2 {
		hours, minutes = hours/100, hours%100
	} else if len(rest) >= 3 && rest[0] == ':' {
		minutes, _ = leadingNumber(rest[1:3])
		rest = rest[3:]
	}
	s.offset, s.hasOffset = time.Duration(60*hours+minutes)*time.Minute, true
	if text[0] == '-' {
		s.offset = -s.offset
	}
	return rest, digits <= 4 && hours <= 14 && minutes < 60
}

// zoneHours has the zones whose summer and winter names a log may mix. Any other name counts as UTC, which moves every time alike.
var zoneHours = map[string]time.Duration{
	"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "wet": 0, "west": 1,
	"bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
}

func (s *stamp) scanWord(text string) (string, bool) {
	length := 0
	for length < len(text) && isLetter(text[length]) {
		length++
	}
	word, rest := text[:length], text[length:]
	if word == "T" || word == "Z" {
		return rest, true
	}
	if month := monthOf(word); month != 0 && s.month == 0 {
		s.month = month
		return rest, s.parts < 3
	}
	switch lower := strings.ToLower(word); lower {
	case "am", "pm", "a", "p":
		if s.clock >= 12*time.Hour && s.clock < 13*time.Hour {
			s.clock -= 12 * time.Hour
		}
		if lower[0] == 'p' && s.clock < 12*time.Hour {
			s.clock += 12 * time.Hour
		}
		return rest, s.hasClock
	case "m":
		if strings.HasPrefix(rest, "=") {
			return "", true // Go's monotonic reading
		}
		return rest, s.hasClock
	case "t", "z", "at", "of", "st", "nd", "rd", "th":
		return rest, true
	default:
		if hours, known := zoneHours[lower]; known && !s.hasOffset {
			s.offset = hours * time.Hour
		}
		return rest, isWeekday(word) || s.hasClock && length >= 3 && length <= 4 && (word == strings.ToUpper(word) || lower == "utc" || lower == "gmt")
	}
}

func abbreviates(word, name string) bool {
	return len(word) >= 3 && len(word) <= len(name) && word[0]|0x20 == name[0]|0x20 && strings.EqualFold(word, name[:len(word)])
}

func monthOf(word string) time.Month {
	for month := time.January; month <= time.December; month++ {
		if abbreviates(word, month.String()) {
			return month
		}
	}
	return 0
}

func isWeekday(word string) bool {
	for day := time.Sunday; day <= time.Saturday; day++ {
		if abbreviates(word, day.String()) {
			return true
		}
	}
	return false
}

func (s stamp) needsOrder() bool { return s.parts == 3 && s.digits[0] <= 2 }

// evidentOrder is empty if the date can be read both ways. Nobody puts the month first with dots.
func (s stamp) evidentOrder() DateOrder {
	switch {
	case !s.needsOrder():
		return ""
	case s.date[1] > 12:
		return MonthFirst
	case s.date[0] > 12 || s.dotted:
		return DayFirst
	}
	return ""
}

func (s stamp) time(order DateOrder) (time.Time, bool) {
	var year, day int
	month := s.month
	switch {
	case s.parts == 1:
		year, day = 1972, s.date[0] // syslog has no year, and this one has every day
	case s.parts == 2 && s.digits[0] == 4:
		year, day = s.date[0], s.date[1]
	case s.parts == 2:
		day, year = s.date[0], s.date[1]
	case order == DayFirst:
		day, month, year = s.date[0], time.Month(s.date[1]), s.date[2]
	case order == MonthFirst:
		month, day, year = time.Month(s.date[0]), s.date[1], s.date[2]
	default:
		year, month, day = s.date[0], time.Month(s.date[1]), s.date[2]
	}
	if year < 70 {
		year += 2000
	} else if year < 100 {
		year += 1900
	}
	date := time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
	return date.Add(s.clock - s.offset), year >= 1970 && year < 2200 && month >= 1 && month <= 12 && date.Day() == day
}
