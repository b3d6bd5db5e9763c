package size_test

import (
	"fmt"
	"log"

	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

func ExampleMeasured() {
	// Nine requests in ten take 10 ms, and the tenth 110 ms. Their mean is 20 ms.
	sizes, err := size.Measured([]size.Bucket{{Low: 10, High: 10, Weight: 9}, {Low: 110, High: 110, Weight: 1}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("SCV %.2f, p95 %.1f times the mean\n", sizes.SCV(), sizes.Quantile(0.95))
	// Output: SCV 2.25, p95 5.5 times the mean
}
