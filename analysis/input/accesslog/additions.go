package accesslog

import (
	"cmp"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

// place is where a line has a field that a server adds to the common format. The zero one is nowhere.
type place struct {
	// key has its equals sign or colon. If it is empty, position counts from 1: in the extra fields, or, if negative, in those before the request.
	key      string
	position int
	unit     time.Duration
	// among is the number of extra fields in the lines that showed the position, if it was found and not given.
	among int
}

func (p place) exists() bool { return p.key != "" || p.position != 0 }

func (p place) String() string {
	switch {
	case p.key != "":
		return Excerpt(p.key[:len(p.key)-1])
	case p.position < 0:
		return fmt.Sprintf("field %d after the time", -p.position)
	}
	return fmt.Sprintf("extra field %d", p.position)
}

// in returns nothing for a line that lacks the field.
func (p place) in(line *commonLine) string {
	if p.key != "" {
		for _, fields := range [...][]string{line.extra, line.before} {
			for _, field := range fields {
				if value, found := strings.CutPrefix(field, p.key); found {
					return strings.Trim(value, `",`)
				}
			}
		}
		return ""
	}
	fields, i := line.extra, p.position-1
	if p.position < 0 {
		fields, i = line.before, -p.position-1
	}
	// A line with a field more or fewer may have it before this one, which then keeps its distance from the end.
	if p.among > 0 && len(fields) != p.among && (i >= len(fields) || !p.suits(fields[i])) {
		if moved := i + len(fields) - p.among; moved >= 0 && p.suits(fields[moved]) {
			i = moved
		}
	}
	switch {
	case i < 0 || i >= len(fields):
		return ""
	case i+1 < len(fields) && fields[i+1] == "ms":
		return fields[i] + "ms"
	}
	return unquoted(fields[i])
}

func (p place) suits(field string) bool {
	field = unquoted(field)
	return looksLikeDuration(field) || p.unit != 0 && p.unit != time.Second && isDuration(field) && !column.IsAbsent(field)
}

func (p place) values(lines []commonLine) (values []string) {
	for i := range lines {
		if value := p.in(&lines[i]); !column.IsAbsent(value) {
			values = append(values, value)
		}
	}
	return values
}

// additions are the places of what the common format lacks.
type additions struct {
	duration, pod, podDuration, cache place
	// passed says whether a request with this status of the cache counts.
	passed func(string) bool
	atEnd  bool
}

func (a *additions) read(line *commonLine, r *Request) (err error) {
	if a.cache.exists() && !a.passed(afterKey(a.cache.in(line))) {
		return errLeftOut
	}
	if a.pod.exists() {
		r.setPod(a.pod.in(line))
	}
	if a.podDuration.exists() {
		r.setPodDuration(a.podDuration.in(line), a.podDuration.unit, datafile.Point)
	}
	if r.AtEnd = r.AtEnd || a.atEnd; a.duration.exists() {
		r.Duration, err = column.Seconds(a.duration.in(line), a.duration.unit, datafile.Point)
	}
	return err
}

// sampled is a sample's added fields. Its columns are those with keys.
type sampled struct {
	column.Set
	lines     []commonLine
	positions []place
	// keys are the header's names, each with the mark that follows it.
	keys []string
}

func afterKey(field string) string { return strings.Trim(field[strings.IndexByte(field, '=')+1:], `"`) }

var keyOfField = regexp.MustCompile(`^([^="]+=|[A-Za-z_]+:(?:\d[\d.]*[mµun]?s?$))`)

// usualLines keeps those with the commonest number of extra fields.
func usualLines(lines []commonLine) []commonLine {
	counts, usual := map[int]int{}, 0
	for _, line := range lines {
		if counts[len(line.extra)]++; counts[len(line.extra)] > counts[usual] {
			usual = len(line.extra)
		}
	}
	return slices.DeleteFunc(slices.Clone(lines), func(line commonLine) bool { return len(line.extra) != usual })
}

func sampleOf(lines []commonLine) sampled {
	const most = 32
	s := sampled{lines: lines}
	var before, extra int
	for _, line := range lines {
		before, extra = max(before, len(line.before)), min(max(extra, len(line.extra)), most)
		for _, field := range slices.Concat(line.before, line.extra) {
			key := keyOfField.FindString(field)
			if key = key[:strings.LastIndexAny(key, "=:")+1]; key != "" && len(s.keys) < most && !slices.Contains(s.keys, key) {
				s.Header, s.keys = append(s.Header, key[:len(key)-1]), append(s.keys, key)
			}
		}
	}
	for position := -before; position <= extra; position++ {
		if position != 0 {
			s.positions = append(s.positions, place{position: position})
		}
	}
	for i := range lines {
		row := make([]string, len(s.Header))
		for j, key := range s.keys {
			row[j] = place{key: key}.in(&lines[i])
		}
		s.Rows = append(s.Rows, row)
	}
	return s
}

// keyed finds a field by its key, with the unit that follows the key's name.
func (s sampled) keyed(names column.Names, fits func(string) bool) place {
	found, _ := s.Pick(column.Role{Names: names, Fits: func(m column.Match) int { return column.Fitting(s.Values(m.Index), fits) }})
	if !found.Found() {
		return place{}
	}
	return place{key: s.keys[found.Index], unit: found.Unit}
}

func (s sampled) where(fits func(string) bool) []place {
	return slices.DeleteFunc(slices.Clone(s.positions), func(p place) bool { return !column.Most(p.values(s.lines), fits) })
}

func findAdditions(lines []commonLine, r *reading, ingress, traefik bool) (a additions, err error) {
	s := sampleOf(lines)
	r.used = []string{"duration-column"}
	switch position, notANumber := strconv.Atoi(r.DurationColumn); {
	case r.DurationColumn == None:
	case notANumber == nil && position > 0:
		a.duration = place{position: position}
	case r.DurationColumn != "":
		a.duration = place{key: r.DurationColumn + "=", unit: column.UnitInName(r.DurationColumn)}
		if i := slices.Index(s.Header, r.DurationColumn); i >= 0 {
			a.duration.key = s.keys[i]
		}
	case ingress:
		a.duration = place{position: 2}
	default:
		if a.duration, err = s.likelyDuration(r); err != nil {
			return a, err
		}
	}
	if a.duration.exists() {
		if err := a.learnUnit(lines, r, ingress); err != nil {
			return a, err
		}
	}
	if !ingress && !traefik {
		a.findPod(s, r)
	}
	if caches := s.where(func(field string) bool { return slices.Contains(cacheStatuses, strings.ToUpper(afterKey(field))) }); len(caches) > 0 {
		a.cache, a.passed = caches[0], r.cacheRule()
	}
	return a, nil
}

func (a *additions) learnUnit(lines []commonLine, r *reading, ingress bool) error {
	values := a.duration.values(lines)
	if len(values) == 0 {
		return fmt.Errorf("its lines have no %v: give --duration-column a key, or a position from 1 after the standard fields", a.duration)
	}
	// nginx writes seconds, with a point. Servers that write whole numbers differ in the unit.
	if a.duration.unit = cmp.Or(r.DurationUnit, a.duration.unit); a.duration.unit == 0 && !column.Most(values, column.HasOwnUnit) {
		if column.Most(values, isWhole) {
			return fmt.Errorf("its lines have a whole number, such as %s, with no unit. If that is the request's time, give "+
				"--duration-unit us (Apache's %%D), ms or s. If not, give --duration-column none, or --log-format", values[0])
		}
		// Others write milliseconds with three decimals too, so only nginx's own names vouch for long times.
		nginx := ingress || slices.Contains(strings.Fields(servers["nginx"].durations), datafile.PlainName(a.duration.key))
		if a.duration.unit = time.Second; !column.Most(values, isUnderOne) && (!nginx || !column.Most(values, hasMilliseconds)) {
			return noUnit(a.duration.String(), Excerpt(values[0]))
		}
	}
	r.used = append(r.used, "duration-unit")
	r.describe("durations from %v, in %s", a.duration, column.UnitName(a.duration.unit))
	return nil
}

func hasMilliseconds(value string) bool {
	_, decimals, _ := strings.Cut(value, ".")
	return len(decimals) >= 3
}

func isUnderOne(value string) bool {
	return strings.HasPrefix(value, "0.") || strings.HasPrefix(value, "0,") || strings.Contains(strings.ToLower(value), "e-")
}

func isDuration(value string) bool {
	_, err := column.Seconds(value, time.Nanosecond, datafile.Point)
	return err == nil
}

// looksLikeDuration leaves out nginx's $gzip_ratio, which has two decimals and is at least 1, and $msec, which is a date.
func looksLikeDuration(value string) bool {
	_, err := column.Seconds(value, time.Second, datafile.Point)
	return err == nil && (column.HasOwnUnit(value) || hasMilliseconds(value) || isUnderOne(value))
}

// likelyDuration takes a field that is named as a duration, or else the longest that is written as one, or else the only number.
func (s sampled) likelyDuration(r *reading) (place, error) {
	if named := s.keyed(column.Durations, isDuration); named.exists() {
		return named, nil
	}
	total, others := totalIn(s.Set)
	if total.Found() {
		return place{key: s.keys[total.Index], unit: total.Unit}, nil
	}
	if usual := sampleOf(usualLines(s.lines)); len(usual.where(looksLikeDuration)) > 0 {
		s = usual
	}
	if times := s.where(looksLikeDuration); len(times) > 0 {
		found, err := s.longest(times)
		if found.position > 0 {
			found.among = max(len(s.lines[0].extra), found.position)
		}
		return found, err
	}
	numbers := slices.DeleteFunc(s.where(isWhole), func(p place) bool { return 2*len(p.values(s.lines)) <= len(s.lines) })
	if len(numbers) == 1 {
		if numbers[0].position > 0 {
			numbers[0].among = max(len(usualLines(s.lines)[0].extra), numbers[0].position)
		}
		return numbers[0], nil
	}
	if len(numbers) > 1 || len(others) > 0 || slices.ContainsFunc(s.Header, func(key string) bool { return strings.Contains(key, "time") }) {
		r.warn("its lines have further fields, which were not read: if one is the request's time, give --log-format, or --duration-column and --duration-unit")
	}
	return place{}, nil
}

// longest finds the request's own time, of which the times to connect, to the header and at the upstream are parts.
func (s sampled) longest(times []place) (place, error) {
	// nginx takes its times at slightly different moments, and rounds each.
	const slack = 0.004
	totals, exceeded := make([]float64, len(times)), make([]int, len(times))
	seconds := make([]float64, len(times))
	for i := range s.lines {
		for j, p := range times {
			seconds[j], _ = column.Seconds(p.in(&s.lines[i]), time.Second, datafile.Point)
		}
		for j, x := range seconds {
			if totals[j] += x; x < slices.Max(seconds)-slack && slices.Max(seconds) > 0 {
				exceeded[j]++
			}
		}
	}
	best := slices.Index(totals, slices.Max(totals))
	isList := func(value string) bool { return strings.Contains(value, ", ") }
	if values := times[best].values(s.lines); 20*exceeded[best] > len(s.lines) || len(values) > 1 && column.Most(values, isList) {
		return place{}, fmt.Errorf("its lines have several times, such as %s, and none is plainly the whole request's: "+
			"give --log-format the server's format string, or --duration-column a position from 1 after the standard fields", Excerpt(values[0]))
	}
	return times[best], nil
}

func isAddress(value string) bool {
	var r Request
	r.setPod(value)
	_, err := netip.ParseAddrPort(r.Pod)
	return err == nil || strings.HasPrefix(r.Pod, "unix:")
}

// findPod takes a field that is named as the upstream's address, or else the only address with a port that is not a client's.
func (a *additions) findPod(s sampled, r *reading) {
	if a.pod = s.keyed(slices.Concat(column.Pods, column.Names{"ua"}), isAddress); !a.pod.exists() {
		addresses := slices.DeleteFunc(s.where(isAddress), func(p place) bool {
			values := p.values(s.lines)
			return 2*len(slices.Compact(slices.Sorted(slices.Values(values)))) > len(values)
		})
		if len(addresses) == 1 {
			a.pod = addresses[0]
		}
	}
	if a.pod.exists() {
		r.describe("pods from %v", a.pod)
		// A proxy that writes seconds in this way is nginx, which logs a request when it ends.
		a.atEnd = column.Most(a.duration.values(s.lines), hasMilliseconds)
	}
	a.podDuration = s.keyed(column.PodDurations, looksLikeDuration)
	a.podDuration.unit = cmp.Or(a.podDuration.unit, a.duration.unit)
}
