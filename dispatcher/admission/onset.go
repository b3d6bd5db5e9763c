package admission

import (
	"math"
	"time"
)

// onset follows the rounds since stays were last normal, while there is no bound.
type onset struct {
	normalRate float64
	rounds     int
	// suspects says that the servers are asked for their crowds, and knowsCrowd that they were for the whole round.
	suspects, knowsCrowd bool
	from                 point
	// steady counts the rounds since the load was last well above its peak.
	steady int
	peak   float64
}

// deserted sets a bound if most clients are leaving. It doesn't wait for the round's end: an app may go on with all that it is sent.
func (l *limiter) deserted(now time.Duration, requests, servers int) bool {
	// A server that hangs loses its share of the requests, and leaves the others prompt.
	const mostlyGivenUp = 3
	load := float64(requests) / float64(servers)
	if r := &l.round; r.givenUp < fewestLeavers || r.givenUp <= mostlyGivenUp*r.prompt || load <= l.least {
		return false
	}
	// The usual traffic makes no greater load than this, however slow the service has become.
	usual := l.normalRate * l.patience.Seconds()
	switch {
	case load > 1.25*usual+2*math.Sqrt(usual/float64(servers)):
		l.engage(now, point{lost: 1}, min(load/2, gain*l.base*l.rate))
	case l.unanswered >= 6*fewestEnds:
		l.engage(now, point{lost: 1}, load/2)
	}
	return l.room > 0
}

// watch looks for an overload while there is no bound.
func (l *limiter) watch(now time.Duration, servers int) {
	const steadyRounds = 8
	r, seen := l.round, l.round.point()
	l.round = round{began: now}
	l.learnBase(seen.load <= l.least, now-r.began)
	if r.served > r.givenUp {
		l.rate += (seen.rate - l.rate) / 2
	}
	crowded := seen.load > l.least
	l.knowsCrowd = l.suspects
	if seen.stay() < gain*l.base {
		l.onset = onset{normalRate: l.normalRate + (seen.endRate-l.normalRate)/8}
		return
	}
	// With no more traffic than was served well, it is likelier that the service itself is slowing.
	growth, cut := 1.5, deepestCut
	if seen.rate < 1.15*l.normalRate {
		growth, cut = 3, 0.5
	}
	growth *= 1 + math.Hypot(seen.noise, l.from.noise)
	chance := 3.5 * math.Sqrt(seen.load/float64(servers))
	slow := l.typical > l.leastSlow() && l.typical.Seconds() > 2*l.base
	l.suspects = crowded && l.typical > l.leastSlow()/2
	switch l.rounds++; {
	case l.rounds == 1 || l.rounds == 2 && l.normalRate > 0 || seen.stay()*(1+seen.noise) < l.from.stay() && seen.load > l.from.load || l.rate > 1.5*l.from.rate:
		// When the service slows at once, the stay jumps within a round or two, and then only the load grows.
		l.from = seen
	case crowded && slow && seen.stay() > growth*l.from.stay() && seen.load > max(growth*l.from.load, l.from.load+chance, l.peak):
		l.engage(now, seen, max(gain*l.base*l.rate, cut*seen.load))
	case seen.load > 1.1*l.peak:
		l.peak, l.steady = seen.load, 0
	default:
		if l.steady++; l.steady == steadyRounds {
			l.base, l.onset = l.mean, onset{normalRate: max(l.normalRate, l.rate)}
		}
	}
}
