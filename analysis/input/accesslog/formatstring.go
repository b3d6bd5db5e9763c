package accesslog

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"
)

// part is what a variable of a format string holds.
type part int

const (
	other part = iota
	otherNumber
	startTime
	endTime
	requestDuration
	podDuration
	replySize
	target
	replyStatus
	upstreamName
	podAddress
	cacheStatus
)

// variable is a place in a format string that a server fills in.
type variable struct {
	name string
	part part
	// rank orders the variables of one part, the best first.
	rank int
	unit time.Duration
	// spaces is how many a value has at least.
	spaces int
	// list says that a value has an item for each server that was tried.
	list bool
	// after is the text between this variable and the next.
	after string
}

// nginx logs a request when it ends.
var nginxVariables = map[string]variable{
	"msec": {part: endTime}, "time_iso8601": {part: endTime, rank: 1}, "time_local": {part: endTime, rank: 2, spaces: 1},
	"request_time": {part: requestDuration, unit: time.Second}, "upstream_response_time": {part: podDuration, unit: time.Second},
	"body_bytes_sent": {part: replySize}, "bytes_sent": {part: replySize, rank: 1},
	"request": {part: target, spaces: 2}, "request_uri": {part: target, rank: 1}, "uri": {part: target, rank: 2}, "document_uri": {part: target, rank: 2},
	"status": {part: replyStatus}, "upstream_addr": {part: podAddress}, "upstream_cache_status": {part: cacheStatus},
	"proxy_upstream_name": {part: upstreamName}, "service_name": {part: upstreamName, rank: 1}, "proxy_host": {part: upstreamName, rank: 2},
	"request_length": {part: otherNumber}, "upstream_connect_time": {part: otherNumber}, "upstream_header_time": {part: otherNumber},
	"upstream_status": {part: otherNumber}, "upstream_response_length": {part: otherNumber},
}

// Apache logs the time at which a request came.
var apacheDirectives = map[string]variable{
	"t": {part: startTime, rank: 1, spaces: 1}, "{sec}t": {part: startTime, unit: time.Second},
	"{msec}t": {part: startTime, unit: time.Millisecond}, "{usec}t": {part: startTime, unit: time.Microsecond},
	"D": {part: requestDuration, unit: time.Microsecond}, "{us}T": {part: requestDuration, unit: time.Microsecond},
	"{ms}T": {part: requestDuration, rank: 1, unit: time.Millisecond},
	"T":     {part: requestDuration, rank: 2, unit: time.Second}, "{s}T": {part: requestDuration, rank: 2, unit: time.Second},
	"b": {part: replySize}, "B": {part: replySize}, "O": {part: replySize, rank: 1}, "I": {part: otherNumber},
	"r": {part: target, spaces: 2}, "U": {part: target, rank: 1}, "s": {part: replyStatus},
	"{BALANCER_WORKER_NAME}e": {part: podAddress}, "{BALANCER_NAME}e": {part: upstreamName},
}

