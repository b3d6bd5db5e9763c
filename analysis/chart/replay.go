package chart

import (
	"errors"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"

	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Curve is the results of one autoscaler at several settings.
type Curve struct {
	Name    string
	Results []replay.Result
}

// Frontier plots attainment against cost. A curve's place in the list gives its colour.
func Frontier(title string, curves []Curve) (*plot.Plot, error) {
	p := New("core-hours", "minutes within target (%)")
	p.Title.Text = title
	for i, curve := range curves {
		var points plotter.XYs
		for _, result := range curve.Results {
			points = append(points, plotter.XY{X: result.CoreHours, Y: 100 * result.Attainment})
		}
		if err := Add(p, i, Series{Name: curve.Name, Points: points, Joined: true}); err != nil {
			return nil, err
		}
	}
	p.X.Min, p.Y.Min, p.Y.Max = 0, min(p.Y.Min, 98), 100
	return p, nil
}

// Timeline plots the traffic, the pods and the response times by the minute, one above the other.
func Timeline(target predictor.Target, results ...replay.Result) ([][]*plot.Plot, error) {
	limit := target.ResponseTime.Seconds() * 1000
	traffic, pods, times := New("", "requests a minute"), New("", "pods"), New("hours", string(target.Statistic)+" (ms)")
	_, err := addLine(traffic, results[0], len(palette)-1, func(m replay.Minute) float64 { return float64(m.Requests) })
	for i, result := range results {
		line, podsErr := addLine(pods, result, i, func(m replay.Minute) float64 { return m.Servers + m.Dispatchers })
		// One bad minute must not flatten all the others.
		_, timesErr := addLine(times, result, i, func(m replay.Minute) float64 { return math.Min(m.ResponseTime*1000, 2*limit) })
		if err = errors.Join(err, podsErr, timesErr); err != nil {
			return nil, err
		}
		pods.Legend.Add(result.Autoscaler, line)
	}
	goal := plotter.NewFunction(func(float64) float64 { return limit })
	goal.Dashes = plotutil.Dashes(1)
	times.Add(goal)
	times.Legend.Add("target", goal)
	pods.Legend.Top, pods.Legend.Left, times.Legend.Top, times.Legend.Left = true, true, true, true
	traffic.Y.Min, pods.Y.Min, pods.Y.Max, times.Y.Min, times.Y.Max = 0, 0, 1.3*pods.Y.Max, 0, 2*limit
	return [][]*plot.Plot{{traffic}, {pods}, {times}}, nil
}

func addLine(p *plot.Plot, result replay.Result, index int, value func(replay.Minute) float64) (*plotter.Line, error) {
	points := make(plotter.XYs, len(result.Minutes))
	for i, minute := range result.Minutes {
		points[i] = plotter.XY{X: (float64(i) + 0.5) / 60, Y: value(minute)}
	}
	line, err := plotter.NewLine(points)
	if err != nil {
		return nil, err
	}
	line.Color = colour(index)
	p.Add(line)
	return line, nil
}
