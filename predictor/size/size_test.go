package size_test

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

func must(d size.Distribution, err error) size.Distribution {
	if err != nil {
		panic(err)
	}
	return d
}

func everyKind() []size.Distribution {
	all := []size.Distribution{
		must(size.Measured([]size.Bucket{{Low: 40, High: 90, Weight: 3}, {Low: 10, High: 10, Weight: 5}, {Low: 10, High: 20, Weight: 9}})),
		must(size.New("gamma", 3)), must(size.New("weibull", 0.1)), must(size.New("bounded pareto", 0.3)),
	}
	for _, name := range size.Names() {
		all = append(all, must(size.New(name, 0)))
	}
	return all
}

func TestMomentsQuantilesAndSamplesAgree(t *testing.T) {
	for _, d := range everyKind() {
		t.Run(d.String(), func(t *testing.T) {
			if mean, variance := d.Moment(1), d.Moment(2)-1; math.Abs(mean-1) > 1e-9 || math.Abs(variance-d.SCV()) > 1e-8 {
				t.Errorf("mean %g and variance %g, want 1 and %g", mean, variance, d.SCV())
			}
			r := rand.New(rand.NewPCG(1, 2))
			for _, p := range []float64{0.1, 0.5, 0.95} {
				x := d.Quantile(p)
				if d.CDF(x*(1+1e-9)) < p-1e-9 || d.CDF(x-1e-7) > p {
					t.Errorf("quantile %g is %g, where the CDF is %g", p, x, d.CDF(x))
				}
				const draws = 40_000
				var share, work float64
				for range draws {
					if s := d.Sample(r); s <= x {
						share += 1.0 / draws
						work += s / draws
					}
				}
				if math.Abs(share-d.CDF(x)) > 0.01 || math.Abs(work-d.PartialMoment(1, x)) > 0.025 {
					t.Errorf("up to %g, samples hold share %g and work %g, want %g and %g", x, share, work, d.CDF(x), d.PartialMoment(1, x))
				}
			}
		})
	}
}

// The JSQ paper's distributions have mean 2.
func TestThePapersDistributions(t *testing.T) {
	for _, c := range []struct {
		name    string
		p, want float64
	}{
		{"Bimodal-1", 0.9, 1}, {"Bimodal-1", 0.91, 11}, {"Bimodal-2", 0.995, 101},
		{"Weibull-1", 1 - 1/math.E, 1}, {"Weibull-2", 1 - 1/math.E, 1.0 / 3}, {"Erlang2", 1 - 2/math.E, 1},
	} {
		if got := 2 * must(size.New(c.name, 0)).Quantile(c.p); math.Abs(got-c.want) > 1e-9 {
			t.Errorf("%s: quantile %g is %g, want %g", c.name, c.p, got, c.want)
		}
	}
}

func TestJSONRoundTrip(t *testing.T) {
	for _, d := range everyKind() {
		data, err := json.Marshal(d)
		if err != nil {
			t.Fatal(err)
		}
		var back size.Distribution
		if err := json.Unmarshal(data, &back); err != nil || !back.Equal(d) || back.Quantile(0.7) != d.Quantile(0.7) {
			t.Errorf("%s came back as %v, error %v", data, back, err)
		}
	}
}

func TestBadDescriptionsAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		`{"name":"normal"}`:                                             "use one of exponential",
		`{"name":"exponential","scv":4}`:                                "always have 1",
		`{"name":"lognormal","scv":-1}`:                                 "need one from",
		`{"name":"uniform","scv":1}`:                                    "to 0.3333",
		`{"name":"measured"}`:                                           "no work",
		`{"name":"measured","buckets":[{"low":2,"high":1,"weight":1}]}`: "low ≤ high",
		`{"name":"measured","buckets":[{"low":0,"high":2,"weight":1},{"low":1,"high":3,"weight":1}]}`: "overlap",
	} {
		var d size.Distribution
		if err := json.Unmarshal([]byte(text), &d); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: error %v, want one with %q", text, err, want)
		}
	}
}
