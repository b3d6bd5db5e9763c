package replay

import (
	"context"
	"fmt"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/serverfarm-operator/serverfarm/internal/telemetry/histogram"
)

// Feedback scales on the p90 of response time over the target, behind a plain Service.
type Feedback struct {
	// Upper is the ratio above which it grows. It shrinks below 8/11 of that, as 0.40 is to the usual 0.55.
	Upper float64
}

const (
	feedbackPeriod = 15 * time.Second
	feedbackPause  = 120 * time.Second
)

func (f Feedback) String() string { return fmt.Sprintf("Latency feedback at %.3g", f.Upper) }

func (f Feedback) attach(_ context.Context, farm *deployment, s Scenario) (func() error, error) {
	if !(f.Upper >= 0.01 && f.Upper < 2) {
		return nil, fmt.Errorf("the upper threshold is %g: give a ratio from 0.01 to below 2, such as 0.55", f.Upper)
	}
	loop := feedbackLoop{upper: f.Upper}
	var recent []histogram.Histogram
	return every(farm, feedbackPeriod, func() {
		recent = keepLast(append(recent, farm.Read().Intervals[0].ResponseTimes), int(time.Minute/feedbackPeriod))
		var minute histogram.Histogram
		for _, times := range recent {
			minute.Merge(times)
		}
		wanted, ready := farm.count()
		farm.scale(loop.decide(farm.Now(), minute.Quantile(0.9)/s.Target.ResponseTime.Seconds(), wanted, ready))
	}), nil
}

type feedbackLoop struct {
	upper    float64
	ratios   []float64
	shrunkAt time.Duration
}

func (l *feedbackLoop) decide(now time.Duration, ratio float64, pods, ready int) int {
	const mostRatio, averaged = 2, 3
	l.ratios = keepLast(append(l.ratios, min(ratio, mostRatio)), averaged)
	mean, lower := stat.Mean(l.ratios, nil), l.upper*8/11
	switch {
	case mean > l.upper:
		return min(max(roundUp(float64(ready)*mean/l.upper), pods), mostPods)
	case pods > 1 && roundUp(float64(pods)*mean/lower) < pods && now-l.shrunkAt >= feedbackPause:
		l.shrunkAt = now
		return pods - 1
	}
	return pods
}
