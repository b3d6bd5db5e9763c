package convert

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

// sizePercentiles are closest in the tail, where targets lie and where a few requests bring much of the work.
var sizePercentiles = []float64{0, 5, 15, 30, 40, 50, 60, 70, 75, 80, 85, 88, 90, 92, 94, 95, 96, 97, 98, 99, 99.5, 99.8, 99.9, 99.99, 100}

// writeSizes takes a measured distribution, which has a largest size.
func writeSizes(sizes size.Distribution) string {
	return joined(sizePercentiles, func(percent float64) string {
		return fmt.Sprintf("%g:%.3g", percent, sizes.Quantile(min(percent/100, 1-1e-9)))
	})
}

// readSizes returns buckets in seconds, or none if the text is illegible.
func readSizes(text string, mean time.Duration) (buckets []size.Bucket) {
	var below, low float64
	for i, pair := range strings.Fields(text) {
		var percent, multiple float64
		if _, err := fmt.Sscanf(pair, "%g:%g", &percent, &multiple); err != nil {
			return nil
		}
		high := multiple * mean.Seconds()
		if i > 0 {
			buckets = append(buckets, size.Bucket{Low: low, High: high, Weight: math.Round(1000 * (percent - below))})
		}
		below, low = percent, high
	}
	return buckets
}
