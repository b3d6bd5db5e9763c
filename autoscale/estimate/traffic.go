package estimate

import (
	"math"
	"slices"
	"time"
)

// Traffic describes the arrivals at a farm.
type Traffic struct {
	// Rate is the arrivals a second, and Error its standard error as a share of it.
	Rate, Error float64
	// Mean is the rate over the last minutes, whatever changed in them.
	Mean float64
	// Slope is how fast the rate has been rising, in arrivals a second each second. A single jump gives none.
	Slope float64
	// Age is how long ago the rate was as estimated, if it is rising.
	Age time.Duration
	// Dispersion is the variance of the arrivals in one Period over their mean: 1 for Poisson arrivals.
	Dispersion float64
	Period     time.Duration
	// Moving says that the rate has lately changed more than once. The Rate is then of a shorter window.
	Moving bool
}

// The long window gives a steady rate to 0.7%, but lags a moving one by more than the short window's 1.6% of noise.
var (
	longMemory  = memory{events: 20_000, shortest: 60, longest: 300, leastChange: 1}
	shortMemory = memory{events: 4000, shortest: 45, longest: 300, leastChange: 1}
)

// calmSeconds is how long a rate counts as moving after its last change but one. Daily traffic seldom rests that long, even at night.
const calmSeconds = 2 * 3600

// A rise is looked for in this many blocks of rounds, at each of these lengths.
const trendBlocks = 4

var trendRounds = [...]int{2, 5, 12, 30}

type trafficTracker struct {
	level, recent series
	// anchor is the level from which it has not clearly moved. The last two moves count for so many more seconds.
	anchor count
	moves  [2]float64
	// rounds holds the latest counts as they came.
	rounds []count
	// excess is the dispersion less 1, and samples the number of rounds behind it.
	excess, samples float64
	// seenWhole says that some round has counted all of the traffic.
	seenWhole bool
}

// addComplete starts afresh at the first complete count. The partial ones before it would pull the average down.
func (t *trafficTracker) addComplete(rate float64, elapsed time.Duration) {
	if !t.seenWhole {
		*t = trafficTracker{seenWhole: true}
	}
	t.add(rate, elapsed)
}

// addPartial may raise the estimate, but never lowers it: missing is not zero.
func (t *trafficTracker) addPartial(rate float64, elapsed time.Duration) {
	if known := t.level.total; rate*known.exposure > known.events || rate > 0 && known.exposure == 0 {
		t.add(rate, elapsed)
	}
}

func (t *trafficTracker) add(rate float64, elapsed time.Duration) {
	if elapsed <= 0 {
		return
	}
	seconds := elapsed.Seconds()
	latest := count{events: rate * seconds, exposure: seconds, seconds: seconds}
	if len(t.rounds) == trendBlocks*trendRounds[len(trendRounds)-1] {
		t.rounds = slices.Delete(t.rounds, 0, 1)
	}
	t.rounds = append(t.rounds, latest)
	t.level.add(latest, longMemory, t.dispersion())
	t.recent.add(latest, shortMemory, t.dispersion())
	t.noteDispersion()
	t.noteDrift(seconds)
}

func (t *trafficTracker) noteDrift(seconds float64) {
	// Chance gives this many standard deviations about once a day.
	const sure = 4
	level := t.level.total
	t.moves = [2]float64{t.moves[0] - seconds, t.moves[1] - seconds}
	if t.anchor.exposure > 0 && math.Abs(t.anchor.rise(level)) > sure*math.Sqrt(t.dispersion()) {
		// One jump may take a few rounds to show in full.
		if t.moves[1] < calmSeconds-shortMemory.shortest {
			t.moves = [2]float64{t.moves[1], calmSeconds}
		}
		t.anchor = level
	} else if level.exposure > 1.1*t.anchor.exposure {
		t.anchor = level
	}
}

func (t *trafficTracker) dispersion() float64 { return 1 + max(t.excess, 0) }

// noteDispersion takes second differences, to which a steady rise adds nothing, and caps each, so that a jump adds little.
func (t *trafficTracker) noteDispersion() {
	// A minute of rounds is taken to have been Poisson, and five minutes are remembered. Chance seldom gives a tenfold square.
	const prior, remembered, largest = 30, 150, 10
	if len(t.rounds) < 3 {
		return
	}
	last := t.rounds[len(t.rounds)-3:]
	variance := sum(last).rate() * (1/last[0].seconds + 4/last[1].seconds + 1/last[2].seconds)
	if variance == 0 {
		return
	}
	bend := last[0].rate() - 2*last[1].rate() + last[2].rate()
	t.samples++
	t.excess += (min(bend*bend/variance, largest*t.dispersion()) - 1 - t.excess) / min(prior+t.samples, remembered)
}

// trend returns the steepest rise that has lasted through every block of one length, and that length in seconds.
// It takes the least of the steps between blocks, since one jump can't raise them all. A jump can raise two,
// and chance the third, so the steps must also be alike.
func (t *trafficTracker) trend() (slope, blockSeconds float64) {
	// Three steps in a row of that many standard deviations come by chance once in many thousand tries.
	const leastScore, mostUnlike = 1.75, 4
	for _, length := range trendRounds {
		if len(t.rounds) < trendBlocks*length {
			break
		}
		rounds := t.rounds[len(t.rounds)-trendBlocks*length:]
		least, most, earlier := math.Inf(1), 0.0, sum(rounds[:length])
		for block := range slices.Chunk(rounds[length:], length) {
			later := sum(block)
			step := (later.rate() - earlier.rate()) / later.seconds
			least, most = min(least, step), max(most, step)
			if earlier.rise(later) < leastScore*math.Sqrt(t.dispersion()) {
				least = 0
			}
			earlier = later
		}
		if least > slope && most <= mostUnlike*least {
			slope, blockSeconds = least, earlier.seconds
		}
	}
	return slope, blockSeconds
}

// Traffic describes the arrivals, and reports whether any were looked for yet.
func (e *Estimator) Traffic() (Traffic, bool) {
	t := &e.traffic
	if len(t.rounds) == 0 {
		return Traffic{}, false
	}
	slope, blockSeconds := t.trend()
	level, moving := &t.level, t.moves[0] > 0
	if moving {
		level = &t.recent
	}
	return Traffic{
		Rate: level.total.rate(), Error: level.relativeError(t.dispersion()), Mean: sum(t.rounds).rate(), Moving: moving,
		Slope: slope, Age: duration(min(level.total.seconds/2, blockSeconds)),
		Dispersion: t.dispersion(), Period: duration(t.rounds[len(t.rounds)-1].seconds),
	}, true
}

// Burst is the capacity, in requests a second, that would have served the latest arrivals with no wait beyond
// the slack: the most, over every span that ends now, of its arrivals over its length and the slack.
func (e *Estimator) Burst(slack time.Duration) (capacity float64) {
	var span count
	for _, round := range slices.Backward(e.traffic.rounds) {
		span = span.plus(round)
		capacity = max(capacity, span.events/(span.seconds+slack.Seconds()))
	}
	return capacity
}
