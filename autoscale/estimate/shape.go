package estimate

import (
	"math"
	"slices"
)

// A server that completes min(n, c) requests in a service time is called plain here. Two figures are
// quicker to learn than a whole profile, and the papers' models take them, so a server
// counts as plain until its measurements say otherwise.

const (
	// A plain fit is given up when its rows are off by curvedBy, or a whole part of the curve by partOffBy.
	// Near full load, more than that moves a prediction by over a tenth.
	curvedBy, partOffBy = 0.04, 0.02
	// sureShape is in standard deviations. The test is repeated every few seconds, so a usual level would not do.
	sureShape = 3.5
)

// plainTime is the service time that the rows give for a parallelism.
func plainTime(rows []band, parallelism float64) float64 {
	var work float64
	for _, row := range rows {
		work += row.seconds * min(row.inFlight(), parallelism)
	}
	return work / total(rows).completions
}

// beatsServiceTime says that requests which found few others took less than the fitted service time.
// No plain server does that, whatever its sizes or discipline: the fit has taken queueing for service.
func beatsServiceTime(rows []band, parallelism int, variability float64) bool {
	serviceTime, requests := plainTime(rows, float64(parallelism)), total(rows).completions
	for end := 1; end < len(rows) && rows[end-1].inFlight() < float64(parallelism); end++ {
		light := total(rows[:end])
		noise := math.Sqrt(variability * (1/light.arrivals + 1/requests))
		if light.meanStay()*(1+sureShape*noise) < (1-curvedBy)*serviceTime {
			return true
		}
	}
	return false
}

// bends says that the completion rates are clearly off min(n, c) for every c: row by row, or as a whole
// below the knee, at it or beyond it. The last few requests matter most, since they give the capacity.
// Leeway scales what is tolerated beyond chance.
func bends(rows []band, dispersion, leeway float64) bool {
	requests, freedom := total(rows).completions, float64(len(rows))
	for c := 1.0; c <= rows[len(rows)-1].inFlight()+1; c += max(1, math.Floor(c/16)) {
		serviceTime, chiSquare := plainTime(rows, c), 0.0
		var seen, expected [3]float64
		for _, row := range rows {
			part, due := 1, row.seconds*min(row.inFlight(), c)/serviceTime
			if n := row.inFlight(); n <= 0.7*c {
				part = 0
			} else if n > 1.1*c {
				part = 2
			}
			seen[part], expected[part] = seen[part]+row.completions, expected[part]+due
			chiSquare += (row.completions - due) * (row.completions - due) / due
		}
		fits := chiSquare-dispersion*(freedom+sureShape*math.Sqrt(2*freedom)) <= leeway*curvedBy*curvedBy*requests
		for part := range seen {
			fits = fits && math.Abs(seen[part]-expected[part]) <= leeway*partOffBy*expected[part]+sureShape*math.Sqrt(dispersion*expected[part])
		}
		if fits {
			return false
		}
	}
	return true
}

// showsKnee says that enough requests were seen from well below a parallelism to beyond it to show a bend of a tenth.
func showsKnee(rows []band, parallelism int, dispersion float64) bool {
	// It gives each side's rate to 3%.
	const enough = 1000
	at := slices.IndexFunc(rows, func(row band) bool { return row.inFlight() > float64(parallelism) })
	return at > 0 && math.Round(rows[0].inFlight()) <= float64(parallelism+1)/2 && min(total(rows[:at]).completions, total(rows[at:]).completions) > enough*math.Sqrt(dispersion)
}
