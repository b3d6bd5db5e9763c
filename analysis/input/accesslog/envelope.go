package accesslog

import (
	"regexp"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// withoutRuntime takes off what a container runtime, kubectl or logcli puts round a line, and joins the parts of a long one.
// Other prefixes, such as syslog's, may stay: each format finds its fields from a landmark inside the line.
func withoutRuntime(lines *datafile.Lines) *datafile.Lines {
	var e envelope
	return lines.Through(func(line *datafile.Line) (ok bool) {
		for lines.Scan(line) {
			if e.open(line) && (line.Text != "" || line.Fault != nil) {
				return true
			}
		}
		*line, ok = e.leftover()
		return ok
	})
}

type envelope struct {
	// parts holds an unfinished line of standard output, and one of standard error.
	parts [2]datafile.Line
}

// open reports false while the line is unfinished.
func (e *envelope) open(line *datafile.Line) bool {
	if line.Fault != nil {
		return true
	}
	stream, partial := unwrap(line)
	held := &e.parts[stream]
	if held.Number != 0 {
		line.Number, line.Text, line.Fault = held.Number, held.Text+line.Text, held.Fault
		if len(line.Text) > datafile.MaxLine || line.Fault != nil {
			line.Text, line.Fault = Excerpt(line.Text), datafile.ErrTooLong
		}
		*held = datafile.Line{}
	}
	if partial {
		*held = *line
	}
	return !partial
}

// leftover returns a line whose last part never came.
func (e *envelope) leftover() (datafile.Line, bool) {
	for stream, line := range e.parts {
		if line.Number != 0 {
			e.parts[stream], line.Fault = datafile.Line{}, datafile.ErrCutOff
			return line, true
		}
	}
	return datafile.Line{}, false
}

func unwrap(line *datafile.Line) (stream int, partial bool) {
	if strings.HasPrefix(line.Text, "[pod/") {
		line.Container, line.Text, _ = strings.Cut(line.Text[len("[pod/"):], "] ")
	}
	if strings.HasPrefix(line.Text, "\x1b") {
		line.Text = colors.ReplaceAllString(line.Text, "")
	}
	if strings.HasPrefix(line.Text, `{"log":`) && gjson.Valid(line.Text) {
		if docker := gjson.GetMany(line.Text, "log", "stream", "time"); docker[0].Str != "" && docker[1].Str != "" {
			// Docker splits a line at 16 KiB. Log shippers write the same keys, but drop the line ending.
			inner, ended := strings.CutSuffix(docker[0].Str, "\n")
			line.Text, line.Stamp = strings.TrimSuffix(inner, "\r"), docker[2].Str
			return strings.Count(docker[1].Str, "stderr") & 1, !ended && len(inner) >= 16<<10
		}
	}
	if !datafile.StartsWithStamp(line.Text) {
		return 0, false
	}
	stamp, rest, _ := strings.Cut(line.Text, " ")
	if name, tagged, _ := strings.Cut(rest, " "); slices.Contains(streams, name) {
		tag, inner, _ := strings.Cut(tagged, " ")
		line.Text, line.Stamp = inner, stamp
		return slices.Index(streams, name), strings.HasPrefix(tag, "P")
	}
	if strings.HasPrefix(rest, "{") {
		if labels := lokiLabels.FindString(rest); labels != "" {
			line.Text, line.Stamp = rest[len(labels):], stamp
			return unwrap(line)
		}
	}
	return 0, false
}

var (
	streams    = []string{"stdout", "stderr"}
	lokiLabels = regexp.MustCompile(`^\{(\w+="([^"\\]|\\.)*",? ?)*\} +`)
	colors     = regexp.MustCompile("\x1b\\[[0-9;]*m")
)

// composeService takes "web" from the prefix "web-1  | ". Each service that a request passes may log it.
func composeService(text string) string {
	name, rest, _ := strings.Cut(text, " ")
	if !strings.HasPrefix(strings.TrimLeft(rest, " "), "| ") || name == "" || name[0] <= '9' {
		return ""
	}
	if end := strings.LastIndexAny(name, "-_"); end > 0 && isWhole(name[end+1:]) {
		return name[:end]
	}
	return name
}
