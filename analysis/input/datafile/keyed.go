package datafile

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

const (
	maxDepth = 6
	// maxKeys bounds the names that are searched for columns.
	maxKeys = 500
)

// StampKey names the column that holds the time which a collector or a logger wrote before a line.
const StampKey = "logged at"

// null stands for a key that is there, and has no value.
const null = "null"

// Syntax calls visit for each key in a line, and reports whether the line has that syntax. It enters only the objects that wanted accepts.
type Syntax func(text string, wanted func(key string) bool, visit func(key, value string)) bool

// JSON is an object after any prefix. Its nested keys are joined with dots.
func JSON(text string, wanted func(key string) bool, visit func(key, value string)) bool {
	end := strings.LastIndexByte(text, '}')
	for start := 0; start < end; start++ {
		next := strings.IndexByte(text[start:end], '{')
		if next < 0 {
			break
		}
		// A prefix may have braces too, such as those round a stream's labels.
		if start += next; strings.HasPrefix(strings.TrimLeft(text[start+1:], " \t"), `"`) {
			if !gjson.Valid(text[start : end+1]) {
				return false
			}
			visitMembers("", gjson.Parse(text[start:end+1]), wanted, visit)
			return true
		}
	}
	return false
}

func visitMembers(prefix string, object gjson.Result, wanted func(key string) bool, visit func(key, value string)) {
	object.ForEach(func(name, value gjson.Result) bool {
		key := prefix + name.Str
		if name.Str == "tries" && value.IsArray() && value.Get("0").IsObject() {
			tries := value.Array() // Kong's, of which the last one answered
			value = tries[len(tries)-1]
		}
		switch {
		case value.Type == gjson.String:
			visit(key, strings.TrimSpace(value.Str))
		case value.Type != gjson.JSON:
			visit(key, value.Raw)
		case strings.Count(key, ".") >= maxDepth || !wanted(key):
		case value.IsObject():
			visitMembers(key+".", value, wanted, visit)
		case isPairs(value):
			visitPairs(value, func(name string, value gjson.Result) { visit(key+"."+name, value.String()) })
		}
		return true
	})
}

// isPairs reports whether a value is an object in the form of a list: [{"key": "a", "value": 1}].
func isPairs(value gjson.Result) bool {
	if !value.IsArray() {
		return false
	}
	first := value.Get("0")
	return pairName(first) != "" && first.Get("value").Exists()
}

func pairName(pair gjson.Result) string { return cmp.Or(pair.Get("key").Str, pair.Get("field").Str) }

// visitPairs takes the value out of OpenTelemetry's {"stringValue": "a"}.
func visitPairs(list gjson.Result, visit func(name string, value gjson.Result)) {
	list.ForEach(func(_, pair gjson.Result) bool {
		value := pair.Get("value")
		if value.IsObject() {
			value = value.Get("*Value")
		}
		visit(pairName(pair), value)
		return true
	})
}

// Pattern is the syntax of the lines that a regular expression matches. Its named groups are the keys.
func Pattern(pattern *regexp.Regexp) Syntax {
	return func(text string, _ func(string) bool, visit func(key, value string)) bool {
		groups := pattern.FindStringSubmatch(text)
		for i, group := range groups {
			if name := pattern.SubexpNames()[i]; name != "" && group != "" {
				visit(name, strings.TrimSpace(group))
			}
		}
		return groups != nil
	}
}

// Logfmt is key=value pairs, with quotes round values that have spaces. A logger's prefix may come first.
func Logfmt(text string, _ func(key string) bool, visit func(key, value string)) bool {
	var pairs, words, prefix int
	for text = strings.TrimLeft(text, " \t"); text != ""; text = strings.TrimLeft(text, " \t") {
		end := strings.IndexAny(text, "= \t")
		if end < 0 {
			end = len(text)
		}
		key := text[:end]
		if text = text[end:]; !strings.HasPrefix(text, "=") {
			if words++; pairs == 0 {
				prefix++
			}
			continue
		}
		value, rest, closed := logfmtValue(text[1:])
		if !closed {
			return false
		}
		visit(key, value)
		text, pairs = rest, pairs+1
	}
	return pairs >= 2 && 2*pairs > words || pairs >= 3 && 2*pairs > words-prefix
}

func logfmtValue(text string) (value, rest string, closed bool) {
	if !strings.HasPrefix(text, `"`) {
		end := 0
		// A list, such as nginx's "0.5, 1.0" after a retry, goes on past its spaces.
		for end < len(text) && (text[end] != ' ' && text[end] != '\t' || ContinuesList(text, end)) {
			end++
		}
		return strings.TrimSuffix(text[:end], ","), text[end:], true
	}
	for end := 1; end < len(text); end++ {
		switch text[end] {
		case '\\':
			end++
		case '"':
			value, err := strconv.Unquote(text[:end+1])
			if err != nil {
				value = text[1:end]
			}
			return value, strings.TrimPrefix(text[end+1:], ","), true
		}
	}
	return "", "", false
}

