package dispatcher

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// serveAdmin serves the routes that only read. The listener, front and sidecar may each be nil.
func serveAdmin(listener net.Listener, ready func(context.Context) error, front *front, metrics []prometheus.Collector, sidecar drainer) (stop func()) {
	if listener == nil {
		return func() {}
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	registry.MustRegister(metrics...)
	routes := http.NewServeMux()
	// A compressor would take a sidecar a megabyte, to save a few kilobytes.
	routes.Handle("GET "+contract.MetricsPath, promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true, MaxRequestsInFlight: 4}))
	routes.Handle("GET "+contract.LivePath, probe(func(context.Context) error { return nil }))
	routes.Handle("GET "+contract.ReadyPath, probe(ready))
	if front != nil {
		routes.HandleFunc("GET "+contract.MeasurementsPath, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			_ = json.NewEncoder(w).Encode(front.report()) // a reader that has left will ask again
		})
		routes.HandleFunc("GET "+contract.WakePath, func(w http.ResponseWriter, request *http.Request) {
			select {
			case <-front.frontend.Wanted():
			case <-request.Context().Done():
			case <-time.After(contract.WakeWait):
				w.WriteHeader(http.StatusNoContent)
			}
		})
	}
	if sidecar != nil {
		addDrainedRoutes(routes, sidecar)
	}
	server := &http.Server{
		Handler: routes, MaxHeaderBytes: 16 << 10, ConnState: new(adminConns).changed,
		ReadTimeout: 10 * time.Second, WriteTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute,
	}
	go func() { _ = server.Serve(listener) }() // it ends only by stop
	return func() { _ = server.Close() }
}

func probe(check func(context.Context) error) http.HandlerFunc {
	return func(w http.ResponseWriter, request *http.Request) {
		if err := check(request.Context()); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ok\n")
	}
}
