// Package loadgen offers open-loop Poisson traffic: arrivals never wait for replies,
// and a response time runs from when its request was due.
package loadgen

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/telemetry/histogram"
)

// Phase is a span of traffic whose rate moves evenly from one figure to another, in requests a second.
type Phase struct {
	Name     string        `json:"name"`
	Duration time.Duration `json:"duration"`
	From     float64       `json:"from"`
	To       float64       `json:"to"`
}

// Steady returns a phase of constant rate.
func Steady(name string, duration time.Duration, rate float64) Phase {
	return Phase{Name: name, Duration: duration, From: rate, To: rate}
}

// Result describes the requests that were due in one phase.
type Result struct {
	Phase         Phase               `json:"phase"`
	Failed        int                 `json:"failed"`
	FirstFailure  string              `json:"firstFailure,omitempty"`
	ResponseTimes histogram.Histogram `json:"responseTimes"`
}

// Sender makes one request. Its argument is a seeded random number, for choosing a size or a URL.
type Sender func(ctx context.Context, draw uint64) error

// Run offers the phases in turn. It calls report for each, in order, once all its requests have ended.
func Run(ctx context.Context, phases []Phase, seed uint64, send Sender, report func(Result)) {
	random := rand.New(rand.NewPCG(seed, 0))
	offered := make(chan *tally, len(phases))
	go func() {
		defer close(offered)
		start := time.Now()
		for _, phase := range phases {
			offered <- offer(ctx, phase, start, random, send)
			start = start.Add(phase.Duration)
		}
	}()
	for phase := range offered {
		phase.requests.Wait()
		report(phase.result)
	}
}

type tally struct {
	requests sync.WaitGroup
	mu       sync.Mutex
	result   Result
}

func (t *tally) add(responseTime time.Duration, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err == nil {
		t.result.ResponseTimes.Add(responseTime.Seconds())
		return
	}
	if t.result.Failed++; t.result.Failed == 1 {
		t.result.FirstFailure = err.Error()
	}
}

// offer thins a Poisson process at the phase's peak rate, which leaves one at the rate of the moment.
func offer(ctx context.Context, phase Phase, start time.Time, random *rand.Rand, send Sender) *tally {
	counts := &tally{result: Result{Phase: phase}}
	peak, length := max(phase.From, phase.To), phase.Duration.Seconds()
	for at := random.ExpFloat64() / peak; at < length; at += random.ExpFloat64() / peak {
		if random.Float64()*peak > phase.From+(phase.To-phase.From)*at/length {
			continue
		}
		due, draw := start.Add(time.Duration(at*float64(time.Second))), random.Uint64()
		if !sleepUntil(ctx, due) {
			break
		}
		counts.requests.Go(func() {
			err := send(ctx, draw)
			counts.add(time.Since(due), err)
		})
	}
	sleepUntil(ctx, start.Add(phase.Duration))
	return counts
}

func sleepUntil(ctx context.Context, due time.Time) bool {
	select {
	case <-time.After(time.Until(due)):
		return true
	case <-ctx.Done():
		return false
	}
}
