package series_test

import (
	"slices"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/series"
)

func TestAGapIsLeftOutOfTheRateAndFilledInTheCounts(t *testing.T) {
	s := series.Series{Points: []series.Point{
		{Start: time.Unix(0, 0), Length: time.Minute, Rate: 1},
		{Start: time.Unix(150, 0), Length: time.Minute, Rate: 3},
	}}
	if got := s.Counts(time.Minute); s.Rate() != 2 || !slices.Equal(got, []float64{60, 60, 120, 90}) {
		t.Errorf("the rate is %v, and the counts are %v", s.Rate(), got)
	}
}
