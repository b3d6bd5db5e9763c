package fit

import (
	"math"
	"slices"

	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// sharpen is for a log whose clock has whole seconds. The estimator tells a fixed pool of workers by the order of the replies,
// which such a clock blurs: it then finds a worker too many, or a curve. Errors in the times hardly change a mean, though.
// So this looks for the number of workers that makes a request's mean work the same however many it found on its pod.
func (m *measured) sharpen(counted func(visit) bool) {
	// A pool explains nearly all of the slowing down, and a request in its line can't end before it is served.
	const mostLeft, mostImpossible, mostWorkers = 0.1, 0.2, 64
	unlimited, best := m.line(math.MaxInt, counted), lineFit{dependence: math.Inf(1)}
	for workers := 1; workers <= min(2*m.Parallelism+2, mostWorkers); workers++ {
		if fit := m.line(workers, counted); fit.dependence < best.dependence {
			best = fit
		}
	}
	// Chance alone leaves a dependence of about the number of levels.
	const chance = 10
	if best.dependence+chance < mostLeft*unlimited.dependence && best.impossible < mostImpossible && best.work > 0 {
		m.Service = estimate.Service{Time: duration(best.work), Parallelism: best.workers, Discipline: predictor.FCFS, Settled: true}
	}
}

// lineFit is what follows if each pod had so many workers, and a line for them.
type lineFit struct {
	workers int
	// work is a request's mean, in seconds, and impossible the share of the waiting that came after a request had ended.
	work, impossible float64
	// dependence is the chi-squared statistic of an analysis of variance: of a route's work, by the number found in flight.
	dependence float64
}

func (m *measured) line(workers int, counted func(visit) bool) lineFit {
	fit, work := lineFit{workers: workers}, make([]float64, len(m.visits))
	ends, classes := map[podID][]float64{}, map[*class]*moments{}
	var all moments
	var waiting float64
	for i, v := range m.visits {
		ahead := ends[v.pod]
		gone, _ := slices.BinarySearch(ahead, v.start)
		if ahead, work[i] = ahead[gone:], v.end-v.start; len(ahead) >= workers {
			work[i] = v.end - ahead[len(ahead)-workers]
		}
		place, _ := slices.BinarySearch(ahead, v.end)
		if ends[v.pod] = slices.Insert(ahead, place, v.end); v.failed || !counted(v) {
			work[i] = math.NaN()
			continue
		}
		if classes[v.class] == nil {
			classes[v.class] = new(moments)
		}
		classes[v.class].add(work[i])
		all.add(max(work[i], 0))
		fit.impossible, waiting = fit.impossible+max(-work[i], 0), waiting+v.end-v.start-work[i]
	}
	// Logs round to a millisecond, and a smaller difference means nothing.
	const rounding = 1e-3
	var levels [128]moments
	for i, v := range m.visits {
		if own := classes[v.class]; !math.IsNaN(work[i]) {
			levels[min(m.found[i], len(levels)-1)].add((work[i] - own.mean()) / math.Sqrt(own.variance()+rounding*rounding))
		}
	}
	for _, level := range levels {
		fit.dependence += level.sum * level.sum / max(level.n, 1)
	}
	fit.work, fit.impossible = all.mean(), fit.impossible/max(waiting, rounding)
	return fit
}
