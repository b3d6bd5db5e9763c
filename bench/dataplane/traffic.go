package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/serverfarm-operator/serverfarm/simulator"
	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
	"github.com/serverfarm-operator/serverfarm/test/kit/sampleapp"
)

const (
	servers = 40
	// serviceTime is long enough for two cores to run every process with time to spare.
	serviceTime = 60 * time.Millisecond
	// urlCount is small enough for every dispatcher to learn every size during the warm-up.
	urlCount = 200
)

// traffic is open-loop Poisson arrivals of exponential sizes. Every run gets the same arrivals and sizes.
type traffic struct {
	load float64
	// shares are the balancers' parts of it.
	shares []float64
	// byURL draws sizes from those of a fixed set of URLs, for policies that learn them.
	byURL           bool
	warmUp, measure time.Duration
}

// outcome is a run's result, and its measured requests as a trace for the simulator.
type outcome struct {
	loadgen.Result
	trace                  simulator.Trace
	overhead, controlDelay time.Duration
}

func (o outcome) mean() float64 { return o.ResponseTimes.Mean() * 1000 }

// p99 counts a failed request as the slowest.
func (o outcome) p99() float64 {
	answered := float64(o.ResponseTimes.Count())
	if share := 0.99 * (answered + float64(o.Failed)) / answered; share < 1 {
		return o.ResponseTimes.Quantile(share) * 1000
	}
	return math.Inf(1)
}

func (t traffic) offer(ctx context.Context, balancers []string) (result outcome) {
	client := &http.Client{Timeout: time.Minute, Transport: &http.Transport{MaxIdleConnsPerHost: 1024}}
	defer client.CloseIdleConnections()
	var recording sync.Mutex
	measureFrom := time.Now().Add(t.warmUp)
	send := func(ctx context.Context, draw uint64) error {
		random := rand.New(rand.NewPCG(draw, 0))
		size, url := random.ExpFloat64(), random.IntN(urlCount)
		if t.byURL {
			size = -math.Log(1 - (float64(url)+0.5)/urlCount)
		}
		recording.Lock()
		if at := time.Since(measureFrom); at > 0 {
			trace := &result.trace
			trace.Times, trace.Sizes, trace.URLs = append(trace.Times, at.Seconds()), append(trace.Sizes, size), append(trace.URLs, int32(url))
		}
		recording.Unlock()
		return post(ctx, client, fmt.Sprint("http://", balancers[choose(t.shares, random)], "/", url), time.Duration(size*float64(serviceTime)))
	}
	rate := t.load * servers / serviceTime.Seconds()
	phases := []loadgen.Phase{loadgen.Steady("warm-up", t.warmUp, rate), loadgen.Steady("measured", t.measure, rate)}
	loadgen.Run(ctx, phases, 1, send, func(phase loadgen.Result) { result.Result = phase })
	return result
}

func choose(shares []float64, random *rand.Rand) int {
	place := random.Float64() * sum(shares)
	return max(0, slices.IndexFunc(shares, func(share float64) bool {
		place -= share
		return place < 0
	}))
}

func sum(values []float64) (total float64) {
	for _, value := range values {
		total += value
	}
	return total
}

func post(ctx context.Context, client *http.Client, url string, work time.Duration) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, nil)
	if err != nil {
		return err
	}
	request.Header.Set(sampleapp.WorkHeader, fmt.Sprint(work.Nanoseconds(), "ns"))
	reply, err := client.Do(request)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if _, err := io.Copy(io.Discard, reply.Body); err != nil || reply.StatusCode == http.StatusOK {
		return err
	}
	return fmt.Errorf("status %s", reply.Status)
}
