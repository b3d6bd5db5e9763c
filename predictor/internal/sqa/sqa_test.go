package sqa

import (
	"math"
	"testing"

	"github.com/serverfarm-operator/serverfarm/test/kit/reference"
)

func moments(q Queue) (mean, square, deviation float64) {
	for n, p := range q.Distribution() {
		mean, square = mean+p*float64(n), square+p*float64(n*n)
	}
	return mean, square, math.Sqrt(square - mean*mean)
}

func TestJSQGivesThePapersTables2And3(t *testing.T) {
	for _, c := range []struct {
		servers      int
		mean, square float64
	}{{2, 4.8426, 46.4050}, {8, 1.9295, 5.5982}} {
		mean, square, _ := moments(JSQ(c.servers, 0.9))
		reference.Near(t, "E[N]", mean, c.mean, 0.003)
		reference.Near(t, "E[N²]", square, c.square, 0.003)
	}
}

func TestGJSQGivesThePapersTable2(t *testing.T) {
	for _, c := range []struct {
		speed int
		load  float64
		want  [4]float64
	}{
		{2, 0.7, [4]float64{0.9077, 1.0462, 2.0329, 2.0484}},
		{2, 0.9, [4]float64{3.2188, 3.2161, 6.6424, 6.4091}},
		{4, 0.7, [4]float64{0.4741, 0.6655, 2.5866, 2.5457}},
		{4, 0.9, [4]float64{1.8813, 1.9566, 8.3642, 7.7692}},
	} {
		slow, fast := GJSQ(c.speed, c.load)
		for i, q := range []Queue{slow, fast} {
			if i == 0 && c.speed == 4 && c.load == 0.7 {
				continue // The next test shows that these two figures do not follow from the paper's equations.
			}
			mean, _, deviation := moments(q)
			reference.Near(t, "mean", mean, c.want[2*i], 0.005)
			reference.Near(t, "deviation", deviation, c.want[2*i+1], 0.005)
		}
	}
}

// For speed 4 at load 0.7, Table 2 gives the slow server a mean of 0.4741 and a deviation of 0.6655.
// The exact chain gives 0.4718 and 0.6713.
func TestOneEntryOfTable2ContradictsTheEquationsAndTheExactChain(t *testing.T) {
	slow, _ := GJSQ(4, 0.7)
	for n, exact := range []float64{0.1816, 0.1689, 0.1681} {
		reference.Near(t, "arrival rate at a busy server", slow.Rate(n+1), exact, 0.005)
	}
	_, _, deviation := moments(slow)
	reference.Near(t, "deviation by the printed equations", deviation, 0.6713, 0.005)

	// Equation 4.4 subtracts terms near 7 to get 3, so its three-digit coefficients leave
	// the rate at an empty server open by 1.6%. That explains the table's mean.
	slow.Head[0] *= 0.9885
	mean, _, deviation := moments(slow)
	reference.Near(t, "mean within the coefficients' rounding", mean, 0.4741, 0.0005)
	// With that mean the deviation is fixed, and it is the exact chain's, not the table's.
	reference.Near(t, "deviation", deviation, 0.6713, 0.002)
	if deviation < 0.6655*1.005 {
		t.Errorf("the deviation is %g, so the table's can be had after all", deviation)
	}
}

func TestLimitingRatesAreThoseOfTheExactChain(t *testing.T) {
	for _, row := range reference.Rows[struct {
		Speed     int
		Load      float64
		FastRates []float64
	}](t, reference.TwoServerChains) {
		// The reference ends with the fifth cycle, which is within 0.3% of the limit.
		for r, got := range limitingRates(row.Speed, row.Load) {
			reference.Near(t, "limiting rate", got, row.FastRates[4*row.Speed+r], 0.003)
		}
	}
}

// By Little's law the servers' busy time adds up to the load, which the fits are not forced to keep.
func TestRatesArePositiveAndConserveWorkOverTheWholeDomain(t *testing.T) {
	for load := 0.3; load < 0.9901; load += 0.01 {
		for speed := 1; speed <= 4; speed++ {
			slow, fast := GJSQ(speed, load)
			work := 1 - slow.Distribution()[0] + fast.Speed*(1-fast.Distribution()[0])
			reference.Near(t, "GJSQ's work", work, load*(1+fast.Speed), 0.05)
		}
		for servers := 2; servers < 10_000 && load < 0.9501; servers += 1 + servers/2 {
			q := JSQ(servers, load)
			reference.Near(t, "JSQ's work", 1-q.Distribution()[0], load, 0.002)
			if min(q.Head[0], q.Head[2]) < 0 {
				t.Errorf("%d servers at load %g have rates %v", servers, load, q.Head)
			}
		}
	}
}
