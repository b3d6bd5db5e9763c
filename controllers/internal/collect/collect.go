// Package collect reads dispatchers' measurements in the background, so that a slow or dead
// dispatcher holds up no reconcile.
package collect

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

const (
	largestReport = 16 << 20
	// roundsKept bounds memory while a farm's reconciles are failing.
	roundsKept = 30
)

// Dispatcher is a pod to read.
type Dispatcher struct {
	Name string
	// Address is the host and port of its admin server.
	Address string
	// Ready pods must answer. Others are starting or stopping, and are counted if they do.
	Ready bool
}

// Collector reads one farm's dispatchers until it is stopped.
type Collector struct {
	client *http.Client
	stop   context.CancelFunc
	// previous holds each dispatcher's last report, by name. Only the polling goroutine uses it.
	previous map[string]telemetry.Report

	mu          sync.Mutex
	dispatchers []Dispatcher
	rounds      []estimate.Round
	problem     error
	state       State
}

// Start begins to read once in each period. A reading that takes longer has failed.
func Start(ctx context.Context, period time.Duration) *Collector {
	ctx, stop := context.WithCancel(ctx)
	c := &Collector{stop: stop, client: newClient(max(period, time.Second))}
	go c.run(ctx, period)
	return c
}

// newClient has a transport of its own, since pods are never reached through a proxy from the environment.
func newClient(timeout time.Duration) *http.Client {
	// There is a connection to every dispatcher, and only the heads of messages need a buffer.
	const buffer = 512
	return &http.Client{
		Timeout: timeout, Transport: &http.Transport{IdleConnTimeout: time.Minute, ReadBufferSize: buffer, WriteBufferSize: buffer},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

func get(ctx context.Context, client *http.Client, address, path string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+path, nil)
	if err != nil {
		return nil, err
	}
	return client.Do(request)
}

// Stop ends the reading.
func (c *Collector) Stop() { c.stop() }

// Exchange names the dispatchers to read from now on. It returns the rounds read since the last
// call, and why the latest round lacks a ready dispatcher, if it does.
func (c *Collector) Exchange(dispatchers []Dispatcher) ([]estimate.Round, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	rounds := c.rounds
	c.dispatchers, c.rounds = dispatchers, nil
	return rounds, c.problem
}

// State returns how things stood in the latest round.
func (c *Collector) State() State {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.state
}

func (c *Collector) run(ctx context.Context, period time.Duration) {
	defer c.client.CloseIdleConnections()
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for last := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		c.mu.Lock()
		dispatchers := c.dispatchers
		c.mu.Unlock()

		now := time.Now()
		round, problem := c.readAll(ctx, dispatchers)
		round.Elapsed, last = now.Sub(last), now

		state := stateOf(c.previous)

		c.mu.Lock()
		c.rounds = append(c.rounds[max(len(c.rounds)+1-roundsKept, 0):], round)
		c.problem, c.state = problem, state
		c.mu.Unlock()
	}
}

func (c *Collector) readAll(ctx context.Context, dispatchers []Dispatcher) (estimate.Round, error) {
	reports, failures := make([]telemetry.Report, len(dispatchers)), make([]error, len(dispatchers))
	var readers sync.WaitGroup
	for i, dispatcher := range dispatchers {
		readers.Go(func() { reports[i], failures[i] = c.read(ctx, dispatcher.Address) })
	}
	readers.Wait()

	var round estimate.Round
	var problem error
	ready, counted := 0, 0
	latest := make(map[string]telemetry.Report, len(dispatchers))
	for i, dispatcher := range dispatchers {
		if dispatcher.Ready {
			ready++
		}
		if failures[i] != nil {
			// Its baseline is dropped too: an interval that spanned the gap would count old traffic as new.
			if dispatcher.Ready {
				problem = fmt.Errorf("dispatcher %s: %w", dispatcher.Name, failures[i])
			}
			continue
		}
		latest[dispatcher.Name] = reports[i]
		if earlier, ok := c.previous[dispatcher.Name]; ok {
			round.Intervals = append(round.Intervals, reports[i].Since(earlier))
			if dispatcher.Ready {
				counted++
			}
		}
	}
	c.previous = latest
	round.Complete = ready > 0 && counted == ready
	return round, problem
}

func (c *Collector) read(ctx context.Context, address string) (telemetry.Report, error) {
	var report telemetry.Report
	response, err := get(ctx, c.client, address, contract.MeasurementsPath)
	if err != nil {
		return report, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return report, fmt.Errorf("%s answered with status %d", address, response.StatusCode)
	}
	if err := json.NewDecoder(io.LimitReader(response.Body, largestReport)).Decode(&report); err != nil {
		return report, fmt.Errorf("reading the report of %s: %w", address, err)
	}
	return report, nil
}
