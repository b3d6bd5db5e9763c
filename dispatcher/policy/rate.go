package policy

import "time"

// rateMemory is about how many requests a rateMeter remembers.
const rateMemory = 64

// rateMeter estimates a rate from the mean gap between events, so it needs no time scale.
type rateMeter struct {
	last time.Duration
	gap  float64 // seconds
	seen float64
}

// count records an event and returns the events a second.
func (m *rateMeter) count(now time.Duration) float32 {
	if m.seen > 0 {
		m.gap += (float64(now-m.last)/float64(time.Second) - m.gap) / m.seen
	}
	m.last, m.seen = now, min(m.seen+1, rateMemory)
	if m.gap <= 0 {
		return 0
	}
	return saneRate(float32(1 / m.gap))
}

// age starts afresh after a silence that the estimate cannot explain, so that it is right again within a few events.
func (m *rateMeter) age(now time.Duration) {
	if m.seen > 1 && (now-m.last).Seconds() > rateMemory*m.gap {
		*m = rateMeter{}
	}
}
