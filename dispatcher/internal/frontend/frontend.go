// Package frontend is where requests enter a farm: it picks a server for each, retries what is safe, and measures.
package frontend

import (
	"context"
	cryptorand "crypto/rand"
	"hash/maphash"
	"io"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/secure"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

// Config is what a Frontend keeps for life.
type Config struct {
	// Key authenticates the control streams. Plain servers need none.
	Key control.KeyFile
	// AccessLog is written to while the settings ask for it.
	AccessLog io.Writer
	// Local is set where the Frontend shares a process with one server's sidecar.
	Local *Local
}

// Local is the sidecar in a Frontend's own process. Its functions may be called under the Frontend's lock, except for Forward.
type Local struct {
	Is func(Endpoint) bool
	// Keeps says that the app has room, so that a new request should stay.
	Keeps   func() bool
	Forward func(*proxy.Exchange, proxy.Attempt) proxy.Result
}

// Frontend routes requests over a changing set of servers.
type Frontend struct {
	config   Config
	origin   time.Time
	seed     maphash.Seed
	keys     *secure.Keyring
	settings atomic.Pointer[control.Settings] // stored under mu
	metrics  *metrics
	log      *accessLog
	ctx      context.Context
	cancel   context.CancelFunc
	tasks    sync.WaitGroup

	// mu guards what follows, and the members. Nothing blocks while holding it.
	mu        sync.Mutex
	router    *policy.Router
	gate      *admission.Gate[*visit]
	meter     *telemetry.Frontend
	members   map[memberKey]*member
	byID      map[policy.ServerID]*member
	out       map[*member]struct{} // those that are not healthy
	unheard   map[*member]struct{} // those that are available but have no control stream
	self      *member              // the local server, or nil
	probed    *member              // the server that is kept busy, or nil
	inFlight  int                  // requests at servers, subscriptions aside
	streams   int
	overdue   *time.Timer // fires when the gate is due
	overdueAt time.Duration
	// heldMeasured were held, cold starts aside, at heldMeasuredAt.
	heldMeasured   int
	heldMeasuredAt time.Duration
	// wanted is closed while a request waits for a cold start.
	wanted  chan struct{}
	wanting bool
	pace    pace
	replies replies
	tally   tally
	urls    urlRecord
	budget  retryBudget
}

// New returns a Frontend with no servers and the default settings. It runs until Close.
func New(config Config) *Frontend {
	d := &Frontend{
		config: config, origin: time.Now(), seed: maphash.MakeSeed(), meter: telemetry.NewFrontend(cryptorand.Text()),
		members: map[memberKey]*member{}, byID: map[policy.ServerID]*member{},
		out: map[*member]struct{}{}, unheard: map[*member]struct{}{},
	}
	d.wanted = make(chan struct{})
	d.keys = secure.NewKeyring(string(config.Key))
	d.ctx, d.cancel = context.WithCancel(context.Background())
	settings := contract.Settings{}.WithDefaults()
	d.settings.Store(&control.Settings{Settings: settings})
	// Seeded afresh in each process, or all dispatchers would break ties alike.
	d.router = policy.NewRouter(settings.Routing, settings.Parallelism, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), d.sendPolicy)
	d.gate = admission.NewGate[*visit](d.router)
	d.gate.Impatient = d.unheardHasRoom
	d.gate.Configure(settings.Admission())
	d.metrics, d.log = newMetrics(d), newAccessLog(config.AccessLog)
	d.overdue = time.AfterFunc(time.Hour, func() { d.lock(); d.unlock() })
	d.overdue.Stop()
	d.tasks.Go(d.tickLoop)
	d.tasks.Go(func() { d.keys.Follow(d.ctx) })
	d.tasks.Go(func() { d.log.run(d.ctx) })
	return d
}

// Close ends the control streams. Requests should have ended first.
func (d *Frontend) Close() {
	d.SetEndpoints(nil)
	d.cancel()
	d.tasks.Wait()
}

// lock returns the time, read under the lock so that the router never sees it go back.
func (d *Frontend) lock() time.Duration {
	d.mu.Lock()
	return time.Since(d.origin)
}

// unlock first lets held requests use whatever has changed.
func (d *Frontend) unlock() {
	if d.gate.Held() > 0 || d.heldMeasured > 0 || d.wanting {
		d.releaseHeld(time.Since(d.origin))
	}
	d.mu.Unlock()
}

func (d *Frontend) sendPolicy(to policy.ServerID, message policy.Message) {
	if m := d.byID[to]; m != nil && m.stream != nil {
		m.stream.SendPolicy(message)
	}
}

func (d *Frontend) tickLoop() {
	ticks := time.NewTicker(policy.TickInterval)
	defer ticks.Stop()
	for {
		select {
		case <-d.ctx.Done():
			return
		case <-ticks.C:
			now := d.lock()
			d.gate.Tick(now)
			d.readmit(now)
			d.findStalls(now)
			d.unlock()
		}
	}
}
