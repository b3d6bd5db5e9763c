// Package equiload divides a size distribution into intervals that bring given shares of the work.
package equiload

import (
	"math"

	"github.com/serverfarm-operator/serverfarm/predictor/internal/numeric"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

// boundary is a place on the line of all work, sorted by size. It may lie within
// the requests of one size, when that size brings more than one server's share.
type boundary struct {
	size, work float64
}

func boundaryAt(sizes size.Distribution, work float64) boundary {
	switch {
	case work <= 0:
		return boundary{size: sizes.Quantile(0)}
	case work >= 1:
		return boundary{size: sizes.Quantile(1), work: 1}
	}
	const offset = 40
	logSize := numeric.Root(func(logSize float64) float64 {
		return sizes.PartialMoment(1, math.Exp(logSize-offset)) - work
	}, 1, 2*offset)
	return boundary{size: math.Exp(logSize - offset), work: work}
}

// moment is the part of E[Xᵏ] that lies before the boundary.
func (b boundary) moment(sizes size.Distribution, k float64) float64 {
	switch b.work {
	case 0:
		return 0
	case 1:
		return sizes.Moment(k)
	}
	// Take in all of the boundary's size, and give back the work that is too much.
	x := b.size * (1 + 1e-10)
	return sizes.PartialMoment(k, x) - (sizes.PartialMoment(1, x)-b.work)*math.Pow(b.size, k-1)
}

// Interval is the requests between two boundaries. As a distribution it is rescaled to mean 1.
type Interval struct {
	// Low and High are the boundaries. High is infinite if the sizes have no limit.
	Low, High float64
	// Share is the part of all requests in it, and Mean their mean size.
	Share, Mean float64

	sizes size.Distribution
	// from and to hold the moments before each boundary.
	from, to [4]float64
}

// Between returns the interval that holds the work from one share to another.
func Between(sizes size.Distribution, from, to float64) *Interval {
	low, high := boundaryAt(sizes, from), boundaryAt(sizes, to)
	in := &Interval{Low: low.size, High: high.size, sizes: sizes}
	for k := range in.from {
		in.from[k], in.to[k] = low.moment(sizes, float64(k)), high.moment(sizes, float64(k))
	}
	// Far out in a heavy tail the share is lost to rounding, but the boundaries still bound it.
	in.Share = max(in.to[0]-in.from[0], (to-from)/in.High, 1e-15)
	in.Mean = (to - from) / in.Share
	return in
}

// PartialMoment returns E[Xᵏ; X ≤ x] of the rescaled interval, for k from 0 to 3.
func (in *Interval) PartialMoment(k, x float64) float64 {
	from, to := in.from[int(k)], in.to[int(k)]
	var part float64
	switch x *= in.Mean; {
	case x >= in.High:
		part = to - from
	case x >= in.Low:
		part = min(max(in.sizes.PartialMoment(k, x), from), to) - from
	}
	return part / in.Share / math.Pow(in.Mean, k)
}

// SCV is the squared coefficient of variation of the interval's sizes.
func (in *Interval) SCV() float64 { return max(in.PartialMoment(2, math.Inf(1))-1, 0) }
