//go:build unix

package simulator

import (
	"math/rand/v2"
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

// bareQueue is the least that any simulation does for a request: Lindley's recursion for one M/M/1 queue.
type bareQueue struct {
	random *rand.Rand
	wait   float64
}

func (q *bareQueue) run(requests int) {
	for range requests {
		q.wait = max(0, q.wait+0.9*q.random.ExpFloat64()-q.random.ExpFloat64())
	}
}

// BenchmarkTargets prints the targets that it misses. The bare queue
// stands for the machine's speed. All take turns, so that a busy machine slows them alike.
func BenchmarkTargets(b *testing.B) {
	const (
		turn, bareTurns           = 200_000, 10
		wantPerSecond, wantOver16 = 5e6, 3.0
	)
	bare := bareQueue{random: rand.New(rand.NewPCG(1, 2))}
	small, large := warmEngine(b, atLoad(policy.JSQ, 16, 0.9)), warmEngine(b, atLoad(policy.JSQ, 10_000, 0.9))
	var spent [3]float64
	for b.Loop() {
		for i, run := range []func(){
			func() { bare.run(bareTurns * turn) }, func() { small.run(turn, maxInFlight) }, func() { large.run(turn, maxInFlight) },
		} {
			start := cpuTime(b)
			run()
			spent[i] += (cpuTime(b) - start).Seconds()
		}
	}
	perSecond, overBare, over16 := float64(b.N)*turn/spent[1], bareTurns*spent[1]/spent[0], spent[2]/spent[1]
	b.ReportMetric(perSecond/1e6, "Mrequests/s@16")
	b.ReportMetric(overBare, "cost@16/bare")
	b.ReportMetric(over16, "cost@10000/cost@16")
	if perSecond < wantPerSecond {
		b.Logf("MISS: %.1f million requests a second, for a target of %g million", perSecond/1e6, wantPerSecond/1e6)
	}
	if over16 > wantOver16 {
		b.Logf("MISS: a request costs %.2f times as much with 10,000 servers, for a target of %g", over16, wantOver16)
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
