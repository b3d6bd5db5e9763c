// Package column finds which columns of a log or a rate series hold what, from their names and from a sample of their values.
package column

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// Set is the start of a table, or of lines with keys.
type Set struct {
	Header []string
	// Rows have a cell for each name in the header.
	Rows [][]string
	// Separator is the one between a table's cells, or 0 for lines with keys, whose numbers have a decimal point.
	Separator byte
}

// Of takes a table's sample.
func Of(table *datafile.Table) Set {
	return Set{Header: table.Header, Rows: table.Sample(), Separator: table.Separator()}
}

// Values returns a column's cells, without those that stand for no value.
func (s Set) Values(column int) (values []string) {
	for _, row := range s.Rows {
		if column != datafile.NoColumn && !IsAbsent(row[column]) {
			values = append(values, row[column])
		}
	}
	return values
}

// Has reports whether there is a column with each of the plain names.
func (s Set) Has(names ...string) bool {
	return !slices.ContainsFunc(names, func(name string) bool { return !Names{name}.AnyIn(s.Header) })
}

// List names the columns that have values, for a message.
func (s Set) List() string {
	var names []string
	for i, name := range s.Header {
		if name != datafile.StampKey && (s.Separator != 0 || len(s.Values(i)) > 0) {
			names = append(names, name)
		}
	}
	return Excerpt(strings.Join(names, ", "))
}

// WithUnits returns the columns of numbers whose names end in a unit of time, such as total_ns. A match's name is what comes before that.
func (s Set) WithUnits() (found []Match) {
	for i, heading := range s.Header {
		isNumber := func(text string) bool {
			return text[0] <= '9' && !datafile.IsDate(text) && !strings.Contains(text, ":")
		}
		// A lone s is as often a mark of the type.
		if unit := UnitInName(heading); unit != 0 && !strings.HasSuffix(heading, "_s") && Most(s.Values(i), isNumber) {
			name := strings.TrimRight(heading, ")]")
			found = append(found, Match{Index: i, Unit: unit, Name: datafile.PlainName(name[:strings.LastIndexAny(name, " _-.([")+1])})
		}
	}
	return found
}

// Role is something that a column may hold.
type Role struct {
	// Flag is the one that sets Chosen, a name which overrides the usual Names.
	Flag, Chosen string
	Names        Names
	// Fits, if set, counts the sample's rows in which a column's value suits the role.
	Fits func(Match) int
}

// Pick returns the chosen column, or else the first with a usual name that nearly as many rows have as any other.
func (s Set) Pick(role Role) (Match, error) {
	if role.Chosen == Unread {
		return None, nil
	}
	found := role.Names.Or(role.Chosen).In(s.Header)
	if role.Chosen != "" {
		if len(found) == 0 {
			return None, fmt.Errorf("it has no column %q: give %s one of %s", role.Chosen, role.Flag, s.List())
		}
		chosen := found[0]
		chosen.Name, chosen.Unit = role.Names.Split(chosen.Name)
		chosen.Unit = cmp.Or(chosen.Unit, UnitInName(s.Header[chosen.Index]))
		return chosen, nil
	}
	fitting, best := make([]int, len(found)), 0
	for i, match := range found {
		if fitting[i] = len(s.Values(match.Index)); role.Fits != nil {
			fitting[i] = role.Fits(match)
		}
		best = max(best, fitting[i])
	}
	for i, match := range found {
		if len(s.Rows) == 0 || fitting[i] > 0 && 5*fitting[i] >= 4*best {
			return match, nil
		}
	}
	return None, nil
}

// Fitting counts the values that pass a test, if most of them do.
func Fitting(values []string, passes func(string) bool) int {
	if n := count(values, passes); 2*n > len(values) {
		return n
	}
	return 0
}

// Most reports whether over half pass a test.
func Most[T any](all []T, passes func(T) bool) bool { return 2*count(all, passes) > len(all) }

func count[T any](all []T, passes func(T) bool) (n int) {
	for _, one := range all {
		if passes(one) {
			n++
		}
	}
	return n
}

// Decimal returns the mark that the numbers in these columns show, if they do.
func (s Set) Decimal(columns ...int) datafile.Decimal {
	if s.Separator == 0 {
		return datafile.Point
	}
	votes := map[datafile.Decimal]int{}
	for _, column := range columns {
		for _, value := range s.Values(column) {
			number, _ := CutUnit(value)
			votes[datafile.DecimalOf(number)]++
		}
	}
	switch {
	case votes[datafile.Comma] > votes[datafile.Point]:
		return datafile.Comma
	case votes[datafile.Point] > 0:
		return datafile.Point
	}
	return ""
}

// PointIn reports whether a column of fractions has a point that must be a decimal one: where it parts thousands, semicolons part cells.
func (s Set) PointIn(column int) bool {
	return s.Separator != ';' && slices.ContainsFunc(s.Values(column), func(text string) bool { return strings.Contains(text, ".") })
}

// CutUnit parts "20 req/s" after its last digit.
func CutUnit(text string) (number, unit string) {
	end := strings.LastIndexAny(text, "0123456789") + 1
	return text[:end], strings.TrimSpace(text[end:])
}

// IsAbsent reports whether a cell stands for no value.
func IsAbsent(text string) bool {
	return text == "" || text == "-" || text == "-1" || text[0] > '9' && len(text) <= len("undefined") &&
		(strings.EqualFold(text, "null") || strings.EqualFold(text, "n/a") || strings.EqualFold(text, "na") ||
			strings.EqualFold(text, "nan") || strings.EqualFold(text, "none") || text == "undefined") || text == "#N/A"
}

// Excerpt copies the start of a file's text, without the characters that would steer a terminal.
func Excerpt(text string) string {
	const length = 100
	if len(text) > length {
		text = text[:length] + "…"
	}
	return strings.Clone(strings.Map(printable, text))
}

func printable(r rune) rune {
	switch {
	case r == '\t':
		return ' '
	case !unicode.IsPrint(r):
		return unicode.ReplacementChar
	}
	return r
}
