package simulator

import (
	"testing"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

func BenchmarkRequest(b *testing.B) {
	for _, k := range []int{16, 10000} {
		b.Run("", func(b *testing.B) {
			x, _ := newExperiment(atLoad(policy.JSQ, k, 0.9))
			e := newEngine(x, 0)
			e.run(200000, maxInFlight)
			b.ResetTimer()
			e.run(int64(b.N), maxInFlight)
		})
	}
}
