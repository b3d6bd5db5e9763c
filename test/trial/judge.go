package main

import (
	"math"
	"slices"
	"sort"
	"time"
)

const (
	// lateShare is what a p95 target allows.
	lateShare = 0.05
	// The load generator judges a window at a time, and moves it on by a step.
	window, step = time.Minute, 5 * time.Second
)

// requests are in the order sent.
type requests []request

func (all requests) between(from, to time.Time) requests {
	index := func(t time.Time) int {
		return sort.Search(len(all), func(i int) bool { return !all[i].sent.Before(t) })
	}
	return all[index(from):index(to)]
}

// p95 takes a failed request as endless, and so too the absence of any.
func (all requests) p95() float64 {
	if len(all) == 0 {
		return math.Inf(1)
	}
	seconds := make([]float64, len(all))
	for i, r := range all {
		seconds[i] = r.seconds
	}
	slices.Sort(seconds)
	return seconds[int(math.Ceil((1-lateShare)*float64(len(all))))-1]
}

func (all requests) share(is func(request) bool) float64 {
	count := 0
	for _, r := range all {
		if is(r) {
			count++
		}
	}
	return float64(count) / float64(max(len(all), 1))
}

func (all requests) failed() float64 { return all.share(func(r request) bool { return r.failed }) }

func (all requests) late(target time.Duration) float64 {
	return all.share(func(r request) bool { return r.seconds > target.Seconds() })
}

func (all requests) keep(target time.Duration, mostFailed float64) bool {
	return all.p95() <= target.Seconds() && all.failed() < mostFailed
}

// clearlyMiss allows two standard errors, since a window's requests are a small sample.
func (all requests) clearlyMiss(target time.Duration) bool {
	return all.late(target) > lateShare+2*math.Sqrt(lateShare*(1-lateShare)/float64(len(all)))
}

// keptFrom is the earliest time after which the requests up to the end keep the target
// as a whole, and no window of them clearly misses it. That takes at least one window.
func (all requests) keptFrom(start, end time.Time, target time.Duration, mostFailed float64) (from time.Time, kept bool) {
	for t := end.Add(-window); !t.Before(start) && !all.between(t, t.Add(window)).clearlyMiss(target); t = t.Add(-step) {
		if all.between(t, end).keep(target, mostFailed) {
			from, kept = t, true
		}
	}
	return from, kept
}

// longestFalseComfort is the longest time for which the farm said that the target was met, while the window before missed it.
func (all requests) longestFalseComfort(start, end time.Time, target time.Duration, saidMet func(time.Time) bool) (longest time.Duration) {
	var run time.Duration
	for t := start.Add(step); !t.After(end); t = t.Add(step) {
		if run += step; !saidMet(t) || all.between(t.Add(-window), t).late(target) <= lateShare {
			run = 0
		}
		longest = max(longest, run)
	}
	return longest
}

// mostPods is one more than the fewest, or a tenth more if that is larger.
func mostPods(fewest int) int { return fewest + max(1, fewest/10) }
