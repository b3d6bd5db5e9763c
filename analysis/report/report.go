// Package report works out what ServerFarm would save on some traffic, and writes that as one self-contained page.
package report

import (
	"context"
	"errors"
	"math"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Input is a farm and its traffic.
type Input struct {
	Name, Namespace string
	// Goal has the target, and the workload at the peak.
	Goal autoscale.Goal
	// Existing says that the goal came from a ServerFarm.
	Existing bool
	// ChosenTarget says how the target was chosen, if nobody stated it.
	ChosenTarget string
	// StatedParallelism says that the goal's is the user's own, and neither found nor a default.
	StatedParallelism bool
	// Traffic, Service and Farm are those of the logs or the series, if there are any.
	Traffic *fit.Traffic
	Service fit.Service
	Farm    fit.Farm
	// Scaled says that the goal's rate is not the logs' own peak.
	Scaled     bool
	PodStartup time.Duration
	Prices     Prices
	// Brief sizes the traffic from the models, and replays nothing.
	Brief bool
	// Progress is told of each step.
	Progress func(step string)
}

// Report is the findings.
type Report struct {
	Input
	series fit.Series
	plan   predictor.Recommendation
	curves []curve
	day    day
}

// New runs the models and the simulations. The same input always gives the same report.
func New(ctx context.Context, in Input) (r *Report, err error) {
	r = &Report{Input: in}
	switch peak := in.Goal.Workload.Rate; {
	case in.Traffic == nil:
		r.series = typicalDay(peak)
	case in.Scaled:
		r.series = in.Traffic.ScaledTo(peak)
	default:
		r.series = in.Traffic.Minutes()
	}
	if in.Farm.Crowded() && !in.StatedParallelism {
		return nil, errors.New("the times put too many requests on each pod to check a model against: check their unit, or give --parallelism")
	}
	r.day.modelled = r.whyModelled()
	if err := r.compareAtPeak(ctx); err != nil {
		return nil, err
	}
	if r.day.modelled != "" {
		err = r.modelPeriod(ctx)
	} else {
		err = r.replayDay(ctx)
	}
	r.day.today = r.today()
	r.day.todayHours = floats.Sum(r.day.today) * r.day.series.Step.Hours()
	return r, err
}

// nightShare is the rate at night over that at the peak, in the day that is assumed for a farm with no log.
const nightShare = 0.25

func typicalDay(peak float64) fit.Series {
	const minutes, peakMinute = 24 * 60, 15 * 60
	s := fit.Series{Start: time.Unix(0, 0).UTC(), Step: time.Minute}
	for minute := range minutes {
		wave := (1 + math.Cos(2*math.Pi*float64(minute-peakMinute)/minutes)) / 2
		s.Rates = append(s.Rates, peak*(nightShare+(1-nightShare)*wave))
	}
	return s
}
