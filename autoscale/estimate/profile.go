package estimate

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

const (
	// rowCompletions gives a row's rate to a tenth. Neighbours are pooled where that is too rough.
	rowCompletions = 100
	// A window is full with windowCompletions after shortestWindow, or with any number after longestWindow. Two are kept.
	windowCompletions             = 20_000
	shortestWindow, longestWindow = 5 * time.Minute, time.Hour
	// soundCompletions gives a few rows to 5% each.
	soundCompletions = 2000
	// refitEvery spares the work of fitting a profile in every round.
	refitEvery = 10 * time.Second
)

// profileTracker measures one pool's servers at each number in flight, as long as they stay the same.
type profileTracker struct {
	older, newer         bands
	completions, pending float64
	age, fittedAge       time.Duration
	change               changeDetector

	// rows are from the last fit. The profile follows them only when they have something new to say,
	// since each new one is planned for afresh.
	rows      []band
	profile   *predictor.Profile
	grounds   float64
	inherited []predictor.Level
	// guessed says that the profile awaits its first fit since a change. Finding it wrong again would only put that off.
	guessed bool
}

// add reports whether there is a new fit.
func (t *profileTracker) add(round curve, services []telemetry.Service, elapsed time.Duration, dispersion float64) bool {
	if pace, changed := t.change.add(round, t.profile, dispersion); changed && !t.guessed {
		// Until the changed servers have been measured, they are the old ones at another speed.
		*t = profileTracker{profile: t.profile.Faster(pace), guessed: true}
	}
	if t.newer == nil {
		t.newer = bands{}
	}
	t.newer.add(round, nil)
	for _, service := range services {
		t.newer.add(nil, service.Times)
	}
	t.completions, t.pending, t.age = t.completions+round.completions(), t.pending+round.completions(), t.age+elapsed
	if t.pending < rowCompletions || t.age-t.fittedAge < refitEvery {
		return false
	}
	t.rows, t.pending, t.fittedAge = rows(rowCompletions, t.older, t.newer), 0, t.age
	full := t.completions >= windowCompletions && t.age >= shortestWindow || t.age >= longestWindow
	t.publish(full)
	if full && t.profile != nil {
		t.older, t.newer, t.inherited = t.newer, nil, t.profile.Levels
		t.completions, t.age, t.fittedAge = 0, 0, 0
	}
	return len(t.rows) > 0
}

func (t *profileTracker) publish(due bool) {
	grounds := total(t.rows).completions
	if len(t.rows) == 0 || t.inherited != nil && t.older == nil && grounds < t.grounds {
		return
	}
	next := &predictor.Profile{Shares: shares, Levels: extend(levels(t.rows), t.inherited, grounds >= soundCompletions)}
	if old := t.profile; old == nil || grounds >= 2*t.grounds || differ(old, next, due) {
		t.profile, t.grounds = next, grounds
	}
	if t.guessed {
		t.guessed, t.change = false, changeDetector{}
	}
}

// differ looks at the ends of two profiles, and if asked at each level between.
func differ(old, next *predictor.Profile, throughout bool) bool {
	// A plan moves with the rates, whose noise is a few percent.
	const material = 0.03
	apart := func(x, y float64) bool { return math.Abs(x/y-1) > material }
	return next.Levels[0].InFlight < old.Levels[0].InFlight || frontier(next).InFlight > frontier(old).InFlight*5/4 ||
		apart(next.Capacity(), old.Capacity()) ||
		throughout && slices.ContainsFunc(next.Levels, func(l predictor.Level) bool { return apart(l.Rate, old.Rate(l.InFlight)) })
}

// resume starts from the profile of an earlier run, which stands until as much has been measured as gives a good one.
func (t *profileTracker) resume(profile *predictor.Profile) {
	if profile != nil && slices.Equal(profile.Shares, shares) {
		*t = profileTracker{profile: profile, inherited: profile.Levels, grounds: windowCompletions / 4}
	}
}

// extend adds what was known of lighter and heavier loads. More pods would otherwise
// hide the capacity that fewer had shown, and so call for more pods still.
func extend(measured, known []predictor.Level, sound bool) []predictor.Level {
	first, last := measured[0], measured[len(measured)-1]
	// A curve that has been well seen to be flat over its last fifth has no more to give, whatever chance once showed.
	flat := sound && len(measured) > 2 && slices.ContainsFunc(measured, func(l predictor.Level) bool { return l.Rate >= last.Rate && 5*l.InFlight <= 4*last.InFlight })
	var below, above []predictor.Level
	for _, level := range known {
		if level.InFlight < first.InFlight {
			level.Rate = min(level.Rate, first.Rate)
			below = append(below, level)
		} else if level.InFlight > last.InFlight {
			if level.Rate = max(level.Rate, last.Rate); flat {
				level.Rate = last.Rate
			}
			above = append(above, level)
		}
	}
	return slices.Concat(below, measured, above)
}

