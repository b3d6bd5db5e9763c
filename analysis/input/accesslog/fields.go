package accesslog

import (
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// maxBytes is the largest that is taken for a reply. Anything beyond is a damaged line.
const maxBytes = 1e15

// splitter cuts a line at spaces, and keeps quoted text and lists of tries whole, with their quotes.
type splitter struct {
	fields []string
	// usual is the number of fields in the line before.
	usual int
}

// split reports false if a quote is not closed.
func (s *splitter) split(text string) ([]string, bool) {
	s.fields = s.fields[:0]
	for text != "" {
		end := 0
		switch text[0] {
		case ' ', '\t':
			text = text[1:]
			continue
		case '"':
			if end = closingQuote(text) + 1; end == 0 {
				return append(s.fields, text), false
			}
		default:
			end = bareEnd(text)
		}
		s.fields, text = append(s.fields, text[:end]), text[end:]
	}
	return s.fields, true
}

// bareEnd finds the end of a field that starts with no quote. It may have a quoted value, as key="a b" has.
func bareEnd(text string) (end int) {
	for ; end < len(text); end++ {
		switch c := text[end]; {
		case c > '"':
		case c == '\t', c == ' ' && !datafile.ContinuesList(text, end):
			return end
		case c == '"' && text[end-1] == '=':
			end += strings.IndexByte(text[end+1:], '"') + 1
		}
	}
	return end
}

// cutOff reports whether the line just split ends the file, and has fewer fields than the one before.
func (s *splitter) cutOff(unended bool) bool {
	short := len(s.fields) < s.usual
	s.usual = len(s.fields)
	return unended && short
}

// closingQuote passes over escaped quotes, and over bare ones inside a field, which Envoy and old servers write.
func closingQuote(text string) int {
	for at := 1; ; at++ {
		next := strings.IndexByte(text[at:], '"')
		if next < 0 {
			return -1
		}
		at += next
		escaped := (at-len(strings.TrimRight(text[:at], `\`)))%2 == 1
		if !escaped && (at+1 == len(text) || text[at+1] == ' ' || text[at+1] == '\t') {
			return at
		}
	}
}

func isQuoted(field string) bool { return field[0] == '"' }

func unquoted(field string) string {
	if len(field) >= 2 && field[0] == '"' {
		return field[1 : len(field)-1]
	}
	return field
}

// whole reads digits alone.
func whole(field string) (float64, bool) {
	var n float64
	for i := range len(field) {
		if field[i]-'0' > 9 {
			return 0, false
		}
		n = 10*n + float64(field[i]-'0')
	}
	return n, field != "" && n <= maxBytes
}

func isWhole(field string) bool {
	_, ok := whole(field)
	return ok
}

// urlOf takes the target from "GET /index.html HTTP/1.1".
func urlOf(requestLine string) string {
	_, target, found := strings.Cut(requestLine, " ")
	if !found {
		return requestLine
	}
	if end := strings.LastIndexByte(target, ' '); end >= 0 && strings.HasPrefix(target[end:], " HTTP/") {
		return target[:end]
	}
	return target
}

func (r *Request) setStatus(status float64) {
	r.Failed, r.Stream = IsFailure(status), r.Stream || IsUpgrade(status)
}

// setPod takes an address, a URL or a name. HAProxy writes <NOSRV> where others write a dash.
func (r *Request) setPod(text string) {
	_, text = column.CutLastTry(text)
	if _, address, isURL := strings.Cut(text, "://"); isURL {
		text = strings.TrimSuffix(address, "/")
	}
	if !column.IsAbsent(text) && text[0] != '<' {
		r.Pod = text
	}
}

// setPodDuration leaves a damaged value unknown, since the request stands without it.
func (r *Request) setPodDuration(text string, unit time.Duration, mark datafile.Decimal) {
	_, text = column.CutLastTry(text)
	if x, err := column.Seconds(text, unit, mark); err == nil {
		r.PodDuration = x
	}
}

// bracketed finds the landmark of common and Envoy logs: the last time in brackets before a quoted request.
// The prefix of a line may have brackets too.
func bracketed(text string) (stamp, rest string, ok bool) {
	const shortestStamp = len("1/May/24:9:00")
	for from := 0; ; {
		quote := strings.IndexByte(text[from:], '"')
		if quote < 0 {
			return "", "", false
		}
		for end := from + quote; ; {
			if end = from + strings.LastIndexByte(text[from:end], ']'); end < from {
				break
			}
			start := strings.LastIndexByte(text[:end], '[')
			if stamp = text[start+1 : end]; start >= 0 && (len(stamp) >= shortestStamp && strings.IndexByte(stamp, ':') > 0 || end+2 == from+quote) {
				return stamp, text[end+1:], true
			}
		}
		from += quote + 1
	}
}
