package admission

import (
	"math"
	"time"
)

const (
	// While harmedShare more of the requests are given up or late at a server than with no queue, a shorter stay is
	// aimed at, by squeeze in each round. A round with no harm undoes that by relaxing.
	harmedShare = 0.04
	squeeze     = 0.75
	relaxing    = 0.05
)

// bound is what is kept while there is one.
type bound struct {
	anchor anchor
	// settled says that the servers have emptied down to the room.
	settled            bool
	rising, recovering bool
	// squeezed is the share of the usual stay that is aimed at.
	squeezed float64
	// natural is the share of the requests that are given up or late with no queue.
	natural  float64
	neededAt time.Duration
}

// adjust sets the room from a round under a bound, or lets the round go on.
func (l *limiter) adjust(now time.Duration) {
	r, seen := l.round, l.round.point()
	if r.givenUp >= fewestEnds && float64(l.unanswered)*(1-l.natural) >= 2*fewestEnds {
		// The app may be at work on requests that were given up long ago. A trickle will show when it is done.
		l.anchor, l.neededAt, l.recovering = anchor{}, now, true
		l.base = min(l.base, l.patience.Seconds()/(2*gain))
		l.resize(now, squeeze*min(l.room, l.base*l.rate))
		return
	}
	// A few lossy ends may be the last of a backlog that the app keeps unseen.
	if seen.lost >= likeLosses && r.ends() < mostEnds/4 {
		return
	}
	harmed, starved := l.harmed(seen), r.heldBack && l.anchor.starves(seen)
	if wrong := math.Abs(math.Log(l.aim()/seen.stay())) > 2*seen.noise; !wrong && !harmed && !starved && r.ends() < mostEnds {
		return
	}
	l.rate = (l.rate + seen.rate) / 2
	weight := min(float64(r.served)/mostEnds*max(1, 0.1/seen.noise), 1)
	switch {
	case l.recovering:
		l.recovering, l.round = false, round{began: now}
		return
	case starved:
		l.base, l.natural, l.squeezed, l.rising = seen.stay(), seen.lost+seen.late, 1, true
		l.resize(now, gain*seen.load*max(1, l.anchor.total/seen.total()/1.2))
		l.anchor = anchorAt(seen)
		return
	case seen.crowd <= 1.1*l.least*l.dispatchers || seen.load*l.dispatchers >= 0.9*seen.crowd && l.room == l.least:
		weight, l.squeezed = max(weight, 0.5), max(l.squeezed, squeeze)
		l.base, l.natural = l.base+weight*(seen.stay()-l.base), l.natural+weight*(seen.lost+seen.late-l.natural)
	case harmed:
		l.squeezed, l.neededAt = squeeze*min(l.squeezed, seen.stay()/(gain*l.base)), now
	case seen.stay() < l.base:
		l.base += weight * (seen.stay() - l.base)
	}
	if !harmed {
		l.natural = min(l.natural, l.natural+weight*(seen.lost+seen.late+seen.noise*l.natural-l.natural))
		l.squeezed = min(l.squeezed*(1+relaxing*float64(r.ends())/mostEnds), 1)
	}
	l.anchor.add(seen)
	l.follow(now, seen, r.heldBack)
}

// harmed says that too many requests are given up or late, and that less room might help.
func (l *limiter) harmed(seen point) bool {
	r := &l.round
	// One that has less than its share is not the cause.
	if l.room <= l.least || l.dispatchers > 1 && seen.load*l.dispatchers < 0.95*seen.crowd {
		return false
	}
	expected := (harmedShare + 1.2*l.natural) * float64(r.ends())
	return float64(r.givenUp+r.late) > expected+2*math.Sqrt(expected)+1
}

// follow sets the room that gives the stay which is aimed at.
func (l *limiter) follow(now time.Duration, seen point, heldBack bool) {
	factor := l.aim() / seen.stay()
	rising := heldBack && factor > 1.25
	if rising && l.rising {
		factor *= factor
	}
	room := seen.load * min(max(factor, deepestCut), steepestRise)
	if l.rising = rising; factor >= 1 {
		room = max(room, l.room)
	}
	// Dispatchers keep to equal shares, or the one with the longest aim would end up with all.
	switch share := seen.crowd / l.dispatchers; {
	case l.dispatchers == 1:
	case heldBack && l.othersHold && factor > 0.5 && factor < 2:
		room = share * math.Pow(factor, 0.25)
	case heldBack && seen.load < 0.95*share:
		if l.othersHold {
			share *= math.Sqrt(min(factor, 1))
		}
		room = max(room, share)
	case l.othersHold && seen.load > 1.05*share:
		room = min(room, share*max(factor, 1))
	}
	l.resize(now, room)
}
