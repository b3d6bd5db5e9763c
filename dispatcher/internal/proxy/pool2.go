package proxy

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/sync/singleflight"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/budget"
)

// sharedWindowBytes is how much of an app's connection window requests may have used, unread for all we know, before
// another upload avoids that connection. The least window is 64 KiB, and servers give it back by halves.
const sharedWindowBytes = 16 << 10

// pool2 is the HTTP/2 connections to one upstream.
type pool2 struct {
	dials singleflight.Group

	mu    sync.Mutex
	conns []*conn2 // oldest first, so that those that a burst added fall idle
}

// conn2 is an HTTP/2 connection, and what we know of its use.
type conn2 struct {
	*http.ClientConn
	window  int                       // of each stream's reply
	askedAt atomic.Pointer[time.Time] // the first request since the peer last sent anything, or nil

	// Guarded by the pool's lock.
	streams int
	claimed int64 // the sum of its streams' claims
}

// stream2 is one request's place on a connection.
type stream2 struct {
	pool  *pool2
	conn  *conn2
	claim int64 // on the connection's window; guarded by the pool's lock
}

// need is what a request asks of a connection.
type need struct {
	window int
	claim  int64
}

// reserveStream finds a request its place.
//
// An app's streams share one window, which uploads that it has yet to read can fill. So a connection to an app carries
// one unfinished upload at most, beside few bytes of others. A sidecar has a window for each stream.
func (u *Upstream) reserveStream(x *Exchange, deadline time.Time) (s *stream2, reused bool, err error) {
	n := need{window: narrowWindowBytes}
	if x.wide = x.wide || x.lease.take(budget.Guess, budget.Spare(streamWindowBytes-narrowWindowBytes)); x.wide {
		n.window = streamWindowBytes
	}
	if x.body != nil && !u.sidecar {
		n.claim = sharedWindowBytes
	}
	for reused = true; deadline.IsZero() || time.Now().Before(deadline); reused = false {
		if s := u.h2.reserve(n); s != nil {
			return s, reused, nil
		}
		if s, err := u.dialStream(x, n); s != nil || err != nil {
			return s, false, err
		}
		time.Sleep(10 * time.Millisecond) // the new connection is full or closed already, so do not dial in a tight loop
	}
	return nil, false, os.ErrDeadlineExceeded
}

// dialStream shares one dial among a burst of requests that can share its connection.
func (u *Upstream) dialStream(x *Exchange, n need) (*stream2, error) {
	if n.claim > 0 {
		x.lease.charge(budget.Cost{Bytes: sessionBytes + 2*largeCost.Bytes})
		conn, err := u.dialHTTP2(x.ctx, n.window)
		if err != nil {
			return nil, err
		}
		u.h2.mu.Lock()
		defer u.h2.mu.Unlock()
		u.h2.add(conn)
		return u.h2.take(conn, n), nil
	}
	select {
	case <-x.ctx.Done():
		return nil, x.ctx.Err()
	case dialed := <-u.h2.dials.DoChan(strconv.Itoa(n.window), func() (any, error) { return nil, u.growPool(n.window) }):
		if dialed.Err != nil {
			return nil, dialed.Err
		}
		return u.h2.reserve(n), nil
	}
}

func (u *Upstream) growPool(window int) error {
	conn, err := u.dialHTTP2(context.Background(), window)
	if err != nil {
		return err
	}
	u.h2.mu.Lock()
	defer u.h2.mu.Unlock()
	u.h2.add(conn)
	return nil
}

