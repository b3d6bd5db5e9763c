package proxy

import (
	"context"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/budget"
)

const (
	dialTimeout = 2 * time.Second
	// appIdleTime is below the keep-alive of common servers; Gunicorn's 2 s is the shortest.
	appIdleTime = time.Second
	// SidecarIdleTime is how long an idle connection to a sidecar is kept. A sidecar must allow longer.
	SidecarIdleTime = 30 * time.Second
	// trustedIdleTime is how soon after a reply a request that can be replayed skips the check for a close.
	trustedIdleTime = 10 * time.Millisecond
	// lessonTime is how long we remember what an upstream showed of itself.
	lessonTime = time.Minute
	// A connection that has been silent for suspectTime is probed. At deadTime, after several losses in a row, it is closed.
	suspectTime, deadTime = 2 * time.Second, 6 * time.Second
	// staleTime is longer than a busy pool leaves a connection idle.
	staleTime = 500 * time.Millisecond
)

// dialer is net.Dialer, or a network in memory.
type dialer interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
}

var tcpDialer = &net.Dialer{
	Timeout:         dialTimeout,
	KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: suspectTime, Interval: time.Second, Count: int((deadTime - suspectTime) / time.Second)},
}

// Upstream is one server and the connections to it.
type Upstream struct {
	subscriptions
	address   string
	sidecar   bool
	idleTime  time.Duration
	h2        pool2
	protocol  protocol
	dialer    dialer
	handshake Handshake // nil for plain HTTP

	linksMu sync.Mutex          // taken after mu
	links   map[*link1]struct{} // the open ones, idle or not

	mu       sync.Mutex
	idle     []*link1 // oldest first
	reaper   *time.Timer
	closed   bool
	safeIdle time.Duration // half the age at which the upstream was seen to have closed a connection
	learned  time.Time     // when safeIdle was set
}

// NewApp returns an upstream that is any HTTP server.
func NewApp(address string) *Upstream {
	return &Upstream{address: address, idleTime: appIdleTime, dialer: tcpDialer, links: map[*link1]struct{}{}}
}

// NewSidecar returns an upstream whose word on why a request failed is believed.
func NewSidecar(address string) *Upstream {
	u := NewApp(address)
	u.sidecar, u.idleTime = true, SidecarIdleTime
	return u
}

// Close closes the idle connections, and the others as their exchanges end.
func (u *Upstream) Close() {
	u.mu.Lock()
	u.closed = true
	u.mu.Unlock()
	u.reap()
	u.h2.closeIdle()
}

// Abort breaks every connection, and so fails the exchanges on them. The Upstream still takes new ones.
func (u *Upstream) Abort() {
	u.mu.Lock()
	u.closeIdle(func(*link1) bool { return true })
	u.mu.Unlock()
	u.linksMu.Lock()
	links := slices.Collect(maps.Keys(u.links))
	u.linksMu.Unlock()
	for _, l := range links {
		l.interrupt()
	}
	u.h2.close(func(*conn2) bool { return true })
}

func (u *Upstream) track(l *link1, open bool) {
	u.linksMu.Lock()
	defer u.linksMu.Unlock()
	if open {
		u.links[l] = struct{}{}
	} else {
		delete(u.links, l)
	}
}

func (u *Upstream) isClosed() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.closed
}

// connect keeps the client's version of HTTP where the upstream speaks it.
func (u *Upstream) connect(x *Exchange, deadline time.Time, fresh bool) (l link, reused bool, err error) {
	if x.Request.ProtoMajor == 2 && (u.sidecar || x.isGRPC() || u.speaksHTTP2(x.ctx)) {
		stream, reused, err := u.reserveStream(x, deadline)
		if err != nil {
			return nil, false, err
		}
		return newLink2(u, stream), reused && !fresh, nil
	}
	if u.handshake != nil {
		x.lease.charge(budget.Cost{Bytes: tlsBytes})
	}
	if !fresh {
		if idle := u.reuse(x.body == nil && x.idempotent()); idle != nil {
			return idle, true, nil
		}
	}
	conn, err := u.dial(x.ctx, deadline)
	if err != nil {
		return nil, false, err
	}
	return newLink1(u, conn), false, nil
}

func (u *Upstream) dial(ctx context.Context, deadline time.Time) (net.Conn, error) {
	if !deadline.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline)
		defer cancel()
	}
	conn, err := u.dialer.DialContext(ctx, "tcp", u.address)
	if err != nil {
		return nil, err
	}
	socketOf(conn).limitUnsent()
	if u.handshake == nil {
		return conn, nil
	}
	return u.handshake(ctx, conn)
}

func (u *Upstream) reuse(replayable bool) *link1 {
	for {
		l, age, limit := u.popIdle(replayable)
		if l == nil {
			return nil
		}
		if age < limit {
			if replayable && age < trustedIdleTime || l.socket.quiet() {
				return l
			}
			u.closedIdleAt(age)
		}
		_ = l.Close()
	}
}

// popIdle takes the newest idle connection. A request that cannot be repeated gets the stricter limit on its age.
func (u *Upstream) popIdle(replayable bool) (l *link1, age, limit time.Duration) {
	u.mu.Lock()
	defer u.mu.Unlock()
	last := len(u.idle) - 1
	if last < 0 {
		return nil, 0, 0
	}
	l, u.idle[last] = u.idle[last], nil
	u.idle = u.idle[:last]
	limit = u.idleTime
	if !replayable && time.Since(u.learned) < lessonTime {
		limit = u.safeIdle
	}
	return l, time.Since(l.idleSince), limit
}

func (u *Upstream) closedIdleAt(age time.Duration) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if time.Since(u.learned) >= lessonTime || age/2 < u.safeIdle {
		u.safeIdle, u.learned = age/2, time.Now()
	}
}

// distrust follows a connection that fell idle at some time, and then never answered. Whatever cut it off, as a NAT
// that forgets, has likely cut off the others that have not been used since.
func (u *Upstream) distrust(idleSince time.Time) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.closeIdle(func(l *link1) bool { return !l.idleSince.After(idleSince) && time.Since(l.idleSince) >= staleTime })
}

// closeIdle must be called under the lock.
func (u *Upstream) closeIdle(unwanted func(*link1) bool) {
	u.idle = slices.DeleteFunc(u.idle, func(l *link1) bool {
		drop := unwanted(l)
		if drop {
			_ = l.Close()
		}
		return drop
	})
}

func (u *Upstream) keep(l *link1) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.closed {
		_ = l.Close()
		return
	}
	l.idleSince = time.Now()
	u.idle = append(u.idle, l)
	if u.reaper == nil {
		u.reaper = time.AfterFunc(u.idleTime, u.reap)
	}
}

func (u *Upstream) reap() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.closeIdle(func(l *link1) bool { return u.closed || time.Since(l.idleSince) >= u.idleTime })
	if u.reaper == nil {
		return
	}
	if len(u.idle) > 0 {
		u.reaper.Reset(u.idleTime / 4)
		return
	}
	u.reaper.Stop()
	u.reaper = nil
}
