package proxy

import (
	"context"
	"math/rand/v2"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/accept"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/budget"
)

// Limits protect a server from its clients.
type Limits struct {
	HeaderBytes int
	// HeaderTimeout bounds a request's head from its first byte, and a new connection's silence.
	HeaderTimeout time.Duration
	IdleTimeout   time.Duration
	// WriteTimeout is how long a client may take nothing of what we have for it.
	WriteTimeout time.Duration
	// ConnectionAge is about when a client is asked to connect again, so that new dispatchers get traffic. Zero is never.
	ConnectionAge time.Duration
	// Sidecar says that the clients are dispatchers: they are near, and their word on a request's past is believed.
	Sidecar bool
	// Budget is that of the whole process, or nil for none.
	Budget *budget.Budget
	// Refused, if set, is called for each request or HTTP/2 connection that the budget has no room for. No handler sees it.
	Refused func()
}

// sidecarReadAhead bounds what a sidecar takes of an upload before its app does. Within a cluster that costs little
// speed. It keeps a full queue small, and lets the dispatcher see that a slow app is still reading.
const sidecarReadAhead = 128 << 10

// Server accepts HTTP/1.1 and cleartext HTTP/2 on one listener.
type Server struct {
	subscriptions
	listener  net.Listener
	handler   Handler
	limits    Limits
	started   time.Time // a moment before, so that the clock is never zero
	h2        *http.Server
	handOff   *handOff
	retiring  atomic.Bool
	stopping  atomic.Bool
	outOfTime atomic.Bool   // the exchanges' contexts have ended because a stop has
	crowdedAt atomic.Int64  // about when the budget last had no room, on the server's clock
	accepted  chan struct{} // closed when accepting has stopped

	mu    sync.Mutex
	conns map[*client1]struct{}
}

// Serve starts a server, which runs until Shutdown.
func Serve(listener net.Listener, limits Limits, handler Handler) *Server {
	if limits.Budget == nil {
		limits.Budget = budget.Unlimited()
	}
	s := &Server{
		listener: listener, handler: handler, limits: limits, started: time.Now().Add(-1),
		handOff: newHandOff(listener.Addr()), accepted: make(chan struct{}), conns: map[*client1]struct{}{},
	}
	s.h2 = s.newHTTP2Server()
	go func() { _ = s.h2.Serve(s.handOff) }() // it ends only by Shutdown
	go s.accept()
	return s
}

func (s *Server) accept() {
	defer close(s.accepted)
	accept.Each(s.listener, func(conn net.Conn) {
		cost := budget.Cost{Bytes: connectionBytes, Files: 1}
		if mayEncrypt(conn) {
			cost.Bytes += tlsBytes
		}
		s.awaitRoom(cost)
		c := newClient1(s, conn, cost)
		s.mu.Lock()
		s.conns[c] = struct{}{}
		s.mu.Unlock()
		c.rest(s.limits.HeaderTimeout)
		c.park()
	})
}

func (s *Server) forget(c *client1) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
}

func (s *Server) clock() time.Duration { return time.Since(s.started) }

// Retire asks each client, with its next reply, to connect again.
func (s *Server) Retire() { s.retiring.Store(true) }

// Farewell is how long Shutdown may take after its context has ended.
const Farewell = time.Second

// Shutdown stops accepting, and waits until the clients have had their replies. When ctx ends, the requests that
// have no reply yet get a 503, and the other replies are broken off.
func (s *Server) Shutdown(ctx context.Context) {
	const poll = 10 * time.Millisecond
	s.Retire()
	s.stopping.Store(true)
	// Closing the listener resets the connections in its queue.
	for end := time.Now().Add(quietTime); socketOf(s.listener).readable() && time.Now().Before(end) && ctx.Err() == nil; {
		time.Sleep(time.Millisecond)
	}
	_ = s.listener.Close()
	<-s.accepted
	for ctx.Err() == nil && s.each((*client1).closeIfQuiet) > 0 {
		closedWithin(ctx.Done(), poll)
	}
	s.outOfTime.Store(true)
	for end := time.Now().Add(Farewell); time.Now().Before(end) && s.each((*client1).endExchanges) > 0; {
		time.Sleep(poll)
	}
	for s.each((*client1).close) > 0 {
		time.Sleep(poll)
	}
	_ = s.h2.Close() // it has no connection left
}

// CloseConnections breaks off every connection, and with it every exchange and stream. New ones are still accepted.
func (s *Server) CloseConnections() { s.each((*client1).close) }

func (s *Server) each(visit func(*client1)) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.conns {
		visit(c)
	}
	return len(s.conns)
}

// expiry is spread out, so that clients that came together do not all return together.
func (s *Server) expiry() time.Time {
	age := s.limits.ConnectionAge
	if age == 0 {
		return time.Time{}
	}
	return time.Now().Add(age - rand.N(age/4+1))
}

// wantsClosed spares an old connection while others are turned away, since its client would come back as a newcomer.
func (s *Server) wantsClosed(expiry, now time.Time) bool {
	return s.retiring.Load() || !expiry.IsZero() && now.After(expiry) && !s.crowded()
}
