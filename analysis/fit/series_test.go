package fit_test

import (
	"math"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/input/series"
)

// history has a point for each minute of four hours. The rate rises from a tenth of the peak, and falls again.
func history(t *testing.T, peak float64, bounds []float64, fill func(*series.Point)) *fit.Traffic {
	t.Helper()
	s := &series.Series{Name: "shop", Step: time.Minute, Bounds: bounds}
	for minute := range 240 {
		p := series.Point{
			Start: time.Unix(60*int64(minute), 0), Length: time.Minute, Mean: series.Unknown, Pods: series.Unknown,
			Rate: peak * (0.55 - 0.45*math.Cos(2*math.Pi*float64(minute)/240)),
		}
		fill(&p)
		s.Points = append(s.Points, p)
	}
	traffic, err := fit.FromSeries(s)
	if err != nil {
		t.Fatal(err)
	}
	return traffic
}

func TestASeriesKeepsItsRatesAndItsMean(t *testing.T) {
	traffic := history(t, 100, nil, func(p *series.Point) { p.Mean = 0.04 })
	near(t, "the rate", traffic.Rate(), 55, 1e-9)
	near(t, "the peak", traffic.Minutes().Peak().RequestsPerSecond, 100, 1e-9)
	near(t, "the mean", traffic.ResponseTime().Mean, 0.04, 1e-9)
	near(t, "the service time", service(t, traffic, fit.Costs{}).Mean.Seconds(), 0.04, 0.01)
	if spread := traffic.ResponseTime().Spread; spread != nil {
		t.Errorf("means alone gave the percentiles %+v", spread)
	}
}

// An exponential time of 40ms has a p95 of 40ms × ln 20. Traefik's buckets put 92% of it in the first.
func TestCoarseBucketsAreShapedByTheMean(t *testing.T) {
	bounds := []float64{0.1, 0.3, 1.2, 5}
	traffic := history(t, 100, bounds, func(p *series.Point) {
		p.Mean = 0.04
		for _, bound := range bounds {
			p.Within = append(p.Within, 1-math.Exp(-bound/0.04))
		}
	})
	near(t, "the median", traffic.ResponseTime().P50, 0.04*math.Ln2, 0.1)
	near(t, "p95", traffic.ResponseTime().P95, 0.04*math.Log(20), 0.15)
	near(t, "the service time", service(t, traffic, fit.Costs{}).Mean.Seconds(), 0.04, 0.01)
}
