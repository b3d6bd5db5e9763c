package main

import (
	"os"
	"path/filepath"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"

	"github.com/serverfarm-operator/serverfarm/simulator"
)

func (s study) plot(path string, results [][]*simulator.Result) error {
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text = s.rowsAre, s.measure
	p.Legend.Top, p.Legend.Left = true, true
	p.NominalX(s.rows...)
	for column, label := range s.columns {
		var points plotter.XYs
		for row := range s.rows {
			if r := results[row][column]; r != nil {
				points = append(points, plotter.XY{X: float64(row), Y: r.ResponseTime.Mean})
			}
		}
		line, marks, err := plotter.NewLinePoints(points)
		if err != nil {
			return err
		}
		line.Color, marks.Color, marks.Shape = plotutil.DarkColors[column], plotutil.DarkColors[column], plotutil.Shape(column)
		p.Add(line, marks)
		p.Legend.Add(label, line, marks)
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
	return p.Save(20*vg.Centimeter, 10*vg.Centimeter, path)
}
