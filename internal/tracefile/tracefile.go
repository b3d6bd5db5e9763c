// Package tracefile reads recorded requests from CSV and TSV files.
package tracefile

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/serverfarm-operator/serverfarm/simulator"
)

const (
	maxBytes = 1 << 30
	maxLine  = 1 << 20
	noColumn = -1
)

// The names that a trace's columns may have, most preferred first, in lower case and without punctuation.
var (
	timeNames  = []string{"time", "timestamp", "arrival", "arrivaltime", "datetime", "date", "seconds", "ts", "t"}
	sizeNames  = []string{"servicetime", "size", "duration", "bytes", "generatedtokens", "tokens"}
	urlNames   = []string{"url", "uri", "path", "key"}
	countNames = []string{"count", "requests", "rate", "rps"}
)

// Read finds the columns of times, sizes and URLs by their usual names. A sizeColumn names that of sizes outright.
func Read(path, sizeColumn string) (simulator.Trace, error) {
	file, err := os.Open(path)
	if err != nil {
		return simulator.Trace{}, fmt.Errorf("reading the trace: %w", err)
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil && info.Size() > maxBytes {
		return simulator.Trace{}, fmt.Errorf("%s is over 1 GiB: give a part of it", path)
	}
	trace, err := read(file, sizeColumn)
	if err != nil {
		return trace, fmt.Errorf("%s: %w", path, err)
	}
	return trace, nil
}

// request is one request. A field whose column is missing stays 0.
type request struct {
	time, size float64
	url        int32
}

// parser knows which column holds what.
type parser struct {
	separator       rune
	time, size, url int
	urls            map[string]int32
}

func read(r io.Reader, sizeColumn string) (simulator.Trace, error) {
	lines := bufio.NewScanner(transform.NewReader(r, unicode.BOMOverride(transform.Nop)))
	lines.Buffer(nil, maxLine)
	lines.Split(scanAnyLines)
	var p *parser
	var rows []request
	for number := 1; lines.Scan(); number++ {
		line := lines.Text()
		if isBlank(line) || p == nil && isPreamble(line) {
			continue
		}
		if p == nil {
			var isHeader bool
			var err error
			if p, isHeader, err = newParser(line, sizeColumn); err != nil {
				return simulator.Trace{}, err
			} else if isHeader {
				continue
			}
		}
		row, err := p.parse(line)
		if err != nil {
			return simulator.Trace{}, fmt.Errorf("line %d: %w", number, err)
		}
		if rows = append(rows, row); len(rows) > simulator.MaxTraceRows {
			return simulator.Trace{}, fmt.Errorf("it has over %d requests: give a part of it", simulator.MaxTraceRows)
		}
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return simulator.Trace{}, errors.New("a line is over 1 MiB: give a text file with a request a line")
	case err != nil:
		return simulator.Trace{}, err
	case len(rows) < 2:
		return simulator.Trace{}, errors.New("it has fewer than 2 requests: give a header line, and then a request a line")
	}
	return p.trace(rows), nil
}

// isBlank is also true of a spreadsheet's empty row.
func isBlank(line string) bool { return strings.Trim(line, " \t,;") == "" }

// isPreamble is true of a comment, and of the line by which Excel names its separator.
func isPreamble(line string) bool {
	return strings.HasPrefix(line, "#") || strings.HasPrefix(strings.ToLower(line), "sep=")
}

// scanAnyLines is bufio.ScanLines, which also takes a lone carriage return for a line's end.
func scanAnyLines(data []byte, atEOF bool) (int, []byte, error) {
	if i := bytes.IndexAny(data, "\r\n"); i >= 0 && data[i] == '\r' && i+1 < len(data) && data[i+1] != '\n' {
		return i + 1, data[:i], nil
	}
	return bufio.ScanLines(data, atEOF)
}

// newParser takes a first line that starts with a time for a bare list of arrivals.
func newParser(first, sizeColumn string) (p *parser, isHeader bool, err error) {
	p = &parser{separator: ',', size: noColumn, url: noColumn, urls: map[string]int32{}}
	if i := strings.IndexAny(first, "\t,;"); i >= 0 {
		p.separator = rune(first[i])
	}
	names := p.split(first)
	if _, err := parseTime(names[0]); err == nil && len(names) == 1 && sizeColumn == "" {
		return p, false, nil
	}
	for i, name := range names {
		names[i] = plainName(name)
	}
	find := func(candidates ...string) int {
		for _, candidate := range candidates {
			if i := slices.Index(names, candidate); i >= 0 {
				return i
			}
		}
		return noColumn
	}
	p.time, p.size, p.url = find(timeNames...), find(sizeNames...), find(urlNames...)
	if sizeColumn != "" {
		if p.size = find(plainName(sizeColumn)); p.size == noColumn {
			return nil, false, fmt.Errorf("it has no column %q: give --size-column a name from its first line", sizeColumn)
		}
	}
	switch {
	case find(countNames...) != noColumn && p.size == noColumn && p.url == noColumn:
		return nil, false, errors.New("it holds counts for each interval: give a trace with a request a line")
	case max(p.time, p.size, p.url) == noColumn:
		return nil, false, errors.New("its first line names no known column: start with a header such as time,url,bytes")
	}
	return p, true, nil
}

var namePunctuation = strings.NewReplacer("_", "", "-", "", " ", "", "@", "")

func plainName(name string) string { return namePunctuation.Replace(strings.ToLower(name)) }

// split reads each line by itself, so that a stray quote in one URL cannot swallow the lines after it.
func (p *parser) split(line string) []string {
	fields := strings.Split(line, string(p.separator))
	if strings.Contains(line, `"`) {
		reader := csv.NewReader(strings.NewReader(line))
		reader.Comma, reader.TrimLeadingSpace = p.separator, p.separator != '\t'
		if quoted, err := reader.Read(); err == nil {
			fields = quoted
		}
	}
	for i, field := range fields {
		fields[i] = strings.TrimSpace(field)
	}
	return fields
}

func (p *parser) parse(line string) (row request, err error) {
	fields := p.split(line)
	if needed := max(p.time, p.size, p.url) + 1; len(fields) < needed {
		return row, fmt.Errorf("it has %d fields, and the header asks for %d: complete or remove it", len(fields), needed)
	}
	if p.time != noColumn {
		if row.time, err = parseTime(p.withPoint(fields[p.time])); err != nil {
			return row, err
		}
	}
	if p.size != noColumn {
		if row.size, err = parseSize(p.withPoint(fields[p.size])); err != nil {
			return row, err
		}
	}
	if p.url != noColumn {
		var seen bool
		if row.url, seen = p.urls[fields[p.url]]; !seen {
			row.url = int32(len(p.urls))
			p.urls[strings.Clone(fields[p.url])] = row.url
		}
	}
	return row, nil
}

// withPoint allows for the decimal comma of locales that separate fields with semicolons.
func (p *parser) withPoint(number string) string {
	if p.separator == ';' {
		return strings.Replace(number, ",", ".", 1)
	}
	return number
}

var timeLayouts = []string{time.RFC3339, "2006-01-02 15:04:05Z07:00", time.DateTime, "2006-01-02T15:04:05", "02/Jan/2006:15:04:05 -0700"}

// parseTime returns seconds. A number too large to be seconds since 1970 is in a finer unit.
func parseTime(text string) (float64, error) {
	if seconds, err := strconv.ParseFloat(text, 64); err == nil && math.Abs(seconds) < 1e20 {
		for seconds > 1e11 {
			seconds /= 1000
		}
		return seconds, nil
	}
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, strings.ToUpper(text)); err == nil {
			return float64(t.Unix()) + float64(t.Nanosecond())/1e9, nil
		}
	}
	return 0, fmt.Errorf("the time is %.40q: give seconds, or a date such as 2024-05-01T12:00:00.25Z", text)
}

