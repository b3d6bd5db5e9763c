package collect

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// retryPause keeps a dispatcher that is gone, or that holds a request for long, from being asked in a tight loop.
const retryPause = 250 * time.Millisecond

// Alarm listens to the dispatchers of a farm that has no server, which can't wait for the next reading.
type Alarm struct {
	lifetime context.Context
	client   *http.Client
	ring     func()
	// listening holds what ends each dispatcher's watch, by its address.
	listening map[string]context.CancelFunc
}

// NewAlarm returns one that calls ring, from any goroutine, for as long as a request is held.
func NewAlarm(lifetime context.Context, ring func()) *Alarm {
	return &Alarm{lifetime: lifetime, client: newClient(contract.WakeWait + time.Second), ring: ring, listening: map[string]context.CancelFunc{}}
}

// Listen names the dispatchers from now on. With none, it rests.
func (a *Alarm) Listen(dispatchers []Dispatcher) {
	for address, stop := range a.listening {
		if !slices.ContainsFunc(dispatchers, func(d Dispatcher) bool { return d.Address == address }) {
			stop()
			delete(a.listening, address)
		}
	}
	for _, dispatcher := range dispatchers {
		if a.listening[dispatcher.Address] == nil {
			ctx, stop := context.WithCancel(a.lifetime)
			a.listening[dispatcher.Address] = stop
			go a.watch(ctx, dispatcher.Address)
		}
	}
}

func (a *Alarm) watch(ctx context.Context, address string) {
	defer a.client.CloseIdleConnections()
	for ctx.Err() == nil {
		asked := time.Now()
		if response, err := get(ctx, a.client, address, contract.WakePath); err == nil {
			if response.Body.Close(); response.StatusCode == http.StatusOK {
				a.ring()
			}
		}
		select {
		case <-ctx.Done():
		case <-time.After(retryPause - time.Since(asked)):
		}
	}
}
