package main

import (
	"image/color"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

// drawErrors gives each family a row, with a mark for each farm and statistic.
func drawErrors(samples []sample) error {
	p := plot.New()
	p.X.Label.Text = "Error of the predicted response time, % (left is too hopeful)"
	p.Add(plotter.NewGrid())
	var names []string
	for _, fam := range slices.Backward(families()) {
		names = append(names, fam.name)
	}
	p.NominalY(names...)
	for i, series := range []struct {
		statistic predictor.Statistic
		color     color.RGBA
		shape     draw.GlyphDrawer
	}{
		{predictor.Mean, color.RGBA{0, 114, 178, 255}, draw.CircleGlyph{}},
		{predictor.P95, color.RGBA{213, 94, 0, 255}, draw.PyramidGlyph{}},
		{predictor.P99, color.RGBA{0, 158, 115, 255}, draw.BoxGlyph{}},
	} {
		var points plotter.XYs
		for _, s := range samples {
			points = append(points, plotter.XY{X: s.relativeError(series.statistic), Y: float64(slices.Index(names, s.Family)) + 0.22*float64(1-i)})
		}
		marks, err := plotter.NewScatter(points)
		if err != nil {
			return err
		}
		marks.GlyphStyle = draw.GlyphStyle{Color: series.color, Radius: 2, Shape: series.shape}
		p.Add(marks)
		p.Legend.Add(string(series.statistic), marks)
	}
	p.Legend.Top = true
	reach := max(-p.X.Min, p.X.Max) + 1
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = -reach, reach, -0.5, float64(len(names))-0.5
	return p.Save(8*vg.Inch, 4.5*vg.Inch, "docs/images/model-error.png")
}
