package datafile

import "strings"

// split takes a quote for text unless it starts a cell, since logs hold URLs with stray quotes.
func (t *Table) split(text string) (cells []string, closed bool) {
	t.cells = t.cells[:0]
	if t.separator == ' ' {
		text = strings.TrimSpace(text)
	}
	for more := true; more; {
		var cell string
		if text = strings.TrimLeft(text, " "); strings.HasPrefix(text, `"`) || strings.HasPrefix(text, `="`) {
			if cell, text, closed = unquote(text[strings.IndexByte(text, '"')+1:]); !closed {
				return t.cells, false
			}
		}
		end := strings.IndexByte(text, t.separator)
		if more = end >= 0; !more {
			end = len(text)
		}
		t.cells = append(t.cells, strings.TrimSpace(cell+text[:end]))
		text = text[min(end+1, len(text)):]
	}
	return t.cells, true
}

func unquote(text string) (cell, rest string, closed bool) {
	for end := 0; ; end += 2 {
		next := strings.IndexByte(text[end:], '"')
		if next < 0 {
			return "", "", false
		}
		if end += next; !strings.HasPrefix(text[end+1:], `"`) {
			return strings.ReplaceAll(text[:end], `""`, `"`), text[end+1:], true
		}
	}
}
