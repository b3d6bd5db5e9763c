package autoscale

import (
	"cmp"
	"slices"
	"time"
)

// Pace limits how quickly a count falls.
type Pace struct {
	// Delay is how long fewer pods must have been enough.
	Delay time.Duration
	// Share is the most of the pods that one step removes, and Interval the least time between steps.
	Share    float64
	Interval time.Duration
}

// peaks gives the largest of the values that still stand.
type peaks[T cmp.Ordered] []peak[T]

type peak[T cmp.Ordered] struct {
	value T
	until time.Duration
}

// add lets a value stand for a time, and returns the largest.
func (p *peaks[T]) add(now time.Duration, value T, life time.Duration) (largest T) {
	latest := peak[T]{value, now + life}
	*p = append(slices.DeleteFunc(*p, func(old peak[T]) bool {
		return old.until <= now || old.value <= latest.value && old.until <= latest.until
	}), latest)
	return slices.MaxFunc(*p, func(a, b peak[T]) int { return cmp.Compare(a.value, b.value) }).value
}

// window is a stabilization window: it grows a count at once, and shrinks it slowly.
type window struct {
	count    int
	needed   peaks[int]
	lastStep time.Duration
	stepped  bool
	// paused puts off a step down that is due.
	paused bool
}

// follow lets the most that is wanted stand for the pace's delay.
func (w *window) follow(now time.Duration, wanted replicaRange, pace Pace, least, most int) int {
	if w.needed == nil {
		// A count with no history, as after a restart, stands for a delay.
		w.needed.add(now, w.count, pace.Delay)
	}
	w.count = max(w.count, wanted.least)
	needed := w.needed.add(now, min(wanted.most, w.count), pace.Delay)

	due := !w.paused && (!w.stepped || now-w.lastStep >= pace.Interval)
	if enough := max(needed, least); enough < w.count && due {
		w.count = max(enough, w.count-max(int(pace.Share*float64(w.count)), 1))
		w.lastStep, w.stepped = now, true
	}
	w.count = min(max(w.count, least), most)
	return w.count
}

// cancel takes the count back at once.
func (w *window) cancel(count int) {
	w.count = count
	for i := range w.needed {
		w.needed[i].value = min(w.needed[i].value, count)
	}
}
