package series

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/column"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

var errOneTime = errors.New("a series needs rows at two times at least, to show how long each lasts")

// addRequests makes the series' points.
func (r *reader) addRequests(all []*track) error {
	if len(all) == 0 {
		return errOneTime
	}
	tracks, err := r.requestTracks(all)
	if err != nil {
		return err
	}
	repeats := 0
	for _, t := range tracks {
		if t.fault != nil {
			return t.fault
		}
		read := len(t.samples)
		// A count under a thousand would show that the others' marks part thousands. Only a file with commas between its cells has no decimal comma.
		if t.doubt != nil && t.doubts == read && r.Separator != ',' {
			return t.doubt
		}
		t.samples = summed(t.samples)
		repeats += read - len(t.samples)
	}
	tracks = keep(tracks, func(t *track) bool { return len(t.samples) > 0 })
	sums := sumOf(tracks)
	if len(sums) < 2 {
		return errOneTime
	}
	step := usualGap(sums)
	// In seconds such a step would be an odd one, such as 16 minutes and 40 seconds.
	if r.timer.Clock.Guessed() {
		r.warn(datafile.GuessedOrder)
	}
	if r.timer.Clock.Offsets() && step%(1000*time.Second) == 0 {
		return fmt.Errorf("its times are %.0f apart, which may be seconds or milliseconds: give --time-unit s or --time-unit ms", step.Seconds())
	}
	m, err := r.measureOf(tracks, step)
	if err != nil {
		return err
	}
	if sums, m, err = r.rates(tracks, m); err != nil {
		return err
	}
	r.setPoints(sums, m)
	r.describe(tracks, m, repeats)
	return nil
}

// rates returns the tracks' sum, with any counter made a rate.
func (r *reader) rates(tracks []*track, m measure) ([]sample, measure, error) {
	for _, t := range tracks {
		if t.doubt != nil && m > 0 {
			return nil, m, t.doubt
		}
		if m == counter {
			t.samples = slopes(t.samples)
		}
	}
	if m == counter {
		m = perSecond
	}
	if m > 0 {
		align(tracks)
	}
	sums := sumOf(tracks)
	if len(sums) < 2 {
		return nil, m, errOneTime
	}
	return sums, m, nil
}

// slopes takes a fall for a restart from 0.
func slopes(counter []sample) (rates []sample) {
	for i, next := range counter[1:] {
		rise := next.value
		if rise >= counter[i].value {
			rise -= counter[i].value
		}
		rates = append(rates, sample{counter[i].at, rise / next.at.Sub(counter[i].at).Seconds()})
	}
	return rates
}

// align moves tracks that were sampled at different seconds onto the same times, where their rates can be added.
func align(tracks []*track) {
	longest := slices.MaxFunc(tracks, func(a, b *track) int { return len(a.samples) - len(b.samples) })
	if len(longest.samples) < 2 {
		return
	}
	sums, step := sumOf(tracks), usualGap(longest.samples)
	if usualGap(sums) > step*9/10 {
		return
	}
	for _, t := range tracks {
		for i, one := range t.samples {
			t.samples[i].at = sums[0].at.Add((one.at.Sub(sums[0].at) + step/100).Truncate(step))
		}
		t.samples = slices.CompactFunc(t.samples, func(a, b sample) bool { return a.at.Equal(b.at) })
	}
}

// setPoints leaves a gap in rates unknown. A count covers one step, and a longer gap had no requests.
func (r *reader) setPoints(sums []sample, m measure) {
	step, gaps := usualGap(sums), 0
	r.series.Step = step
	for i, one := range sums {
		p := Point{Start: one.at, Length: step, Mean: Unknown, Pods: Unknown}
		untilNext := step
		if i+1 < len(sums) {
			untilNext = sums[i+1].at.Sub(one.at)
		}
		if untilNext < step*3/2 {
			p.Length = untilNext
		} else {
			gaps++
		}
		if p.Rate = one.value / time.Duration(m).Seconds(); m == perRow {
			p.Rate = one.value / p.Length.Seconds()
		}
		r.series.Points = append(r.series.Points, p)
		if m == perRow && untilNext > p.Length {
			r.series.Points = append(r.series.Points, Point{Start: p.End(), Length: untilNext - step, Mean: Unknown, Pods: Unknown})
		}
	}
	if gaps > 0 && m == perRow {
		r.warn("rows are %v apart, and %d longer gaps count as having no requests", step, gaps)
	} else if gaps > 0 {
		r.warn("rows are %v apart, and in %d longer gaps the rate before stands", step, gaps)
	}
}

func (r *reader) describe(tracks []*track, m measure, repeats int) {
	what := fmt.Sprintf("requests in each %v", cmp.Or(max(time.Duration(m), 0), r.series.Step))
	if m == perSecond {
		what = "requests a second"
	}
	r.series.Reading = fmt.Sprintf("a rate series, with times from %q; %s from %s", column.Excerpt(r.Header[r.timer.Index]), what, list(tracks))
	if len(tracks) > 1 && r.chosen() == "" {
		r.warn("%s are added up: --rate-column or --count-column picks some", list(tracks))
	}
	if repeats > 0 {
		r.warn("%d rows repeat the time of another, and are added to it", repeats)
	}
	if r.blanks > 0 {
		r.warn("%d rows have no value, and count as missing", r.blanks)
	}
}

func sumOf(tracks []*track) []sample {
	var all []sample
	for _, t := range tracks {
		all = append(all, t.samples...)
	}
	return summed(all)
}

// summed puts samples in order, and adds up those of one time.
func summed(samples []sample) []sample {
	slices.SortStableFunc(samples, func(a, b sample) int { return a.at.Compare(b.at) })
	sums := samples[:0]
	for _, one := range samples {
		if last := len(sums) - 1; last >= 0 && sums[last].at.Equal(one.at) {
			sums[last].value += one.value
		} else {
			sums = append(sums, one)
		}
	}
	return sums
}

func usualGap(samples []sample) time.Duration {
	times := make([]time.Time, len(samples))
	for i, one := range samples {
		times[i] = one.at
	}
	return column.UsualGap(times)
}
