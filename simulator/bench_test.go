//go:build unix

package simulator

import (
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

func cpuTime(b *testing.B) time.Duration {
	b.Helper()
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func warmEngine(b *testing.B, s Scenario) *engine {
	b.Helper()
	x, err := newExperiment(s)
	if err != nil {
		b.Fatal(err)
	}
	e := newEngine(x, 0)
	e.run(500_000, maxInFlight)
	runtime.GC()
	return e
}

// BenchmarkTargets fails if the simulator misses its targets for speed. The two
// farms take turns, so that a busy machine slows both alike.
func BenchmarkTargets(b *testing.B) {
	const turn = 1_000_000
	farms := []*engine{warmEngine(b, atLoad(policy.JSQ, 16, 0.9)), warmEngine(b, atLoad(policy.JSQ, 10_000, 0.9))}
	var spent [2]time.Duration
	for b.Loop() {
		for i, e := range farms {
			start := cpuTime(b)
			e.run(turn, maxInFlight)
			spent[i] += cpuTime(b) - start
		}
	}
	perSecond, ratio := float64(b.N)*turn/spent[0].Seconds(), float64(spent[1])/float64(spent[0])
	b.ReportMetric(perSecond/1e6, "Mrequests/s@16")
	b.ReportMetric(ratio, "cost@10000/cost@16")
	if perSecond < 5e6 || ratio > 3 {
		b.Errorf("got %.2g requests a second and a ratio of %.2f, want at least 5 million and at most 3", perSecond, ratio)
	}
}

// BenchmarkMemory fails if a run holds much more memory after 20 million requests than after half a million.
// Its histograms widen a little, as rarer response times turn up.
func BenchmarkMemory(b *testing.B) {
	liveKiB := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc) / 1024
	}
	for b.Loop() {
		before := liveKiB()
		e := warmEngine(b, atLoad(policy.JSQ, 16, 0.9))
		short := liveKiB() - before
		e.run(19_500_000, maxInFlight)
		long := liveKiB() - before
		runtime.KeepAlive(e)
		b.ReportMetric(short, "KiB@0.5M")
		b.ReportMetric(long, "KiB@20M")
		if long > 2*short {
			b.Errorf("a long run holds %.0f KiB, and a short one %.0f", long, short)
		}
	}
}

func BenchmarkRequest(b *testing.B) {
	for _, name := range policy.Names() {
		b.Run(string(name), func(b *testing.B) {
			e := warmEngine(b, atLoad(name, 16, 0.9))
			b.ResetTimer()
			e.run(int64(b.N), maxInFlight)
		})
	}
}
