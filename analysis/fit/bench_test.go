//go:build unix

package fit_test

import (
	"bytes"
	"io"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/test/kit/samplelog"
)

// shopOf has about the given number of lines.
func shopOf(lines float64) samplelog.Shop {
	const peak, meanRate = 100, 46.8
	return samplelog.Shop{Peak: peak, Length: time.Duration(lines / meanRate * float64(time.Second))}
}

func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only for another argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkCombinedLog counts CPU time, the collector's included, so that a busy machine gives the same figure.
func BenchmarkCombinedLog(b *testing.B) {
	var log bytes.Buffer
	if err := shopOf(500_000).Write(&log); err != nil {
		b.Fatal(err)
	}
	var lines int64
	start := cpuTime()
	for b.Loop() {
		traffic, err := fit.Read(b.Context(), fit.Input{Paths: []string{"-"}, Stdin: bytes.NewReader(log.Bytes())})
		if err != nil {
			b.Fatal(err)
		}
		lines += traffic.Requests
	}
	speed := float64(lines) / (cpuTime() - start).Seconds()
	if b.ReportMetric(speed, "lines/cpu-s"); speed < 1e6 {
		b.Logf("MISSED: read %.0f lines in a second of CPU, and the aim is a million", speed)
	}
}

func BenchmarkMemory(b *testing.B) {
	liveHeap := func(lines float64) (most float64) {
		log, w := io.Pipe()
		go func() { w.CloseWithError(shopOf(lines).Write(w)) }()
		calls := 0
		_, err := fit.Read(b.Context(), fit.Input{Paths: []string{"-"}, Stdin: log, Progress: func(string, int64, float64) {
			if calls++; calls%10 == 0 {
				var stats runtime.MemStats
				runtime.GC()
				runtime.ReadMemStats(&stats)
				most = max(most, float64(stats.HeapAlloc)/(1<<20))
			}
		}})
		if err != nil {
			b.Fatal(err)
		}
		return most
	}
	for b.Loop() {
		short, long := liveHeap(1e6), liveHeap(10e6)
		b.ReportMetric(short, "MiB-at-1M")
		if b.ReportMetric(long, "MiB-at-10M"); long > 1.25*short {
			b.Errorf("ten times the lines took %.2f times the memory", long/short)
		}
	}
}
