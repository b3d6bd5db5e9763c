package main

import (
	"context"
	"hash/crc32"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
)

// A request is what the load generator saw of one.
type request struct {
	sent time.Time
	// seconds is infinite until a good reply has ended.
	seconds float64
	failed  bool
}

// traffic sends Poisson arrivals to a farm, and keeps every request.
type traffic struct {
	name string
	send loadgen.Sender
	stop context.CancelFunc
	runs sync.WaitGroup

	mu          sync.Mutex
	requests    requests
	lastFailure error
}

// setRate lets the requests that are under way finish.
func (t *traffic) setRate(ctx context.Context, rate float64) {
	if t.stop != nil {
		t.stop()
	}
	var arrivals context.Context
	arrivals, t.stop = context.WithCancel(ctx)
	seed := uint64(crc32.ChecksumIEEE([]byte(t.name))) + uint64(len(t.seen()))
	t.runs.Go(func() {
		loadgen.Run(arrivals, []loadgen.Phase{loadgen.Steady("", 24*time.Hour, rate)}, seed,
			func(_ context.Context, draw uint64) error { return t.sendOne(ctx, draw) }, func(loadgen.Result) {})
	})
}

// end returns once every request has ended.
func (t *traffic) end() {
	if t.stop != nil {
		t.stop()
	}
	t.runs.Wait()
}

func (t *traffic) sendOne(ctx context.Context, draw uint64) error {
	t.mu.Lock()
	i := len(t.requests)
	t.requests = append(t.requests, request{sent: time.Now(), seconds: math.Inf(1)})
	t.mu.Unlock()

	err := t.send(ctx, draw)

	t.mu.Lock()
	defer t.mu.Unlock()
	if r := &t.requests[i]; err == nil {
		r.seconds = time.Since(r.sent).Seconds()
	} else {
		r.failed, t.lastFailure = true, err
	}
	return err
}

func (t *traffic) seen() requests {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.requests)
}

// takeFailure returns the latest failure since the last call, if any.
func (t *traffic) takeFailure() (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	err, t.lastFailure = t.lastFailure, nil
	return err
}
