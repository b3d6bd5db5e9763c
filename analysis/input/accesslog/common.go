package accesslog

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// commonLine is the common log format, and whatever a server adds to it:
//
//	host ident user [time] [before ...] "request" status bytes ["referer" "agent"] [extra ...]
type commonLine struct {
	stamp, request string
	status, bytes  float64
	combined       bool
	before, extra  []string
}

func (s *splitter) common(text string) (line commonLine, err error) {
	stamp, rest, ok := bracketed(text)
	if !ok {
		return line, errNotARequest
	}
	fields, closed := s.split(rest)
	if !closed {
		return line, datafile.ErrCutOff
	}
	// A bare quote in the request ends it too early, so the status follows the last of its parts.
	const mostBefore = 8
	request, at := -1, 1
	for ; at < min(len(fields)-1, mostBefore); at++ {
		if isQuoted(fields[at-1]) {
			request = at - 1
		}
		if isStatus(fields[at]) && strings.HasSuffix(fields[at-1], `"`) {
			break
		}
	}
	if request < 0 || at >= min(len(fields)-1, mostBefore) {
		return line, errNotARequest
	}
	line = commonLine{stamp: stamp, request: unquoted(fields[request]), before: fields[:request], extra: fields[at+2:]}
	line.status, _ = whole(fields[at])
	if line.bytes, ok = whole(fields[at+1]); !ok && (fields[at+1] != "-" || envoyFigures(fields) > 0) {
		return line, errNotARequest
	}
	if line.combined = len(line.extra) >= 2 && (isQuoted(line.extra[0]) || line.extra[0] == "-") && isQuoted(line.extra[1]); line.combined {
		line.extra = line.extra[2:]
	}
	return line, nil
}

func isStatus(field string) bool { return len(field) == 3 && isWhole(field) }

// isIngress looks for ingress-nginx's: request_length request_time [upstream_name].
func (l commonLine) isIngress() bool {
	return len(l.extra) >= 3 && isWhole(l.extra[0]) && strings.Contains(l.extra[1], ".") && l.extra[2][0] == '['
}

// readIngress reads on: [alternative_name] addresses lengths times statuses. Each of the four lists has an item for each try.
func (l commonLine) readIngress(r *Request) {
	r.Upstream, r.AtEnd = strings.Trim(l.extra[2], "[]"), true
	rest := l.extra[3:]
	if len(rest) > 0 && strings.HasSuffix(rest[0], "]") {
		rest = rest[1:]
	}
	if len(rest) > 2 {
		r.setPod(rest[0])
		r.setPodDuration(rest[2], time.Second, datafile.Point)
	}
}

// isTraefik looks for: count "router" "server" 40ms.
func (l commonLine) isTraefik() bool {
	last := l.extra[max(len(l.extra)-4, 0):]
	return len(last) == 4 && isWhole(last[0]) && strings.HasSuffix(last[3], "ms") && len(last[3]) > len("ms")
}

func commonFormat() format {
	var s splitter
	return format{learn: learnCommon, matches: func(text string) bool {
		_, err := s.common(text)
		return err == nil
	}}
}

func learnCommon(sample []datafile.Line, r *reading) (parser, error) {
	var s splitter
	var lines []commonLine
	var stamps []string
	for _, one := range sample {
		line, _ := s.common(one.Text)
		line.before, line.extra = slices.Clone(line.before), slices.Clone(line.extra)
		lines, stamps = append(lines, line), append(stamps, line.stamp)
	}
	ingress, traefik := column.Most(lines, commonLine.isIngress), column.Most(lines, commonLine.isTraefik)
	switch r.source.Format = "common"; {
	case ingress:
		r.source.Format = "ingress-nginx"
	case traefik:
		r.source.Format = "Traefik"
	case column.Most(lines, func(l commonLine) bool { return l.combined }):
		r.source.Format = "combined"
	}
	added, err := findAdditions(lines, r, ingress, traefik)
	return func(one datafile.Line) (request Request, err error) {
		line, err := s.common(one.Text)
		if err != nil {
			return request, err
		}
		if s.cutOff(one.Unended) {
			return request, datafile.ErrCutOff
		}
		request = blank()
		request.Bytes, request.URL = line.bytes, urlOf(line.request)
		request.setStatus(line.status)
		if ingress && line.isIngress() {
			line.readIngress(&request)
		} else if traefik && line.isTraefik() {
			request.Upstream = strings.TrimPrefix(unquoted(line.extra[len(line.extra)-3]), "-")
			request.setPod(unquoted(line.extra[len(line.extra)-2]))
		}
		if request.Time, err = r.clock.Parse(line.stamp); err == nil {
			err = added.read(&line, &request)
		}
		return request, err
	}, cmp.Or(err, r.clock.Learn(stamps))
}
