package accesslog

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// CheckFormat returns what is wrong with a string for [Options.Format].
func CheckFormat(text string) error {
	t, err := parseTemplate(text)
	if err == nil && t.best(startTime, endTime) == noColumn {
		return errors.New("it has no time, such as $time_local, $msec or %t: give the whole format string, in single quotes")
	}
	return err
}

// customFormat is that of an nginx or Apache format string.
func customFormat(text string) (format, error) {
	if err := CheckFormat(text); err != nil {
		return format{}, fmt.Errorf("--log-format: %w", err)
	}
	t, _ := parseTemplate(text)
	m := &matcher{template: t, cells: make([]string, len(t.variables))}
	return format{matches: m.match, learn: func(sample []datafile.Line, r *reading) (parser, error) {
		l := t.layout(r)
		var times []string
		for _, line := range sample {
			m.match(line.Text)
			times = append(times, m.cells[l.start.Index])
		}
		return func(line datafile.Line) (Request, error) {
			if !m.match(line.Text) {
				return Request{}, errNotARequest
			}
			if !l.rules.keep(m.cells) {
				return Request{}, errLeftOut
			}
			return l.request(m.cells)
		}, r.clock.Learn(times)
	}}, nil
}

func (t template) layout(r *reading) layout {
	l := emptyLayout()
	r.source.Format, l.mark = "the given format", datafile.Point
	l.start.Index, l.start.Clock = t.best(startTime, endTime), r.clock
	r.clock.Unit, l.atEnd = t.variables[l.start.Index].unit, t.variables[l.start.Index].part == endTime
	r.describe("times from %s", t.variables[l.start.Index].name)
	l.size, l.url, l.status, l.upstream, l.pod = t.best(replySize), t.best(target), t.best(replyStatus), t.best(upstreamName), t.best(podAddress)
	if i := t.best(cacheStatus); i != noColumn {
		l.rules = rules{{i, r.cacheRule()}}
	}
	if i := t.best(podDuration); i != noColumn {
		l.podDuration = timing{i, t.variables[i].unit}
	}
	if i := t.best(requestDuration, podDuration); i != noColumn {
		// Tomcat before version 10 writes %D in milliseconds.
		l.duration, r.used = timing{i, cmp.Or(r.DurationUnit, t.variables[i].unit)}, append(r.used, "duration-unit")
		r.describe("durations from %s, in %s", t.variables[i].name, column.UnitName(l.duration.unit))
	}
	return l
}

// matcher cuts a line into the values of a template's variables. Each takes the shortest text that lets the rest fit.
type matcher struct {
	template
	cells []string
	// steps bounds the search, which a line that nearly fits could make endless.
	steps int
}

const maxSteps = 2000

// match also passes over the prefix of kubectl, Compose or syslog.
func (m *matcher) match(text string) bool {
	if m.whole(text) {
		return true
	}
	for _, mark := range []string{" | ", ": "} {
		if _, rest, found := strings.Cut(text, mark); found && m.whole(rest) {
			return true
		}
	}
	_, rest, _ := strings.Cut(text, " ")
	return datafile.StartsWithStamp(text) && m.whole(rest)
}

func (m *matcher) whole(text string) bool {
	text, starts := strings.CutPrefix(strings.TrimRight(text, " \t"), m.before)
	m.steps = 0
	return starts && m.from(0, text)
}

func (m *matcher) from(i int, text string) bool {
	v := &m.variables[i]
	if i == len(m.variables)-1 {
		value, ends := strings.CutSuffix(text, v.after)
		m.cells[i] = value
		return ends && v.accepts(value, "")
	}
	for end := 0; m.steps < maxSteps; end++ {
		next := strings.Index(text[end:], v.after)
		if m.steps++; next < 0 {
			break
		}
		if end += next; v.accepts(text[:end], text[end:]) && m.from(i+1, text[end+len(v.after):]) {
			m.cells[i] = text[:end]
			return true
		}
	}
	return false
}

// accepts reports whether a value can be the variable's, given the text that follows it.
func (v *variable) accepts(value, rest string) bool {
	if v.list && (strings.HasSuffix(value, ",") || strings.HasSuffix(value, " :") || strings.HasPrefix(rest, " : ")) {
		return false
	}
	switch v.part {
	case replyStatus:
		return isStatus(value) || value == "-"
	case replySize:
		return isWhole(value) || value == "-"
	case requestDuration, podDuration, otherNumber:
		for earlier := value; earlier != ""; {
			var try string
			if earlier, try = column.CutLastTry(earlier); strings.Trim(try, "0123456789.") != "" && try != "-" {
				return false
			}
		}
		return true
	case startTime, endTime:
		return value != "" && strings.Count(value, " ") >= v.spaces && (v.spaces > 0 || !strings.Contains(value, " "))
	case target:
		// In quotes a request may be a single word, as when TLS comes to a plain port.
		return strings.Count(value, " ") >= v.spaces || !strings.HasPrefix(rest, " ") || value == "-"
	case podAddress, upstreamName:
		return !strings.Contains(value, " ") || v.list && strings.ContainsAny(value, ",:")
	}
	return true
}
