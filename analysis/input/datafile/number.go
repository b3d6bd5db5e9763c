package datafile

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// AmbiguityError is a value with two readings. Skipping its line would bias the result, so the reading should stop.
type AmbiguityError struct{ Problem, Fix string }

func (e *AmbiguityError) Error() string { return e.Problem + ": " + e.Fix }

// Decimal is the mark before a fraction. The empty one is unknown.
type Decimal string

// The decimal marks.
const (
	Point Decimal = "point"
	Comma Decimal = "comma"
)

var groupSpaces = strings.NewReplacer(" ", "", "\u00a0", "", "\u202f", "", "\u2009", "", "'", "", "’", "")

// DecimalOf returns the mark that a number shows, if it can be read in only one way.
func DecimalOf(text string) Decimal {
	text = strings.TrimLeft(groupSpaces.Replace(text), "+-")
	last := strings.LastIndexAny(text, ".,")
	if last < 0 || strings.Trim(text, "0123456789.,") != "" {
		return ""
	}
	mark, other := Point, Comma
	if text[last] == ',' {
		mark, other = other, mark
	}
	switch grouped := isGrouped(text, text[last:last+1]); {
	case strings.Count(text, text[last:last+1]) == 1 && !grouped:
		return mark
	case strings.Count(text, text[last:last+1]) > 1 && grouped && strings.Count(text, ".") != 3: // not an address
		return other
	}
	return ""
}

// isGrouped reports whether text is a whole number with a mark between its thousands.
func isGrouped(text, mark string) bool {
	first, rest, _ := strings.Cut(strings.TrimLeft(text, "+-"), mark)
	if len(first) > 3 || !isDigits(first) || first[0] == '0' {
		return false
	}
	for group := range strings.SplitSeq(rest, mark) {
		if len(group) != 3 || !isDigits(group) {
			return false
		}
	}
	return true
}

func isDigits(text string) bool {
	for i := range len(text) {
		if !isDigit(text[i]) {
			return false
		}
	}
	return text != ""
}

func isDigit(c byte) bool { return c-'0' <= 9 }

// PlainNumber reads digits with at most one point between them. With up to 15, one division rounds as strconv does.
func PlainNumber(text string) (x float64, ok bool) {
	var digits, scale int64
	for i := range len(text) {
		switch c := text[i]; {
		case isDigit(c):
			digits, scale = 10*digits+int64(c-'0'), 10*scale
		case c == '.' && scale == 0 && i > 0:
			scale = 1
		default:
			return 0, false
		}
	}
	return float64(digits) / float64(max(scale, 1)), text != "" && len(text) <= 15
}

// Number reads a finite number, with or without marks between its thousands.
func (d Decimal) Number(text string) (float64, error) {
	if x, isPlain := PlainNumber(text); isPlain && d == Point {
		return x, nil
	}
	plain := text
	if !isDigits(text) {
		var err error
		if plain, err = d.plain(text); err != nil {
			return 0, err
		}
	}
	x, err := strconv.ParseFloat(plain, 64)
	if err != nil || math.IsNaN(x) || math.IsInf(x, 0) || strings.ContainsAny(plain, "xX_") {
		return 0, fmt.Errorf("%.40q is not a number", text)
	}
	return x, nil
}

// Count reads a number that is expected to be whole, so that 1.713 and 1,713 are both in the thousands unless the file shows otherwise.
func (d Decimal) Count(text string) (float64, error) {
	if d == "" && !isDigits(text) {
		if isGrouped(text, ",") {
			d = Point
		} else if isGrouped(text, ".") {
			d = Comma
		}
	}
	return d.Number(text)
}

// plain rewrites a number with a decimal point and no other marks.
func (d Decimal) plain(text string) (string, error) {
	if d == Point && strings.Trim(text, "0123456789.") == "" {
		return text, nil
	}
	plain := strings.ReplaceAll(groupSpaces.Replace(text), "−", "-")
	if d == "" {
		if d = DecimalOf(plain); d == "" && (isGrouped(plain, ",") || isGrouped(plain, ".")) {
			return "", &AmbiguityError{fmt.Sprintf("the mark in %q may start a fraction or part thousands", text), "give --decimal point or --decimal comma"}
		}
	}
	mark, group := ".", ","
	if d == Comma || d == "" && strings.Contains(plain, ",") {
		mark, group = group, mark
	}
	whole, fraction, hasFraction := strings.Cut(plain, mark)
	if isGrouped(whole, group) {
		whole = strings.ReplaceAll(whole, group, "")
	}
	if hasFraction {
		return whole + "." + fraction, nil
	}
	return whole, nil
}
