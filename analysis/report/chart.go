package report

import (
	"fmt"
	"math"
	"strings"
	"time"

	"gonum.org/v1/gonum/stat"
)

// chart is drawn in a box of 100 by 100 that stretches with the page. Its labels are HTML, so that they keep their size.
type chart struct {
	Title, XLabel string
	X, Y          []tick
	Lines         []line
	Dots          []dot
	// Target marks a level, if there is one.
	Target *tick
}

// tick has its place in percent, from the left or the bottom.
type tick struct {
	At    float64
	Label string
}

type line struct {
	Label, Colour, Points string
	Filled                bool
}

type dot struct {
	X, Y          float64
	Label, Colour string
}

// axis maps values to percent.
type axis struct{ low, high float64 }

func (a axis) at(value float64) float64 {
	return math.Round(1e4*(value-a.low)/(a.high-a.low)) / 100
}

// ticks are about five round values, at least finest apart.
func (a axis) ticks(finest float64, label func(float64) string) (ticks []tick) {
	rough := max((a.high-a.low)/6, finest)
	step := math.Pow(10, math.Floor(math.Log10(rough)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if step*factor >= rough {
			step *= factor
			break
		}
	}
	for i := math.Ceil(a.low / step); i*step <= a.high; i++ {
		ticks = append(ticks, tick{At: a.at(i * step), Label: label(i * step)})
	}
	return ticks
}

func timeTicks(start time.Time, length time.Duration) (ticks []tick) {
	const day = 24 * time.Hour
	step := (length/(5*day) + 1) * day
	for _, minutes := range []time.Duration{720, 360, 240, 120, 60, 30, 15, 10, 5, 2, 1} {
		if length/(minutes*time.Minute) <= 6 {
			step = minutes * time.Minute
		}
	}
	for at := start.Add(step - 1).Truncate(step); at.Sub(start) <= length; at = at.Add(step) {
		layout := "15:04"
		if length > day+time.Hour && at.Equal(at.Truncate(day)) {
			layout = "Jan 2"
		}
		ticks = append(ticks, tick{At: axis{high: length.Seconds()}.at(at.Sub(start).Seconds()), Label: at.Format(layout)})
	}
	return ticks
}

// points lists them as SVG does, which counts down from the top. The box clips what lies far above it.
func points(xs, ys []float64, x, y axis) string {
	var b strings.Builder
	for i := range xs {
		fmt.Fprintf(&b, "%g,%.2f ", x.at(xs[i]), 100-min(y.at(ys[i]), 1000))
	}
	return b.String()
}

// overTime spreads values over the whole width, and averages neighbours where there are more than a screen could show.
func overTime(values []float64, y axis) string {
	const most = 1500
	group := (len(values) + most - 1) / most
	xs, ys := []float64{0}, []float64{0}
	for from := 0; from < len(values); from += group {
		part := values[from:min(from+group, len(values))]
		xs, ys = append(xs, float64(from)+float64(len(part))/2), append(ys, stat.Mean(part, nil))
	}
	ys[0] = ys[1]
	return points(append(xs, float64(len(values))), append(ys, ys[len(ys)-1]), axis{high: float64(len(values))}, y)
}