func (u *Upstream) dialHTTP2(ctx context.Context, window int) (*conn2, error) {
	conn := &conn2{window: window}
	// The transport only makes the connection. Its own pool would send a POST again after a PROTOCOL_ERROR
	// (Go issue 47635), though the app may have acted on it.
	transport := &http.Transport{
		Protocols:              onlyHTTP2(),
		DisableCompression:     true,
		IdleConnTimeout:        SidecarIdleTime,
		MaxResponseHeaderBytes: replyHeaderBytes,
		HTTP2:                  &http.HTTP2Config{MaxReceiveBufferPerStream: window, MaxReadFrameSize: frameBytes},
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			raw, err := u.dial(ctx, time.Time{})
			if err != nil {
				return nil, err
			}
			return &watchedConn{Conn: raw, pool: &u.h2, owner: conn}, nil
		},
	}
	if u.sidecar {
		transport.HTTP2.SendPingTimeout, transport.HTTP2.PingTimeout = suspectTime, deadTime-suspectTime
	} else {
		// An app gets no pings, for which gRPC servers hang up. One that stops reading would hold every stream's end.
		transport.HTTP2.WriteByteTimeout = lessonTime
	}
	var err error
	conn.ClientConn, err = transport.NewClientConn(ctx, "http", u.address)
	return conn, err
}

// add must be called under the lock.
func (p *pool2) add(conn *conn2) {
	if conn.Err() == nil {
		p.conns = append(p.conns, conn)
	}
}

func (p *pool2) remove(conn *conn2) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conns = slices.DeleteFunc(p.conns, func(other *conn2) bool { return other == conn })
}

func (p *pool2) reserve(n need) *stream2 {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		if s := p.take(conn, n); s != nil {
			return s
		}
	}
	return nil
}

// take must be called under the lock. It passes over a connection that may be dead, which costs a slow server only a dial.
func (p *pool2) take(conn *conn2, n need) *stream2 {
	if conn.window != n.window || conn.streams >= maxStreams || n.claim > 0 && conn.claimed >= sharedWindowBytes {
		return nil
	}
	asked := conn.askedAt.Load()
	if asked != nil && time.Since(*asked) >= suspectTime || conn.Reserve() != nil {
		return nil
	}
	if asked == nil {
		conn.askedAt.Store(new(time.Now()))
	}
	conn.streams++
	conn.claimed += n.claim
	return &stream2{pool: p, conn: conn, claim: n.claim}
}

// sent cuts an upload's claim to its size.
func (s *stream2) sent(size int64) {
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	if s.claim > 0 {
		s.conn.claimed += size - s.claim
		s.claim = size
	}
}

func (s *stream2) release() {
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	s.conn.streams--
	s.conn.claimed -= s.claim
	s.claim = 0
}

func (p *pool2) closeIdle() { p.close(func(conn *conn2) bool { return conn.streams == 0 }) }

func (p *pool2) close(unwanted func(*conn2) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		if unwanted(conn) {
			_ = conn.Close()
		}
	}
}

// watchedConn tells a pool that a connection's peer is alive, or that the connection is closed.
type watchedConn struct {
	net.Conn
	pool  *pool2
	owner *conn2
	from  io.Reader // nil until the first Read
}

// readSettings has the transport send no larger frames than we read at once, whatever the peer would take, since each upload gets a buffer of that size.
func (c *watchedConn) readSettings() {
	head := make([]byte, frameHeadBytes)
	n, err := io.ReadFull(c.Conn, head) // the next read meets the same error
	if err == nil {
		head = append(head, make([]byte, min(parseFrame(head).length, frameBytes))...)
		more, _ := io.ReadFull(c.Conn, head[n:])
		n += more
	}
	capSetting(head[:n], http2.Setting{ID: http2.SettingMaxFrameSize, Val: uint32(len(largeBuffer{}))})
	c.from = io.MultiReader(bytes.NewReader(head[:n]), c.Conn)
}

func (c *watchedConn) Read(p []byte) (int, error) {
	if c.from == nil {
		c.readSettings()
	}
	n, err := c.from.Read(p)
	if n > 0 {
		c.owner.askedAt.Store(nil)
	}
	return n, err
}

func (c *watchedConn) Close() error {
	go c.pool.remove(c.owner) // the caller may hold the pool's lock
	return c.Conn.Close()
}
