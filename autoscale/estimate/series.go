package estimate

import (
	"math"
	"slices"
)

const (
	// changeScore is how many standard deviations make a change. The test runs at every split
	// in every round, so a usual level would raise false alarms every few minutes.
	changeScore = 5
	// mostCounts bounds a series' memory. Beyond it, the older counts are joined in pairs.
	mostCounts = 48
)

// count is a number of events in some exposure: arrivals in time, or completions in work.
type count struct{ events, exposure, seconds float64 }

func (c count) rate() float64 { return c.events / c.exposure }

func (c count) plus(other count) count {
	return count{c.events + other.events, c.exposure + other.exposure, c.seconds + other.seconds}
}

func (c count) times(share float64) count {
	return count{c.events * share, c.exposure * share, c.seconds * share}
}

// rise is how many standard deviations a later count's rate is above this one's, if both are Poisson.
func (c count) rise(later count) float64 {
	// The square root of a Poisson count has variance 1/4 whatever its mean, even a small one.
	return 2 * (math.Sqrt(later.rate()) - math.Sqrt(c.rate())) / math.Sqrt(1/c.exposure+1/later.exposure)
}

func sum(counts []count) count {
	var total count
	for _, c := range counts {
		total = total.plus(c)
	}
	return total
}

// memory says how far back a series looks.
type memory struct {
	// It keeps enough events, but no less than the shortest and no more than the longest time, in seconds.
	events, shortest, longest float64
	// leastChange is the smallest ratio of two rates that counts as a change.
	leastChange float64
}

// series averages a rate since it last changed. So a steady one gets a long, precise window,
// and a jump shows in one round.
type series struct {
	counts []count // oldest first
	total  count
}

// add reports whether the rate has changed. The dispersion is a count's variance over a Poisson one's.
func (s *series) add(latest count, m memory, dispersion float64) (changed bool) {
	if !(latest.exposure > 0) {
		return false
	}
	s.counts = append(s.counts, latest)
	if len(s.counts) > mostCounts {
		s.compact()
	}
	s.total = sum(s.counts)
	s.forget(m)
	for at := s.change(m, dispersion); at > 0; at = s.change(m, dispersion) {
		s.counts, changed = slices.Delete(s.counts, 0, at), true
		s.total = sum(s.counts)
	}
	return changed
}

// compact joins the two neighbours that are shortest for their age.
func (s *series) compact() {
	var age float64
	joined, least := 0, math.Inf(1)
	for i := len(s.counts) - 2; i >= 0; i-- {
		age += s.counts[i+1].seconds
		if share := (s.counts[i].seconds + s.counts[i+1].seconds) / age; share < least {
			joined, least = i, share
		}
	}
	s.counts[joined] = s.counts[joined].plus(s.counts[joined+1])
	s.counts = slices.Delete(s.counts, joined+1, joined+2)
}

func (s *series) forget(m memory) {
	for len(s.counts) > 1 {
		oldest := s.counts[0]
		spare := max(
			min((s.total.seconds-m.shortest)/oldest.seconds, (s.total.events-m.events)/max(oldest.events, 1)),
			(s.total.seconds-m.longest)/oldest.seconds)
		if !(spare > 0) {
			return
		}
		if spare < 1 {
			s.counts[0] = oldest.times(1 - spare)
			s.total = sum(s.counts)
			return
		}
		s.counts = slices.Delete(s.counts, 0, 1)
		s.total = sum(s.counts)
	}
}

// change returns the index at which the rate most clearly changed, or 0.
func (s *series) change(m memory, dispersion float64) int {
	var before count
	clearest, best := 0, changeScore*math.Sqrt(dispersion)
	for i, c := range s.counts[:len(s.counts)-1] {
		before = before.plus(c)
		after := count{events: max(s.total.events-before.events, 0), exposure: s.total.exposure - before.exposure}
		score := math.Abs(before.rise(after))
		if score > best && max(before.rate(), after.rate()) >= m.leastChange*min(before.rate(), after.rate()) {
			clearest, best = i+1, score
		}
	}
	return clearest
}

// relativeError is the standard error of the rate, over the rate.
func (s *series) relativeError(dispersion float64) float64 {
	return math.Sqrt(dispersion / max(s.total.events, 1))
}
