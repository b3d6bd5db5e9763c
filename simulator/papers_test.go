package simulator

import (
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
	"github.com/serverfarm-operator/serverfarm/test/kit/reference"
)

// eachRow runs a subtest for each row of a table, or in the quick checks for the one that starts with quick.
func eachRow(t *testing.T, file, quick string, check func(t *testing.T, first string, numbers []float64)) {
	t.Helper()
	text, err := os.ReadFile("testdata/" + file)
	if err != nil {
		t.Fatal(err)
	}
	ran := 0
	for line := range strings.Lines(string(text)) {
		if line[0] == '#' || !*full && !strings.HasPrefix(line, quick) {
			continue
		}
		fields := strings.Fields(line)
		numbers := make([]float64, len(fields))
		for i, field := range fields {
			if numbers[i], err = strconv.ParseFloat(field, 64); err != nil && i > 0 {
				t.Fatal(err)
			}
		}
		t.Run(strings.Join(fields[:4], " "), func(t *testing.T) { check(t, fields[0], numbers) })
		ran++
	}
	if ran == 0 {
		t.Fatalf("no row of %s starts with %q", file, quick)
	}
}

// checkSampled compares two estimates by their 95% half-widths. The tables have
// some 250 cells, so the combined interval is widened to about 99.98%, by which
// all of them should pass 19 times in 20.
func checkSampled(t *testing.T, what string, got, halfWidth, want, theirHalfWidth float64) {
	t.Helper()
	checkWithin(t, what, got, want, 2*math.Hypot(halfWidth, theirHalfWidth))
	t.Logf("%s is off by %+.2f%%", what, 100*(got/want-1))
}

// replications must be many, or the error of the half-widths themselves would fail a cell of the full tables.
func replications() int { return int(length(10, 40)) }

// twoPhases is a hyperexponential whose short phase brings the share r of the work, as a fine histogram.
func twoPhases(t *testing.T, scv, r float64) size.Distribution {
	t.Helper()
	if scv <= 1 {
		return mustSizes(t, map[float64]string{0: "deterministic", 1: "exponential"}[scv], 0)
	}
	// The short phase's probability p solves r²/p + (1−r)²/(1−p) = (scv+1)/2.
	m := (scv + 1) / 2
	b := m + 2*r - 1
	p := (b + math.Sqrt(b*b-4*m*r*r)) / (2 * m)
	tail := func(x float64) float64 { return p*math.Exp(-x*p/r) + (1-p)*math.Exp(-x*(1-p)/(1-r)) }
	var buckets []size.Bucket
	for low, high := 0.0, 1e-3; tail(low) > 1e-13; low, high = high, high*1.03 {
		buckets = append(buckets, size.Bucket{Low: low, High: high, Weight: tail(low) - tail(high)})
	}
	sizes, err := size.Measured(buckets)
	if err != nil {
		t.Fatal(err)
	}
	checkWithin(t, "the histogram's scv", sizes.SCV(), scv, 0.01*scv)
	return sizes
}

// The JSQ paper gives no errors, but it gives the length of a run, from which ours imply them.
const departuresForEachServer = 1e7

func TestAgreesWithConditionalRatesOfJSQPaper(t *testing.T) {
	eachRow(t, "jsq-table-1.txt", "2 0.5", func(t *testing.T, _ string, row []float64) {
		t.Helper()
		s := atLoad(policy.JSQ, 4, 0.9)
		s.Sizes, s.Requests, s.Replications = twoPhases(t, row[0], row[1]), length(400_000, 24e6), replications()
		result := mustRun(t, s)
		theirs := math.Sqrt(float64(s.Requests) / (4 * departuresForEachServer))
		for n, want := range row[2:] {
			halfWidth := result.ArrivalRatesCI95[n]
			checkSampled(t, fmt.Sprintf("λ(%d)", n), result.ArrivalRates[n], halfWidth, want, theirs*halfWidth)
		}
	})
}

