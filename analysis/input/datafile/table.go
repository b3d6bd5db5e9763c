package datafile

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

const (
	// SampleLines is how many lines are looked at to tell a file's form.
	SampleLines = 2000
	// maxTitleLines may stand above a header, and maxRowLines make up a row whose quoted cells hold line breaks.
	maxTitleLines, maxRowLines = 50, 20
)

// fieldsDirective starts the header of a W3C log, which IIS writes again whenever it restarts, perhaps with other fields.
const fieldsDirective = "#Fields:"

// NoColumn is the index of a column that a table lacks.
const NoColumn = -1

// Table is the rows under a header of CSV, TSV or the like.
type Table struct {
	// Header has the columns' names as they are written.
	Header    []string
	lines     *Lines
	separator byte
	cells     []string
	// wasFull says that the row before had its last cell filled.
	wasFull bool
	// above is the number of lines still to pass before the first row.
	above int
	// moved, after a header that differs from the first, has the column of each cell.
	moved []int
	// Quoted says that the header's names are in quotes, as Grafana writes them.
	Quoted bool
}

// Row is a row of a table. Cells are trimmed, and are valid until the next row is read.
type Row struct {
	Line
	// Cells has one for each column, unless the line has a Fault.
	Cells []string
	// Written is how many cells the line itself has.
	Written int
}

// FindTable looks among the first lines for a header, under any title, and reads no line until a row is asked for.
// isHeader gets the candidate's names. If there is none it returns nil.
func FindTable(lines *Lines, isHeader func(names []string) bool) *Table {
	sample := lines.Peek(SampleLines)
	var best *Table
	for i, line := range sample[:min(len(sample), maxTitleLines)] {
		text := strings.TrimPrefix(strings.TrimPrefix(line.Text, fieldsDirective), "#")
		for _, separator := range []byte("\t,;| ") {
			t := &Table{lines: lines, separator: separator, above: i + 1, Quoted: strings.HasPrefix(text, `"`)}
			cells, _ := t.split(text)
			t.Header = slices.Clone(cells)
			if separator == ' ' && i+1 < len(sample) && strings.Contains(sample[i+1].Text, "\t") {
				t.separator = '\t' // CloudFront
			}
			// A title may hold a column's name too, but has fewer cells, or only spaces between them.
			better := best == nil || separator != ' ' && (filled(t.Header) > filled(best.Header) || best.separator == ' ')
			if better && isHeader(t.Header) && t.fits(sample[i+1:]) {
				best = t
			}
		}
		if best != nil && best.above == i+1 && strings.HasPrefix(line.Text, fieldsDirective) {
			break
		}
	}
	return best
}

// Headless takes what was found as a header for the first row, and numbers the columns from 1.
func (t *Table) Headless() {
	t.above--
	for i := range t.Header {
		t.Header[i] = strconv.Itoa(i + 1)
	}
}

// fits reports whether enough of the lines under a header have its cells, and digits.
func (t *Table) fits(below []Line) bool {
	below = slices.DeleteFunc(slices.Clone(below[:min(len(below), 100)]), func(line Line) bool { return strings.HasPrefix(line.Text, "#") })
	fitting := 0
	for _, line := range below {
		cells, _ := t.split(line.Text)
		if len(t.Header) == 1 && strings.ContainsAny(line.Text, "\t;") {
			continue
		}
		if 2*len(cells) > t.named() && t.complete(cells) == nil && strings.ContainsAny(line.Text, "0123456789") {
			fitting++
		}
	}
	return 3*fitting >= len(below)
}

func filled(cells []string) (n int) {
	for _, cell := range cells {
		if cell != "" {
			n++
		}
	}
	return n
}

// named is the number of columns up to the last one with a name.
func (t *Table) named() int {
	n := len(t.Header)
	for n > 0 && t.Header[n-1] == "" {
		n--
	}
	return n
}

