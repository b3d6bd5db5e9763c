package dispatcher

import (
	"context"
	"io"
	"net/http"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

const (
	// orderPatience is how long a hook waits for the order to drain. The kubelet starts all of an ending
	// pod's hooks together, but the sidecar's is a process, which a busy node may take seconds to start.
	// No order comes if the kubelet only restarts the app.
	orderPatience = 10 * time.Second
	drainPoll     = 50 * time.Millisecond
)

// drainer is the part of a sidecar that a stopping app waits on.
type drainer interface {
	DrainProgress() (begun, done bool)
}

// addDrainedRoutes serves the preStop hook of an app's container. Anyone who reaches the admin port
// may call it, so it orders nothing: it only waits for a drain, and then for the time in its path.
func addDrainedRoutes(routes *http.ServeMux, sidecar drainer) {
	wait := func(w http.ResponseWriter, request *http.Request) {
		var sleep time.Duration
		if text := request.PathValue("sleep"); text != "" {
			var err error
			if sleep, err = time.ParseDuration(text); err != nil {
				http.Error(w, "end the path with a time, such as 5s", http.StatusBadRequest)
				return
			}
		}
		// A drain outlasts the admin server's timeouts. If they can't be lifted, the connection has gone.
		connection := http.NewResponseController(w)
		_, _ = connection.SetReadDeadline(time.Time{}), connection.SetWriteDeadline(time.Time{})
		if !awaitDrain(request.Context(), sidecar) {
			_, _ = io.WriteString(w, "not draining\n")
			return
		}
		pause(request.Context(), sleep)
		_, _ = io.WriteString(w, "drained\n")
	}
	routes.HandleFunc("GET "+contract.DrainedPath, wait)
	routes.HandleFunc("GET "+contract.DrainedPath+"/{sleep}", wait)
}

func awaitDrain(ctx context.Context, sidecar drainer) (drained bool) {
	for deadline := time.Now().Add(orderPatience); ; {
		begun, done := sidecar.DrainProgress()
		if done || !begun && time.Now().After(deadline) || !pause(ctx, drainPoll) {
			return done
		}
	}
}

func pause(ctx context.Context, duration time.Duration) (whole bool) {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(duration):
		return true
	}
}
