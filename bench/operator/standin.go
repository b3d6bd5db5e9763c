package main

import (
	"context"
	"encoding/json"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay/cluster"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

const (
	dispatchersOfAFarm = 2
	serviceTime        = 40 * time.Millisecond
	// deadPrefix starts the names of the farms whose dispatchers never answer.
	deadPrefix = "dead"
)

// standIn is a farm's dispatchers. They report on a simulated farm under Poisson traffic, which
// runs in real time and is routed and sized as the operator says, so the noise is that of a real one.
type standIn struct {
	ports [dispatchersOfAFarm]int32
	rate  float64
	start time.Time

	mu        sync.Mutex
	random    *rand.Rand
	farm      *cluster.Cluster
	frontends [dispatchersOfAFarm]*telemetry.Frontend
}

func newStandIn(ctx context.Context, name string, seed uint64, rate float64) *standIn {
	s := &standIn{rate: rate, start: time.Now(), random: rand.New(rand.NewPCG(seed, 0))}
	s.farm = cluster.New(cluster.Config{
		SessionOptions: simulator.SessionOptions{Seed: seed},
		Replied:        func(_, responseTime time.Duration) { s.anyFrontend().Reply(responseTime) },
	})
	s.farm.AddSidecars()
	for i := range s.frontends {
		s.frontends[i] = telemetry.NewFrontend(name)
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if strings.HasPrefix(name, deadPrefix) {
				<-r.Context().Done()
				return
			}
			_ = json.NewEncoder(w).Encode(s.report(i))
		}))
		context.AfterFunc(ctx, server.Close)
		s.ports[i] = int32(server.Listener.Addr().(*net.TCPAddr).Port)
	}
	return s
}

func (s *standIn) anyFrontend() *telemetry.Frontend {
	return s.frontends[s.random.IntN(len(s.frontends))]
}

func (s *standIn) follow(revision string, servers int, settings contract.Settings) {
	s.mu.Lock()
	defer s.mu.Unlock()
	routing := cluster.Routing{
		Routes: simulator.Routes{Policy: settings.Routing, Dispatchers: len(s.frontends)}, Parallelism: settings.Parallelism, Lean: settings.Lean,
	}
	s.farm.Route(routing)
	s.farm.Fill(cluster.Template{Revision: revision}, servers)
}

func (s *standIn) report(frontend int) telemetry.Report {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Since(s.start)
	gap := func() time.Duration { return time.Duration(s.random.ExpFloat64() / s.rate * float64(time.Second)) }
	for at := s.farm.Now() + gap(); at < now; at += gap() {
		s.anyFrontend().Arrive()
		s.farm.Offer(at, time.Duration(s.random.ExpFloat64()*float64(serviceTime)))
	}
	s.farm.RunUntil(now)
	for _, service := range s.farm.Read().Intervals[0].Services {
		s.frontends[frontend].Collect(service)
	}
	return s.frontends[frontend].Report(now)
}
