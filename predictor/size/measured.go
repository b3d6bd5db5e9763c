package size

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sort"
)

// MaxBuckets is the most buckets that [Measured] accepts.
const MaxBuckets = 10_000

// Bucket is a share of requests with sizes spread evenly from Low to High.
// With Low equal to High it is a single size.
type Bucket struct {
	Low  float64 `json:"low"`
	High float64 `json:"high"`
	// Weight is a count or a share: only its ratio to the other weights matters.
	Weight float64 `json:"weight"`
}

// Measured returns the distribution of a histogram or of weighted points,
// rescaled to mean 1. Buckets may come in any order and unit, but must not overlap.
func Measured(buckets []Bucket) (Distribution, error) {
	if len(buckets) > MaxBuckets {
		return Distribution{}, fmt.Errorf("%d size buckets are too many: merge them to at most %d", len(buckets), MaxBuckets)
	}
	var kept []Bucket
	var work float64
	for i, b := range buckets {
		const huge = 1e100
		if !(b.Low >= 0 && b.High >= b.Low && b.High < huge && b.Weight >= 0 && b.Weight < huge) {
			return Distribution{}, fmt.Errorf("size bucket %d is %+v: it needs finite values with 0 ≤ low ≤ high and weight ≥ 0", i, b)
		}
		if b.Weight > 0 {
			kept = append(kept, b)
			work += b.Weight * b.High
		}
	}
	if work < 1e-100 {
		return Distribution{}, errors.New("the size buckets hold no work: give one with a size and a weight above zero")
	}
	slices.SortFunc(kept, func(a, b Bucket) int { return cmp.Or(cmp.Compare(a.Low, b.Low), cmp.Compare(a.High, b.High)) })
	for i := 1; i < len(kept); i++ {
		// Neighbouring edges that were computed apart may differ by rounding.
		if kept[i].Low < kept[i-1].High*(1-1e-9) {
			return Distribution{}, fmt.Errorf("size buckets %+v and %+v overlap: give each size to one bucket", kept[i-1], kept[i])
		}
	}
	return Distribution{spec: spec{Name: measuredName, Buckets: kept}, law: newHistogram(kept)}, nil
}

// histogram holds ordered buckets with mean 1 and total weight 1.
type histogram struct {
	buckets []Bucket
	// before[k][i] is the k-th moment's part from the buckets before i, for the moments that models ask for often.
	before [3][]float64
}

func newUniform(scv float64) law {
	half := min(math.Sqrt(3*scv), 1)
	return newHistogram([]Bucket{{1 - half, 1 + half, 1}})
}

func newBimodal(scv float64) law {
	const small = 0.5
	large := 1 + scv/(1-small)
	return newHistogram([]Bucket{{small, small, large - 1}, {large, large, 1 - small}})
}

func newHistogram(ordered []Bucket) *histogram {
	var weight, work float64
	for _, b := range ordered {
		weight += b.Weight
		work += b.Weight * (b.Low + b.High) / 2
	}
	mean := work / weight
	h := &histogram{before: [3][]float64{{0}, {0}, {0}}}
	for i, b := range ordered {
		b = Bucket{b.Low / mean, b.High / mean, b.Weight / weight}
		h.buckets = append(h.buckets, b)
		for k, sums := range h.before {
			h.before[k] = append(sums, sums[i]+b.partialMoment(float64(k), b.High))
		}
	}
	return h
}

func (h *histogram) sample(r *rand.Rand) float64 { return h.quantile(r.Float64()) }

func (h *histogram) quantile(p float64) float64 {
	i, _ := slices.BinarySearch(h.before[0][1:len(h.buckets)], p-1e-15)
	b := h.buckets[i]
	if b.Low == b.High {
		return b.Low
	}
	return b.Low + (b.High-b.Low)*min(max((p-h.before[0][i])/b.Weight, 0), 1)
}

func (h *histogram) partialMoment(k, x float64) float64 {
	whole := sort.Search(len(h.buckets), func(i int) bool { return h.buckets[i].High > x })
	var sum float64
	if k == 0 || k == 1 || k == 2 {
		sum = h.before[int(k)][whole]
	} else {
		for _, b := range h.buckets[:whole] {
			sum += b.partialMoment(k, b.High)
		}
	}
	if whole < len(h.buckets) && h.buckets[whole].Low < x {
		sum += h.buckets[whole].partialMoment(k, x)
	}
	return sum
}

// partialMoment is the bucket's part of E[X^k; X ≤ x], for x within it.
func (b Bucket) partialMoment(k, x float64) float64 {
	width := b.High - b.Low
	switch {
	case width <= 1e-9*b.High:
		return b.Weight * math.Pow(b.Low, k)
	case k == 0:
		return b.Weight * (x - b.Low) / width
	}
	return b.Weight * (math.Pow(x, k+1) - math.Pow(b.Low, k+1)) / ((k + 1) * width)
}
