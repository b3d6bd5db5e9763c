package main

import (
	"os"
	"path/filepath"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"

	"github.com/serverfarm-operator/serverfarm/analysis/chart"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

func (s study) plot(path string, results [][]*simulator.Result) error {
	p := chart.New(s.rowsAre, s.measure)
	p.Legend.Top, p.Legend.Left = true, true
	p.NominalX(s.rows...)
	for column, label := range s.columns {
		var points plotter.XYs
		for row := range s.rows {
			if r := results[row][column]; r != nil {
				points = append(points, plotter.XY{X: float64(row), Y: r.ResponseTime.Mean})
			}
		}
		if err := chart.Add(p, column, chart.Series{Name: label, Points: points, Joined: true}); err != nil {
			return err
		}
	}
	// The legend needs room above the lines.
	if s.logarithmic {
		p.Y.Scale, p.Y.Tick.Marker = plot.LogScale{}, plot.LogTicks{Prec: -1}
		p.Y.Min, p.Y.Max = min(p.Y.Min, 1), max(p.Y.Max*2, 10)
	} else {
		p.Y.Min, p.Y.Max = 0, p.Y.Max*1.4
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return chart.Save(path, 8, 4, [][]*plot.Plot{{p}})
}
