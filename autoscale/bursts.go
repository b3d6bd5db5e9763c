package autoscale

import (
	"slices"
	"time"
)

// Bursts is the capacity, in requests a second, that is kept for bursts that recur, and for how long after the last.
type Bursts struct {
	Rate   float64
	Memory time.Duration
}

const (
	// longestLull is the most time between two bursts for the second to count as the first come again.
	longestLull = 35 * time.Minute
	// The next burst is awaited for patience times the last lull.
	patience = 1.5
	// Bursts within this ratio are of one size.
	alike = 1.2
)

// burst called for a rate, where the traffic before it had been at base.
type burst struct {
	rate, base float64
	began, end time.Duration
}

// bursts keeps room for as much as two bursts have both called for. One alone may never come again.
type bursts struct {
	Bursts
	// past is oldest first, and the last may still go on.
	past  []burst
	floor peaks[float64]
}

func (b *bursts) follow(farm snapshot) float64 {
	if b.floor == nil && b.Rate > 0 {
		// After a restart, the last burst may have been a whole lull ago, or have only just ended.
		b.past = []burst{{rate: b.Rate, end: farm.now - time.Duration(float64(b.Memory)/patience)}}
		b.floor.add(farm.now, b.Rate, b.Memory)
	}
	// A few readings that fall short don't end a burst.
	const pause = 10 * time.Second
	last := len(b.past) - 1
	switch goesOn := last >= 0 && farm.now-b.past[last].end <= pause; {
	case farm.burst > 0 && !goesOn:
		b.past = append(slices.DeleteFunc(b.past, func(old burst) bool { return farm.now-old.end > longestLull }), burst{began: farm.now, base: farm.traffic.Mean})
		fallthrough
	case farm.burst > 0:
		b.extend(farm)
	case goesOn && 2*farm.workload.Rate > b.past[last].base+b.past[last].rate:
		// It no longer stands out, but only because it has lasted.
		b.past[last].end = farm.now
	}
	if b.Rate = b.floor.add(farm.now, 0, 0); b.Rate == 0 {
		b.Memory = 0
	}
	return b.Rate
}

// extend pairs the present burst with the latest earlier one of each size.
func (b *bursts) extend(farm snapshot) {
	present, paired := &b.past[len(b.past)-1], 0.0
	present.rate, present.end = max(present.rate, farm.burst), farm.now
	for _, earlier := range slices.Backward(b.past[:len(b.past)-1]) {
		if both := min(earlier.rate, present.rate); both > alike*paired {
			life := time.Duration(patience * float64(present.began-earlier.end))
			if paired = both; b.floor.add(farm.now, both, life) <= alike*both {
				b.Memory = life
			}
		}
	}
}
