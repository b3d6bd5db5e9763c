package estimate

import "time"

// windowShape says when a window starts a new slot, and how many it keeps. A slot waits for
// both time and events, so a quiet farm gets a longer window and not a noisier one.
type windowShape struct {
	slots             int
	shortest, longest time.Duration
	fewestEvents      uint64
}

// window holds recent counts in a few slots, newest last.
type window[Counts any] struct {
	slots  []Counts
	age    time.Duration
	events uint64
}

// open returns the slot in which to count the events of the time that has elapsed.
func (w *window[Counts]) open(shape windowShape, elapsed time.Duration, events uint64) *Counts {
	full := w.age >= shape.shortest && w.events >= shape.fewestEvents || w.age >= shape.longest
	if full || len(w.slots) == 0 {
		var empty Counts
		w.slots = append(w.slots, empty)
		w.slots = w.slots[max(len(w.slots)-shape.slots, 0):]
		w.age, w.events = 0, 0
	}
	w.age += elapsed
	w.events += events
	return &w.slots[len(w.slots)-1]
}
