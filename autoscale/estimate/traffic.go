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
	// Mean is the rate over the last minutes, whatever changed in them, and Minute that over the last one.
	Mean, Minute float64
	// Rise is how much higher the rate is heading, in the time that was asked about. A single jump gives none.
	Rise float64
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

// A rise is looked for in this many blocks of rounds, at each of these lengths. The Mean is of meanRounds.
const trendBlocks, meanRounds = 4, 150

var trendRounds = [...]int{5, 12, 24, 48, 96}

type trafficTracker struct {
	level, recent series
	// anchor is the level from which it has not clearly moved. The last two moves count for so many more seconds.
	anchor count
	moves  [2]float64
	// totals holds the sum of all counts, before each of the latest rounds and after the last.
	totals []count
	// excess is the dispersion less 1, and samples the number of rounds behind it.
	excess, samples float64
	// seenWhole says that some round has counted all of the traffic.
	seenWhole bool
}

// add starts afresh at the first complete count. A partial one may raise the estimate, but never lowers it: missing is not zero.
func (t *trafficTracker) add(rate float64, elapsed time.Duration, complete bool) {
	if complete && !t.seenWhole {
		*t = trafficTracker{seenWhole: true}
	}
	if known := t.level.total; elapsed <= 0 || !complete && (rate == 0 || rate*known.exposure < known.events) {
		return
	}
	seconds := elapsed.Seconds()
	latest := count{events: rate * seconds, exposure: seconds, seconds: seconds}
	if t.totals == nil {
		t.totals = []count{{}}
	} else if len(t.totals) > trendBlocks*trendRounds[len(trendRounds)-1] {
		t.totals = slices.Delete(t.totals, 0, 1)
	}
	t.totals = append(t.totals, t.totals[len(t.totals)-1].plus(latest))
	t.level.add(latest, longMemory, t.dispersion())
	t.recent.add(latest, shortMemory, t.dispersion())
	t.noteDispersion()
	t.noteDrift(seconds)
}

// block sums as many of so many rounds as there are, before the latest that it skips.
func (t *trafficTracker) block(rounds, skip int) count {
	end := len(t.totals) - 1 - skip
	return t.totals[end].plus(t.totals[max(end-rounds, 0)].times(-1))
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
	if len(t.totals) <= 3 || t.block(3, 0).events == 0 {
		return
	}
	first, middle, last := t.block(1, 2), t.block(1, 1), t.block(1, 0)
	variance := t.block(3, 0).rate() * (1/first.seconds + 4/middle.seconds + 1/last.seconds)
	bend := first.rate() - 2*middle.rate() + last.rate()
	t.samples++
	t.excess += (min(bend*bend/variance, largest*t.dispersion()) - 1 - t.excess) / min(prior+t.samples, remembered)
}

// rise carries on a trend that has lasted through every block of one length, for no longer than it has lasted.
// It takes the least of the steps between blocks, since one jump can't raise them all. A jump can raise two,
// and chance the third, so the steps must also be alike.
func (t *trafficTracker) rise(ahead, levelAge float64) (rise float64) {
	// Three steps in a row of that many standard deviations come by chance once in many thousand tries.
	const leastScore, mostUnlike = 1.75, 3
	for _, length := range trendRounds {
		if len(t.totals) <= trendBlocks*length {
			break
		}
		least, most := math.Inf(1), 0.0
		for i := range trendBlocks - 1 {
			earlier, later := t.block(length, (i+1)*length), t.block(length, i*length)
			step := (later.rate() - earlier.rate()) / later.seconds
			if least, most = min(least, step), max(most, step); earlier.rise(later) < leastScore*math.Sqrt(t.dispersion()) {
				least = 0
			}
		}
		if seconds := t.block(length, 0).seconds; most <= mostUnlike*least {
			rise = max(rise, least*min(ahead+min(levelAge, seconds), trendBlocks*seconds))
		}
	}
	return rise
}

// Traffic describes the arrivals, and reports whether any were looked for yet.
func (e *Estimator) Traffic(ahead time.Duration) (Traffic, bool) {
	t := &e.traffic
	if t.totals == nil {
		return Traffic{}, false
	}
	level, moving, period := &t.level, t.moves[0] > 0, t.block(1, 0).seconds
	if moving {
		level = &t.recent
	}
	return Traffic{
		Rate: level.total.rate(), Error: level.relativeError(t.dispersion()), Moving: moving,
		Mean: t.block(meanRounds, 0).rate(), Minute: t.block(int(math.Ceil(time.Minute.Seconds()/period)), 0).rate(),
		Rise: t.rise(ahead.Seconds()+period, level.total.seconds/2), Dispersion: t.dispersion(), Period: duration(period),
	}, true
}

// Burst is the capacity, in requests a second, that would have served the latest arrivals with no wait beyond the slack.
// It is the most that any span up to now calls for, of those that stand out from the minutes before. Without one it is 0.
func (e *Estimator) Burst(slack time.Duration) (capacity float64) {
	const leastRatio = 1.5
	t := &e.traffic
	for rounds := 1; rounds <= meanRounds/4 && 4*rounds < len(t.totals); rounds += 1 + rounds/4 {
		span, before := t.block(rounds, 0), t.block(meanRounds, rounds)
		if span.rate() < leastRatio*before.rate() {
			// Any longer span holds a burst that is over.
			break
		}
		if before.rise(span) > changeScore {
			capacity = max(capacity, span.events/(span.seconds+slack.Seconds()))
		}
	}
	return capacity
}