var (
	nginxDirective  = regexp.MustCompile(`(?s)^log_format\s+\S+\s+(?:escape=\w+\s+)?(.*?);?$`)
	apacheDirective = regexp.MustCompile(`(?s)^(?i:LogFormat)\s+"(.*)"(?:\s+\S+)?$`)
	nginxString     = regexp.MustCompile(`(?s)'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)"`)
	nginxVariable   = regexp.MustCompile(`\$(?:\{(\w+)\}|(\w+))`)
	apacheVariable  = regexp.MustCompile(`%[!0-9,<>]*((?:\{[^}]*\})?)[<>]?((?:\^\w)?[a-zA-Z%])`)
	unescaped       = strings.NewReplacer(`\"`, `"`, `\'`, `'`, `\t`, "\t", `\\`, `\`, "\\\n", "")
)

// bareFormat takes the string out of a directive that was pasted whole.
func bareFormat(text string) string {
	text = strings.TrimSpace(text)
	if parts := apacheDirective.FindStringSubmatch(text); parts != nil {
		return unescaped.Replace(parts[1])
	}
	if parts := nginxDirective.FindStringSubmatch(text); parts != nil {
		text = parts[1]
	} else if !strings.HasPrefix(text, "'") {
		return unescaped.Replace(text)
	}
	var joined strings.Builder
	for _, quoted := range nginxString.FindAllStringSubmatch(text, -1) {
		joined.WriteString(quoted[1] + quoted[2])
	}
	if joined.Len() > 0 {
		text = joined.String()
	}
	return unescaped.Replace(text)
}

// template is a format string: the text before its first variable, and the variables.
type template struct {
	before    string
	variables []variable
}

func parseTemplate(text string) (t template, err error) {
	text = bareFormat(text)
	pattern, lookUp := nginxVariable, nginxVariableOf
	if !pattern.MatchString(text) {
		pattern, lookUp = apacheVariable, apacheVariableOf
	}
	end := 0
	for _, at := range pattern.FindAllStringIndex(text, -1) {
		t.addText(text[end:at[0]])
		end = at[1]
		written := text[at[0]:end]
		switch v := lookUp(pattern.FindStringSubmatch(written)); {
		case written == "%%":
			t.addText("%")
		case v.name == "%t":
			t.addText("[")
			err = errors.Join(err, t.add(v))
			t.addText("]")
		default:
			err = errors.Join(err, t.add(v))
		}
	}
	if t.addText(text[end:]); len(t.variables) == 0 {
		return t, errors.New(`it has no variable such as $request_time or %D: put it in single quotes, so that the shell leaves it alone`)
	}
	return t, err
}

func nginxVariableOf(parts []string) variable {
	name := strings.ToLower(parts[1] + parts[2])
	v := nginxVariables[name]
	v.name, v.list = "$"+name, strings.HasPrefix(name, "upstream_") || name == "http_x_forwarded_for"
	return v
}

func apacheVariableOf(parts []string) variable {
	argument, letter := parts[1], parts[2]
	atEnd := strings.HasPrefix(argument, "{end:")
	argument = strings.NewReplacer("{begin:", "{", "{end:", "{").Replace(argument)
	v, known := apacheDirectives[argument+letter]
	if !known && letter == "t" {
		v = variable{part: startTime, rank: 1, spaces: strings.Count(argument, " ")}
	}
	if v.name = "%" + parts[1] + letter; atEnd && letter == "t" {
		v.part = endTime
	}
	return v
}

func (t *template) addText(text string) {
	if len(t.variables) == 0 {
		t.before += text
	} else {
		t.variables[len(t.variables)-1].after += text
	}
}

func (t *template) add(v variable) error {
	if len(t.variables) == 0 {
		t.variables = append(t.variables, v)
		return nil
	}
	switch last := &t.variables[len(t.variables)-1]; {
	// Apache's times are put together from pieces, as in %{%T}t.%{msec_frac}t %{%z}t.
	case last.isTime() && v.isTime() && strings.HasPrefix(v.name, "%{") && v.unit == 0 && len(last.after) <= 1:
		last.spaces, last.after, last.rank = last.spaces+strings.Count(last.after, " ")+v.spaces, "", 0
	case last.after != "":
		t.variables = append(t.variables, v)
	case last.part == other && (v.part == other || v.part == target):
		*last = v
	case last.part != target || v.part != other:
		return fmt.Errorf("nothing stands between %s and %s, so their values cannot be told apart", last.name, v.name)
	}
	return nil
}

func (v variable) isTime() bool { return v.part == startTime || v.part == endTime }

// best returns the index of the best variable for one of the parts, or noColumn.
func (t template) best(parts ...part) int {
	best := noColumn
	for _, p := range parts {
		for i, v := range t.variables {
			if v.part == p && (best == noColumn || v.rank < t.variables[best].rank) {
				best = i
			}
		}
		if best != noColumn {
			break
		}
	}
	return best
}