// parseSize reads a dash as 0, as access logs write it.
func parseSize(text string) (float64, error) {
	if text == "-" {
		return 0, nil
	}
	if size, err := strconv.ParseFloat(text, 64); err == nil && size >= 0 && size <= 1e18 {
		return size, nil
	}
	if d, err := time.ParseDuration(strings.ToLower(text)); err == nil && d >= 0 {
		return d.Seconds(), nil
	}
	return 0, fmt.Errorf("the size is %.40q: give a number of 0 or more", text)
}

// trace puts the rows in order of time, since a log is in order of completion.
func (p *parser) trace(rows []request) simulator.Trace {
	slices.SortStableFunc(rows, func(a, b request) int { return cmp.Compare(a.time, b.time) })
	var t simulator.Trace
	for _, row := range rows {
		if p.time != noColumn {
			t.Times = append(t.Times, row.time-rows[0].time)
		}
		if p.size != noColumn {
			t.Sizes = append(t.Sizes, row.size)
		}
		if p.url != noColumn {
			t.URLs = append(t.URLs, row.url)
		}
	}
	spreadWholeSeconds(t.Times)
	return t
}

// spreadWholeSeconds scatters requests over their second, if a coarse clock has made them seem to come together.
func spreadWholeSeconds(times []float64) {
	tied := false
	for i, t := range times {
		if t != math.Trunc(t) {
			return
		}
		tied = tied || i > 0 && t == times[i-1]
	}
	if !tied {
		return
	}
	rng := rand.New(rand.NewPCG(1, 1))
	for i := range times {
		times[i] += rng.Float64()
	}
	slices.Sort(times)
}
