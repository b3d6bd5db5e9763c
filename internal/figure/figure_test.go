package figure_test

import (
	"math"
	"testing"

	"github.com/serverfarm-operator/serverfarm/internal/figure"
)

func TestFiguresHaveThreeDigitsAndNoExponent(t *testing.T) {
	for value, want := range map[float64]string{0: "0", 1e-6: "0", 0.01234: "0.012", 0.3: "0.3", 12.345: "12.3", 999.6: "1000", 1234567: "1230000"} {
		if got := figure.Decimal(value); got != want {
			t.Errorf("Decimal(%g) is %q, want %q", value, got, want)
		}
	}
	for seconds, want := range map[float64]string{0: "0s", 0.17149: "171ms", 1.2345: "1.23s", 90: "1m30s", math.Inf(1): "unbounded"} {
		if got := figure.Seconds(seconds); got != want {
			t.Errorf("Seconds(%g) is %q, want %q", seconds, got, want)
		}
	}
}
