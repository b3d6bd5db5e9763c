package predictor

import (
	"errors"
	"fmt"
	"slices"
)

// Profile describes a server of speed 1 by what it does at each number of requests in flight.
// It is the flow-equivalent server of queueing networks (Chandy, Herzog and Woo, 1975).
// A Profile must not change once it is in use.
type Profile struct {
	// Levels are in rising order. Figures between two are interpolated. Below the first, replies
	// are taken to be no faster, and above the last the server completes no more.
	Levels []Level `json:"levels"`
	// Shares rise from 0 to 1. They say which quantiles each level's Times are.
	Shares []float64 `json:"shares"`
	// Limit, if above 0, is the most requests that the server is given. The others wait in line.
	Limit int `json:"limit,omitempty"`
	// FirstByte says that the Times end at a reply's first byte, while the request stays in flight.
	FirstByte bool `json:"firstByte,omitempty"`
}

// Level is one row of a [Profile].
type Level struct {
	InFlight int `json:"inFlight"`
	// Rate is the completions a second while so many requests are in flight.
	Rate float64 `json:"rate"`
	// Times are quantiles, in seconds, of the response time of a request whose arrival makes it so many.
	Times []float64 `json:"times"`
	// Mean is their mean. By default it is worked out from the quantiles.
	Mean float64 `json:"mean,omitempty"`
}

// The limits of a Profile.
const maxLevels, maxShares = 256, 128

// between returns the levels on either side of n, and how far n is from the first to the second.
func (p *Profile) between(n int) (below, above *Level, along float64) {
	i, _ := slices.BinarySearchFunc(p.Levels, n, func(l Level, n int) int { return l.InFlight - n })
	below, above = &p.Levels[max(i-1, 0)], &p.Levels[min(i, len(p.Levels)-1)]
	if below != above {
		along = float64(n-below.InFlight) / float64(above.InFlight-below.InFlight)
	}
	return below, above, along
}

// admitted is how many of n requests the server has.
func (p *Profile) admitted(n int) int {
	if p.Limit > 0 {
		return min(n, p.Limit)
	}
	return n
}

// Rate is the completions a second with n requests in flight.
func (p *Profile) Rate(n int) float64 {
	n = p.admitted(n)
	below, above, along := p.between(n)
	return (below.Rate + along*(above.Rate-below.Rate)) * min(float64(n)/float64(below.InFlight), 1)
}

// Capacity is the completions a second of a server that always has more to do.
func (p *Profile) Capacity() float64 { return p.Rate(p.Levels[len(p.Levels)-1].InFlight) }

// Faster returns the profile of a server that is so many times as fast.
func (p *Profile) Faster(speed float64) *Profile {
	scaled := *p
	scaled.Levels = slices.Clone(p.Levels)
	for i := range scaled.Levels {
		level := &scaled.Levels[i]
		level.Rate, level.Mean, level.Times = level.Rate*speed, level.Mean/speed, slices.Clone(level.Times)
		for j := range level.Times {
			level.Times[j] = min(level.Times[j]/speed, MaxDuration.Seconds())
		}
	}
	return &scaled
}

func (p *Profile) validate() error {
	if p == nil {
		return nil
	}
	if err := checkCount("the number of a profile's levels", len(p.Levels), 1, maxLevels); err != nil {
		return err
	}
	if n := len(p.Shares); n < 2 || n > maxShares || p.Shares[0] != 0 || p.Shares[n-1] != 1 || !slices.IsSorted(p.Shares) {
		return fmt.Errorf("a profile's shares are %v: give 2 to %d numbers that rise from 0 to 1", p.Shares, maxShares)
	}
	before := 0
	for _, l := range p.Levels {
		if err := l.validate(before, len(p.Shares)); err != nil {
			return fmt.Errorf("the profile's level %d: %w", l.InFlight, err)
		}
		before = l.InFlight
	}
	return checkCount("a profile's limit", p.Limit, 0, MaxParallelism)
}

func (l Level) validate(before, shares int) error {
	switch {
	case !(l.Rate > 0 && l.Rate <= MaxRate):
		return fmt.Errorf("rate is %g: give the completions a second, above 0 and at most %g", l.Rate, MaxRate)
	case len(l.Times) != shares:
		return fmt.Errorf("there are %d times: give one for each of the %d shares", len(l.Times), shares)
	case !slices.IsSorted(l.Times) || !(l.Mean >= 0 && l.Mean <= MaxDuration.Seconds()) || !(l.Times[0] > 0 && l.Times[shares-1] <= MaxDuration.Seconds()):
		return errors.New("the times are out of order or range: give seconds that rise from above 0 to at most 24h")
	}
	return checkCount("the number in flight", l.InFlight, before+1, MaxParallelism)
}