func total(rows []band) (sum band) {
	for _, row := range rows {
		sum.add(band{completions: row.completions, seconds: row.seconds, requestSeconds: row.requestSeconds, arrivals: row.arrivals, stays: row.stays})
	}
	return sum
}

func highest(p *predictor.Profile) predictor.Level { return p.Levels[len(p.Levels)-1] }

// describe derives the other figures from a profile. The parallelism is the knee of its curve:
// so many requests at an idle server's pace would give its capacity.
func (s *Service) describe(p *predictor.Profile, firstByte bool) {
	first, last := p.Levels[0], frontier(p)
	// The few requests that arrive to the lowest level give a poor mean, so those that fare much the same join them.
	const alike = 1.05
	var idle, levels float64
	for _, level := range p.Levels {
		stay := cmp.Or(level.Mean, float64(level.InFlight)/level.Rate)
		if levels > 0 && stay > alike*idle/levels {
			break
		}
		idle, levels = idle+stay, levels+1
	}
	idle /= levels
	s.Time = max(duration(min(idle, predictor.MaxDuration.Seconds())), time.Microsecond)
	s.Parallelism = min(max(int(math.Round(idle*p.Capacity())), 1), predictor.MaxParallelism)

	// Sharing stretches a request's time, and so the times' spread. A line only adds to it.
	spread := func(l predictor.Level) float64 { return quantile(l, 0.85) - quantile(l, 0.15) }
	s.Discipline = predictor.PS
	// The more that sizes vary, the more delay it takes to tell.
	if delay := last.Mean/first.Mean - 1; delay > s.Sizes.SCV()/4 && spread(last)/spread(first)-1 < delay/2 {
		s.Discipline = predictor.FCFS
	}
	s.Profile, p.FirstByte = p, firstByte
	if firstByte {
		// These means are of whole stays, and the times say nothing of the sizes.
		for i := range p.Levels {
			p.Levels[i].Mean = 0
		}
		return
	}
	var buckets []size.Bucket
	for i, share := range shares[1:] {
		buckets = append(buckets, size.Bucket{Low: first.Times[i], High: first.Times[i+1], Weight: math.Round(1000 * (share - shares[i]))})
	}
	if sizes, err := size.Measured(buckets); err == nil {
		s.Sizes, s.SizeBuckets = sizes, buckets
	}
}

// frontier is the highest level up to which a profile has no gap. A backlog shows levels far beyond it, and none between.
func frontier(p *predictor.Profile) predictor.Level {
	for i, level := range p.Levels[1:] {
		if below := p.Levels[i]; level.InFlight > below.InFlight*3/2+1 && below.InFlight >= p.Levels[0].InFlight+2 {
			return below
		}
	}
	return highest(p)
}

// changeDetector compares completions with a profile's, by two of Page's cumulative sums.
type changeDetector struct{ slower, faster cusum }

type cusum struct{ score, seen, expected float64 }

const (
	// changeRatio is the change that the sums are tuned to. They find one of half the size, in time.
	changeRatio = 1.3
	// changeAlarm is a log-likelihood that chance reaches about once in a million tries.
	changeAlarm = 14
)

// add returns the servers' pace against the profile, once that has changed.
func (d *changeDetector) add(round curve, p *predictor.Profile, dispersion float64) (pace float64, changed bool) {
	if p == nil {
		return 1, false
	}
	// Outside its levels a profile is only a lower bound, so doing better there is no change.
	var all, within cusum
	gained, top := round.gained(), frontier(p).InFlight
	for n, level := range round {
		expected := level.Seconds * p.Rate(n)
		all.seen, all.expected = all.seen+float64(level.Completions), all.expected+expected
		if n > p.Levels[0].InFlight && n < top || n == 1 && p.Levels[0].InFlight == 1 {
			within.seen, within.expected = within.seen+float64(level.Completions), within.expected+expected
		}
	}
	// Requests that share a server are half done on average. So completions lag while they pile up, and lead as they drain.
	all.seen, within.seen = all.seen+max(gained/2, 0), max(within.seen+min(gained/2, 0), 0)
	for _, sum := range []*cusum{d.slower.add(all, 1/changeRatio), d.faster.add(within, changeRatio)} {
		if sum.score > changeAlarm*dispersion {
			return max(sum.seen, 1) / sum.expected, true
		}
	}
	return 1, false
}

func (c *cusum) add(round cusum, ratio float64) *cusum {
	c.score += round.seen*math.Log(ratio) - round.expected*(ratio-1)
	if c.seen, c.expected = c.seen+round.seen, c.expected+round.expected; c.score <= 0 {
		*c = cusum{}
	}
	return c
}
