// Package sidecar stands in front of one app. It is the authority on the app's load, and drains it before it stops.
package sidecar

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/budget"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/secure"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

const reportInterval = time.Second

// limits allow for the headers that a dispatcher adds, and leave it to the dispatcher to give up first.
// One that serves a very slow client may take nothing from us for minutes.
var limits = proxy.Limits{
	HeaderBytes:   160 << 10,
	HeaderTimeout: 10 * time.Second,
	IdleTimeout:   3 * proxy.SidecarIdleTime,
	WriteTimeout:  10 * time.Minute,
	Sidecar:       true,
}

// Config is what a Sidecar keeps for life. The Sidecar closes the listeners.
type Config struct {
	App      string
	Key      control.KeyFile
	Revision string
	Traffic  net.Listener
	Control  net.Listener
	// RequireEncryption has the Sidecar serve only those who hold the key.
	RequireEncryption bool
	// PodIPs are where the app is to see our connections come from, if App is a loopback address.
	PodIPs []netip.Addr
	Grace  proxy.Grace
	// Budget and Refused are those of proxy.Limits.
	Budget  *budget.Budget
	Refused func()
}

// Sidecar proxies requests to its app.
type Sidecar struct {
	config Config
	origin time.Time
	app    *proxy.Upstream
	keys   *secure.Keyring
	server *proxy.Server
	cancel context.CancelFunc
	tasks  sync.WaitGroup

	// mu guards what follows. Nothing blocks while holding it.
	mu       sync.Mutex
	settings contract.Settings
	agent    *policy.Agent
	meter    *telemetry.Meter
	peers    []*peer // oldest first
	byToken  map[string]*peer
	byID     map[policy.DispatcherID]*peer
	joining  *peer // the peer that the agent is adding, and may send to before it tells its ID
	phase    phase
	load

	drained      chan struct{} // closed when the latest drain has ended
	drainBegan   time.Time
	stopping     bool               // the drain is for good
	stopWatching context.CancelFunc // see watchForRestart

	speed        float64
	sharingUntil time.Duration
	cold         bool // the app has had no request since it started
	warmingSince time.Duration
	reportedAt   time.Duration
}

// Start runs a Sidecar until Shutdown.
func Start(config Config) *Sidecar {
	s := &Sidecar{
		config: config, origin: time.Now(), app: proxy.NewPodApp(config.App, config.PodIPs), keys: secure.NewKeyring(string(config.Key)), stopWatching: func() {},
		settings: contract.Settings{}.WithDefaults(), meter: telemetry.NewMeter(0, config.Revision), speed: 1, cold: true,
		byToken: map[string]*peer{}, byID: map[policy.DispatcherID]*peer{},
	}
	s.agent = policy.NewAgent(s.settings.Routing, s.settings.Parallelism, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), s.sendPolicy)
	ctx, cancel := context.WithCancel(context.Background())
	s.cancel = cancel
	own := limits
	own.Budget, own.Refused = config.Budget, config.Refused
	s.server = proxy.Serve(s.keys.Listen(config.Traffic), own, s.serve)
	s.tasks.Go(func() { s.keys.Follow(ctx) })
	s.tasks.Go(func() { s.acceptStreams(ctx) })
	s.tasks.Go(func() { s.tickLoop(ctx) })
	return s
}

// Shutdown drains, unless that is done, and stops.
func (s *Sidecar) Shutdown() {
	s.Drain()
	// The last replies may still be on their way out.
	ctx, cancel := context.WithDeadline(context.Background(), s.stop().Deadline)
	defer cancel()
	s.server.Shutdown(ctx)
	s.cancel()
	_ = s.config.Control.Close()
	s.tasks.Wait()
	s.app.Close()
}

// Ready reports why the pod should get no traffic.
func (s *Sidecar) Ready(ctx context.Context) error {
	if s.Counts().Draining {
		return errors.New("the pod is draining")
	}
	return s.dialApp(ctx)
}

func (s *Sidecar) dialApp(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if err := s.app.Reach(ctx); err != nil {
		s.lock()
		defer s.unlock()
		s.cold = true
		return fmt.Errorf("the app does not accept connections: %w", err)
	}
	return nil
}

// lock returns the time, read under the lock so that the agent never sees it go back.
func (s *Sidecar) lock() time.Duration {
	s.mu.Lock()
	return time.Since(s.origin)
}

// unlock first acts on whatever has changed.
func (s *Sidecar) unlock() {
	s.admitQueued()
	if s.phase == draining && s.quiet() {
		s.finishDrain()
	}
	s.mu.Unlock()
}

func (s *Sidecar) tickLoop(ctx context.Context) {
	ticks := time.NewTicker(policy.TickInterval)
	defer ticks.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks.C:
		}
		now := s.lock()
		s.agent.Tick(now)
		if now-s.reportedAt >= reportInterval {
			s.report(now)
		}
		s.unlock()
	}
}

// report sends the measurements to one dispatcher only, so that the operator can add up all dispatchers'.
func (s *Sidecar) report(now time.Duration) {
	service := s.meter.Take(now, s.settings.Parallelism)
	// A cold app is slow, and would make the farm look short of capacity.
	warmUp := s.settings.Routing.WarmUp
	warming := warmUp > 0 && (s.cold || s.reportedAt < s.warmingSince+warmUp)
	s.reportedAt = now
	if len(s.peers) > 0 && !warming {
		s.peers[0].stream.SendService(service)
	}
}
