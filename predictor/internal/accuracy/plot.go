package main

import (
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"

	"github.com/serverfarm-operator/serverfarm/analysis/chart"
)

// drawErrors gives each family a row, with a mark for each farm and statistic.
func drawErrors(samples []sample) error {
	p := chart.New("Error of the predicted response time, % (left is too hopeful)", "")
	var names []string
	for _, fam := range slices.Backward(families()) {
		names = append(names, fam.name)
	}
	p.NominalY(names...)
	for i, statistic := range statistics {
		var points plotter.XYs
		for _, s := range samples {
			points = append(points, plotter.XY{X: s.relativeError(statistic), Y: float64(slices.Index(names, s.Family)) + 0.22*float64(1-i)})
		}
		if err := chart.Add(p, i, chart.Series{Name: string(statistic), Points: points}); err != nil {
			return err
		}
	}
	p.Legend.Top = true
	reach := max(-p.X.Min, p.X.Max) + 1
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = -reach, reach, -0.5, float64(len(names))-0.5
	return chart.Save("docs/images/model-error.png", 8, 4.5, [][]*plot.Plot{{p}})
}
