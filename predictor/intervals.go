package predictor

import (
	"github.com/serverfarm-operator/serverfarm/predictor/internal/equiload"
	"github.com/serverfarm-operator/serverfarm/predictor/internal/phasetype"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

// SizeInterval is the requests that one server gets under EQUILOAD. Sizes are multiples of the overall mean.
type SizeInterval struct {
	// Low and High are its boundaries. The last High is infinite if the sizes have no limit.
	// Neighbours share a size that brings more work than one server should get.
	Low, High float64
	// Share is its part of all requests. Mean and SCV describe their sizes.
	Share, Mean, SCV float64
	// Phases is a phase-type distribution with that mean, and that SCV if 20 phases are enough for it.
	Phases []Phase
}

// Phase is one exponential stage of a phase-type distribution.
type Phase struct {
	// Entry is the probability of starting in it.
	Entry, Rate float64
	// Last says that the service ends after it. Otherwise the next phase follows.
	Last bool
}

// SizeIntervals divides the sizes among equal servers so that each gets the same work.
func SizeIntervals(sizes size.Distribution, servers int) ([]SizeInterval, error) {
	if err := checkCount("servers", servers, 1, MaxServers); err != nil {
		return nil, err
	}
	const maxPhases = 20
	intervals := make([]SizeInterval, servers)
	for i := range intervals {
		in := equiload.Between(sizes, float64(i)/float64(servers), float64(i+1)/float64(servers))
		intervals[i] = SizeInterval{Low: in.Low, High: in.High, Share: in.Share, Mean: in.Mean, SCV: in.SCV()}
		for _, phase := range phasetype.Fit(in.Mean, in.SCV(), maxPhases) {
			intervals[i].Phases = append(intervals[i].Phases, Phase(phase))
		}
	}
	return intervals, nil
}
