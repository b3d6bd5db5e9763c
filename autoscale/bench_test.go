package autoscale_test

import (
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay/cluster"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
)

// BenchmarkDecide times the decisions of ten minutes at 1,000 requests a second, with their plans, and weighs what is kept.
func BenchmarkDecide(b *testing.B) {
	source := &farm{app: usualApp, rng: rand.New(rand.NewPCG(1, 2)), batch: 1, pods: cluster.New(cluster.Config{})}
	source.pods.AddSidecars()
	source.pods.Fill(cluster.Template{Revision: "v1"}, 300)
	rounds := make([]estimate.Round, 10*time.Minute/period)
	for i := range rounds {
		source.offer(1000)
		rounds[i] = source.pods.Read()
	}
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}

	var scalers []*autoscale.Scaler
	for b.Loop() {
		scaler := autoscale.New(autoscale.Setup{}, autoscale.Memory{}, nil)
		for i := range rounds {
			if _, err := scaler.Decide(time.Duration(i)*period, usualGoal(), rounds[i:i+1]); err != nil {
				b.Fatal(err)
			}
		}
		scalers = append(scalers, scaler)
	}
	with, count := heap(), float64(len(scalers))
	clear(scalers)
	kept := (with - heap()) / count
	runtime.KeepAlive(rounds)
	b.ReportMetric(b.Elapsed().Seconds()*1e6/count/float64(len(rounds)), "µs/decision")
	if b.ReportMetric(kept/1000, "kB/farm"); kept > 100_000 {
		b.Errorf("a farm keeps %.0f bytes, want at most 100,000", kept)
	}
}
