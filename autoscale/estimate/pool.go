package estimate

import (
	"cmp"
	"math"
	"time"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Template names the pods of one pool, or of a whole farm that has none.
type Template struct {
	Pool, Revision string
	// Speed stands until one is measured. Zero means 1.
	Speed float64
	// Measured is the speed that an earlier run measured, or 0.
	Measured float64
}

// Speed is how fast a pool's servers are, where the first pool that was measured has the speed that it was given.
type Speed struct {
	Value    float64
	Measured bool
}

// Smaller changes than 15% are left to the average, since real apps waver by a few.
var serviceMemory = memory{events: 100_000, shortest: 120, longest: 3600, leastChange: 1.15}

type pool struct {
	Template
	// times counts completions in work.
	times series
	// batch is filling, and last is the one before.
	batch, last curve
	batchAge    time.Duration
	// cold says that only young servers have been counted, and seasoned that others have.
	cold, seasoned bool
	// throughput is the recent completions a second, and idle the time since the last.
	throughput float64
	idle       time.Duration
	speed      float64
	known      bool
}

func newPool(template Template) *pool {
	return &pool{Template: template, speed: cmp.Or(template.Measured, template.Speed, 1), known: template.Measured > 0}
}

// add reports whether the service time has changed.
func (p *pool) add(round curve, parallelism int, elapsed time.Duration, dispersion float64) bool {
	// Long enough to say which pool has the traffic, and short enough to follow a new mix.
	const recent = time.Minute
	completions := round.completions()
	p.throughput += (completions - p.throughput*elapsed.Seconds()) / max(recent, elapsed).Seconds()
	if p.idle += elapsed; completions > 0 {
		p.idle = 0
	}
	p.batch, p.batchAge = p.batch.plus(round), p.batchAge+elapsed
	return p.times.add(count{completions, round.work(parallelism), elapsed.Seconds()}, serviceMemory, dispersion)
}

func (p *pool) inUse() bool {
	// A pool with a small share may go a minute without a request.
	const patience = 2 * time.Minute
	return p.idle < patience && p.times.total.events >= fewestCompletions
}

func (p *pool) closeBatch() (curve, bool) {
	if n := p.batch.completions(); n < batchCompletions && (n < fewestCompletions || p.batchAge < batchTime) {
		return nil, false
	}
	p.last, p.batch, p.batchAge = p.batch, nil, 0
	return p.last, true
}

// rework starts the service time afresh if the work was counted wrongly under the old parallelism.
func (p *pool) rework(old, parallelism int) {
	// That is below the noise of a long average.
	const negligible = 0.01
	recent := curve(nil).plus(p.last).plus(p.batch)
	if before, after := recent.work(old), recent.work(parallelism); math.Abs(after-before) > negligible*before {
		p.times = series{}
		p.times.add(count{recent.completions(), after, 1}, serviceMemory, 1)
	}
}

// compare moves the speed only for a clear difference, since each move changes the plan and the dispatchers' settings.
func (p *pool) compare(yardstick *pool, dispersion float64) {
	// The plan ignores less.
	const leastMove = 0.02
	if min(p.times.total.events, yardstick.times.total.events) < batchCompletions {
		return
	}
	speed := yardstick.speed * p.times.total.rate() / yardstick.times.total.rate()
	noise := math.Hypot(p.times.relativeError(dispersion), yardstick.times.relativeError(dispersion))
	if !p.known || math.Abs(math.Log(speed/p.speed)) > max(leastMove, noise) {
		p.speed, p.known = min(max(speed, predictor.MinSpeed), predictor.MaxSpeed), true
	}
}

// Speed returns that of a template, by its place in the last call of [Estimator.Follow].
func (e *Estimator) Speed(template int) Speed {
	p := e.service.pools[template]
	return Speed{Value: p.speed, Measured: p.known}
}