// ContinuesList reports whether the space at an index lies inside one of nginx's lists, such as "0.5, 1.0 : 0.2".
func ContinuesList(text string, space int) bool {
	if space == 0 || space+1 >= len(text) {
		return false
	}
	if before := text[space-1]; before == ',' || before == ':' && space > 1 && text[space-2] == ' ' {
		return isDigit(text[space+1]) || text[space+1] == '-'
	}
	return text[space+1] == ':' && space+3 < len(text) && text[space+2] == ' '
}

// Keyed reads lines of keys and values as the rows of a table.
type Keyed struct {
	// Header has the keys of a sample.
	Header []string
	syntax Syntax
	// columns has the keys that are read, and NoColumn for the objects that hold them.
	columns map[string]int
	cells   []string
	enters  func(key string) bool
	visit   func(key, value string)
}

// NotHeaders keeps out HTTP headers, which have a Date and a Content-Length of their own.
func NotHeaders(key string) bool { return !strings.HasSuffix(strings.ToLower(key), "headers") }

// NewKeyed also returns the cells of the sample's lines. The rare keys are columns even if the sample lacks them.
func NewKeyed(syntax Syntax, sample []Line, rare ...string) (k *Keyed, rows [][]string) {
	keys := map[string]bool{}
	for _, line := range sample {
		syntax(line.Text, NotHeaders, func(key, _ string) {
			if len(keys) < maxKeys {
				keys[key] = true
			}
		})
	}
	for _, key := range append(rare, StampKey) {
		keys[key] = true
	}
	k = &Keyed{Header: slices.Sorted(maps.Keys(keys)), syntax: syntax, cells: make([]string, len(keys)), columns: map[string]int{}}
	k.enters = func(key string) bool { return k.columns[key+"."] == NoColumn }
	k.visit = func(key, value string) {
		if column, read := k.columns[key]; read && column != NoColumn {
			if k.cells[column] = value; value == "" {
				k.cells[column] = null
			}
		}
	}
	for column := range k.Header {
		k.read(column)
	}
	for _, line := range sample {
		if cells, ok := k.Cells(line); ok {
			rows = append(rows, slices.Clone(cells))
		}
	}
	return k, rows
}

// Only leaves the other columns unread, which is faster.
func (k *Keyed) Only(columns ...int) {
	clear(k.columns)
	for _, column := range columns {
		if column != NoColumn {
			k.read(column)
		}
	}
}

func (k *Keyed) read(column int) {
	key := k.Header[column]
	for i := range len(key) {
		if key[i] == '.' {
			k.columns[key[:i+1]] = NoColumn
		}
	}
	k.columns[key] = column
}

// Cells are valid until the next call. A key that the line lacks has an empty cell.
func (k *Keyed) Cells(line Line) (cells []string, ok bool) {
	clear(k.cells)
	if _, read := k.columns[StampKey]; read {
		if stamp := cmp.Or(line.Stamp, PrefixStamp(line.Text)); stamp != "" {
			k.visit(StampKey, stamp)
		}
	}
	return k.cells, k.syntax(line.Text, k.enters, k.visit)
}

// StartsWithStamp reports whether text starts as RFC 3339 does, and goes on after the time.
func StartsWithStamp(text string) bool {
	return len(text) > 22 && text[4] == '-' && text[10] == 'T' && text[13] == ':'
}

// prefixStamp is a date, with the year first or last or the month in letters, and then a time of day.
var prefixStamp = regexp.MustCompile(`(\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|[A-Z][a-z]{2} +\d\d?(,? \d{4})?)(T|:|,? | - )` +
	`\d\d?:\d\d:\d\d([.,]\d+)?( [AP]M)?(Z| ?[+-]\d\d:?\d\d\b)?`)

// PrefixStamp returns the time that a logger wrote before a line's own text, if there is one.
func PrefixStamp(text string) string {
	const longestPrefix = 100
	if stamp, _, _ := strings.Cut(text, " "); StartsWithStamp(text) && (strings.HasSuffix(stamp, "Z") || isDigit(stamp[len(stamp)-1])) {
		return stamp
	}
	if end := strings.IndexAny(text, `={"`); end >= 0 {
		text = text[:end]
	}
	return prefixStamp.FindString(text[:min(len(text), longestPrefix)])
}