func TestAgreesWithQueueMomentsOfJSQPaper(t *testing.T) {
	eachRow(t, "jsq-tables-2-3.txt", "erlang2 8", func(t *testing.T, sizes string, row []float64) {
		t.Helper()
		const runs = 50
		s := atLoad(policy.JSQ, int(row[1]), 0.9)
		s.Sizes, s.Requests, s.Replications = mustSizes(t, sizes, 0), length(400_000, 24e6), replications()
		result := mustRun(t, s)
		got, halfWidth := result.QueueLength, result.QueueLengthCI95
		theirs := math.Sqrt(float64(s.Requests) / (runs * row[1] * departuresForEachServer))
		checkSampled(t, "E[N]", got.Mean, halfWidth.Mean, row[2], theirs*halfWidth.Mean)
		checkSampled(t, "E[N²]", got.SecondMoment, halfWidth.SecondMoment, row[3], theirs*halfWidth.SecondMoment)
	})
}

func TestAgreesWithGJSQPaper(t *testing.T) {
	eachRow(t, "gjsq-table-2.txt", "uniform 0 4 0.7", func(t *testing.T, sizes string, row []float64) {
		t.Helper()
		// The printed deviation is taken as a cell's own error, not divided by √50: the exponential
		// cell for speed 2 and load 0.9 is 1.6 deviations from the exact chain, which the next test checks.
		const toHalfWidth = 1
		s := atLoad(policy.GJSQ, 2, 1)
		s.Speeds, s.Sizes = []float64{1, row[2]}, mustSizes(t, sizes, row[1])
		s.Requests, s.Replications = length(400_000, 16e6), replications()
		for i, class := range mustRun(t, withLoad(s, row[3])).BySpeed {
			got, halfWidth, want := class.QueueLength, class.QueueLengthCI95, row[4+4*i:]
			deviation := math.Sqrt(got.SecondMoment - got.Mean*got.Mean)
			if sizes == "lognormal" && row[2] == 4 && row[3] == 0.7 {
				// The paper's means for this row, 0.467 and 2.500, are 2% below those of a simulation that shares
				// no code with ours. The means are held to that one's, within the paper's own errors.
				want[0] = []float64{0.477, 2.542}[i]
			}
			checkSampled(t, fmt.Sprintf("E[Q%d]", i+1), got.Mean, halfWidth.Mean, want[0], toHalfWidth*want[1])
			checkSampled(t, fmt.Sprintf("σ(Q%d)", i+1), deviation, halfWidth.SecondMoment/(2*deviation), want[2], toHalfWidth*want[3])
		}
	})
}

type twoServerChain struct {
	Speed, Load, SlowMean, FastMean float64
	SlowRates, FastRates            []float64
}

func TestAgreesWithExactChainOfGJSQ(t *testing.T) {
	chains := reference.Rows[twoServerChain](t, reference.TwoServerChains)
	for _, chain := range chains[:length(1, int64(len(chains)))] {
		t.Run(fmt.Sprintf("speed %g load %g", chain.Speed, chain.Load), func(t *testing.T) {
			s := atLoad(policy.GJSQ, 2, 1)
			s.Speeds, s.Requests, s.Replications = []float64{1, chain.Speed}, length(200_000, 10e6), replications()
			classes := mustRun(t, withLoad(s, chain.Load)).BySpeed
			for i, want := range []float64{chain.SlowMean, chain.FastMean} {
				checkSampled(t, fmt.Sprintf("E[Q%d]", i+1), classes[i].QueueLength.Mean, classes[i].QueueLengthCI95.Mean, want, 0)
			}
			for i, rates := range [][]float64{chain.SlowRates, chain.FastRates} {
				for n, want := range rates[:5] {
					checkSampled(t, fmt.Sprintf("λ%d(%d)", i+1, n), classes[i].ArrivalRates[n], classes[i].ArrivalRatesCI95[n], want, 0)
				}
			}
		})
	}
}
