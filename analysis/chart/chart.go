// Package chart draws plots into files: those of replays, and those of the manual.
package chart

import (
	"bytes"
	"errors"
	"image/color"
	"os"
	"path/filepath"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Series is points with a name.
type Series struct {
	Name   string
	Points plotter.XYs
	// Joined draws a line through them.
	Joined bool
}

// Add marks a series' points, if it has any. The index gives their colour and shape.
func Add(p *plot.Plot, index int, series Series) error {
	line, marks, err := plotter.NewLinePoints(series.Points)
	if err != nil || len(series.Points) == 0 {
		return err
	}
	line.Color, marks.Color, marks.Shape = colour(index), colour(index), plotutil.Shape(index)
	if index == 0 {
		marks.Shape = draw.CircleGlyph{}
	}
	if p.Add(marks); series.Joined {
		p.Add(line)
	}
	p.Legend.Add(series.Name, marks)
	return nil
}

// New returns an empty plot with these labels on its axes.
func New(x, y string) *plot.Plot {
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text = x, y
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = faint, faint
	p.Add(grid)
	return p
}

// Format returns the kind of picture that a file's name asks for.
func Format(path string) (string, error) {
	format := strings.ToLower(strings.TrimPrefix(filepath.Ext(path), "."))
	if format != "svg" && format != "png" && format != "pdf" {
		return "", errors.New("end the name with .svg, .png or .pdf")
	}
	return format, nil
}

// Save draws rows of plots in a picture of the given size, in inches.
func Save(path string, width, height float64, rows [][]*plot.Plot) error {
	format, err := Format(path)
	if err != nil {
		return err
	}
	canvas, err := draw.NewFormattedCanvas(vg.Length(width)*vg.Inch, vg.Length(height)*vg.Inch, format)
	if err != nil {
		return err
	}
	whole, pad := draw.New(canvas), vg.Points(8)
	whole.SetColor(paper)
	whole.Fill(whole.Path())
	tiles := draw.Tiles{Rows: len(rows), Cols: len(rows[0]), PadX: pad, PadY: pad, PadTop: pad, PadRight: pad, PadLeft: pad, PadBottom: pad}
	for i, canvases := range plot.Align(rows, tiles, whole) {
		for j, tile := range canvases {
			rows[i][j].Draw(tile)
		}
	}
	var picture bytes.Buffer
	if _, err := canvas.WriteTo(&picture); err != nil {
		return err
	}
	return os.WriteFile(path, picture.Bytes(), 0o644)
}

var (
	paper, faint = color.White, color.Gray{Y: 0xe4}
	// The palette is Okabe and Ito's, which readers with any colour vision can tell apart.
	palette = []color.RGBA{
		{0x00, 0x72, 0xb2, 0xff}, {0xd5, 0x5e, 0x00, 0xff}, {0x00, 0x9e, 0x73, 0xff}, {0xcc, 0x79, 0xa7, 0xff},
		{0xe6, 0x9f, 0x00, 0xff}, {0x56, 0xb4, 0xe9, 0xff}, {0x80, 0x80, 0x80, 0xff}, {0x00, 0x00, 0x00, 0xff},
	}
)

func colour(index int) color.Color { return palette[index%len(palette)] }