// PlainName drops a name's letter case and all but its letters and digits, so that "Time (ms)" is "timems".
func PlainName(name string) string {
	return strings.Map(func(r rune) rune {
		if r == 'µ' || r == 'μ' {
			return 'u'
		}
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

// Sample returns the cells of the coming rows that have no fault, and most of their cells.
func (t *Table) Sample() (rows [][]string) {
	ahead := *t
	ahead.lines, ahead.cells = LinesOf(t.lines.Peek(SampleLines)), nil
	for row, ok := ahead.Next(); ok; row, ok = ahead.Next() {
		if row.Fault == nil && 2*row.Written > t.named() {
			rows = append(rows, slices.Clone(row.Cells))
		}
	}
	return rows
}

// Separator is the character between cells.
func (t *Table) Separator() byte { return t.separator }

// Next returns the next row. It passes over comments, empty rows and repeats of the header.
func (t *Table) Next() (Row, bool) {
	for ; t.above > 0; t.above-- {
		t.lines.Next()
	}
	for {
		line, ok := t.lines.Next()
		if !ok || line.Fault != nil {
			return Row{Line: line}, ok
		}
		cells, closed := t.split(line.Text)
		if !closed {
			cells, closed = t.continued(line.Text)
		}
		if filled(cells) == 0 || t.takeHeader(line.Text, cells) || line.Text[0] == '#' {
			continue
		}
		if len(cells) == len(t.moved) {
			cells = t.rearranged(cells)
		} else if t.moved != nil {
			line.Fault = fmt.Errorf("it has %d cells, and the header above it has %d", len(cells), len(t.moved))
			return Row{Line: line}, true
		}
		full := len(cells) >= t.named() && cells[max(t.named(), 1)-1] != ""
		if line.Fault = t.complete(cells); !closed {
			line.Fault = errors.New("a quote is not closed")
		} else if line.Unended && !full && (t.wasFull || len(cells) < t.named()) {
			line.Fault = ErrCutOff
		}
		written := len(cells)
		t.wasFull = full
		// Some writers leave out the empty cells at the end of a row.
		for len(cells) < len(t.Header) {
			cells = append(cells, "")
		}
		return Row{Line: line, Cells: cells, Written: written}, true
	}
}

// takeHeader reports whether a line is a header again, as in joined files, and notes where it has put the columns.
func (t *Table) takeHeader(text string, cells []string) bool {
	if fields, isDirective := strings.CutPrefix(text, fieldsDirective); isDirective {
		cells = strings.Fields(fields)
	} else if len(cells) < t.named() || slices.ContainsFunc(cells, func(cell string) bool { return !slices.Contains(t.Header, cell) }) ||
		isDigits(t.Header[0]) {
		return false
	}
	if t.moved = nil; !slices.Equal(cells, t.Header) {
		for _, name := range cells {
			t.moved = append(t.moved, slices.Index(t.Header, name))
		}
	}
	return true
}

func (t *Table) rearranged(cells []string) []string {
	row := make([]string, len(t.Header))
	for i, column := range t.moved {
		if column != NoColumn {
			row[column] = cells[i]
		}
	}
	return row
}

// complete refuses extra cells, which mean that a separator inside one has moved the rest.
func (t *Table) complete(cells []string) error {
	if len(cells) > len(t.Header) && filled(cells[len(t.Header):]) > 0 {
		return fmt.Errorf("it has %d cells, and the header has %d", len(cells), len(t.Header))
	}
	return nil
}

// continued joins the next lines to a row, if that closes its quote and gives it every cell.
func (t *Table) continued(text string) (cells []string, closed bool) {
	for i, line := range t.lines.Peek(maxRowLines) {
		if text += "\n" + line.Text; len(text) > MaxLine {
			break
		}
		if !strings.Contains(line.Text, `"`) {
			continue
		}
		if cells, closed = t.split(text); closed && len(cells) == len(t.Header) {
			for range i + 1 {
				t.lines.Next()
			}
			return cells, true
		}
	}
	return []string{text}, false
}
