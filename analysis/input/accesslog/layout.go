package accesslog

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

const noColumn = datafile.NoColumn

// layout knows which cell of a row holds what, for tables, lines with keys and format strings alike.
type layout struct {
	// start is the request's time. If end is found, the duration is the time between the two.
	start, end                                                column.Timer
	duration, podDuration                                     timing
	size, url, status, upstream, pod, stream, weight, outcome int
	atEnd                                                     bool
	mark                                                      datafile.Decimal
	// wholeSizes says that a mark in a size parts thousands, whatever it does in the other columns.
	wholeSizes bool
	// percents says that the weights are the percentage that was kept.
	percents bool
	rules    rules
}

// timing is a column of durations, with the unit of its bare numbers.
type timing struct {
	index int
	unit  time.Duration
}

func emptyLayout() layout {
	untimed := column.Timer{Match: column.None, Date: noColumn}
	return layout{
		start: untimed, end: untimed, duration: timing{index: noColumn}, podDuration: timing{index: noColumn},
		size: noColumn, url: noColumn, status: noColumn, upstream: noColumn, weight: noColumn, outcome: noColumn, pod: noColumn, stream: noColumn,
	}
}

func (l *layout) request(cells []string) (r Request, err error) {
	cell := func(i int) string {
		if i == noColumn {
			return ""
		}
		return cells[i]
	}
	text := func(i int) string {
		if column.IsAbsent(cell(i)) {
			return ""
		}
		return cells[i]
	}
	r = Request{URL: text(l.url), Upstream: text(l.upstream), Stream: cell(l.stream) == "true", PodDuration: Unknown, AtEnd: l.atEnd}
	r.setPod(cell(l.pod))
	r.setPodDuration(cell(l.podDuration.index), l.podDuration.unit, l.mark)
	if strings.Contains(r.URL, " HTTP/") {
		r.URL = urlOf(r.URL)
	}
	_, lastStatus := column.CutLastTry(cell(l.status))
	if status, ok := whole(strings.TrimSuffix(lastStatus, ".0")); ok {
		r.setStatus(status)
	}
	r.Failed = r.Failed || cell(l.outcome) == "2" || strings.HasSuffix(cell(l.outcome), "ERROR")
	if l.start.Found() {
		r.Time, err = l.start.Time(cells)
	}
	var sizeErr, durationErr, weightErr error
	if text(l.weight) != "" {
		r.Weight, weightErr = l.weightOf(cells[l.weight])
	}
	r.Bytes, sizeErr = l.bytes(cell(l.size))
	if text(l.end.Index) != "" {
		r.Duration, durationErr = l.untilEnd(r.Time, cells)
	} else {
		r.Duration, durationErr = column.Seconds(cell(l.duration.index), l.duration.unit, l.mark)
	}
	return r, cmp.Or(err, sizeErr, durationErr, weightErr)
}

func (l *layout) untilEnd(start time.Time, cells []string) (float64, error) {
	end, err := l.end.Time(cells)
	if err != nil {
		return 0, err
	}
	took := end.Sub(start)
	if took < 0 && l.end.Date != noColumn {
		took += datafile.Day // the row's date is that of its start
	}
	if took < 0 || took.Seconds() > column.MaxSeconds {
		return 0, fmt.Errorf("its end, %.40q, is not from 0 to 30 days after its start", cells[l.end.Index])
	}
	return took.Seconds(), nil
}

// bytes reads a dash as 0, as the common log format writes it.
func (l *layout) bytes(text string) (float64, error) {
	if n, isPlain := whole(text); isPlain || text == "-" {
		return n, nil
	}
	if column.IsAbsent(text) {
		return Unknown, nil
	}
	mark := l.mark
	if l.wholeSizes {
		mark = ""
	}
	n, err := mark.Count(text)
	if err != nil || n < 0 || n > maxBytes {
		return 0, fmt.Errorf("%.40q is not a size of 0 or more", text)
	}
	return n, nil
}
