package proxy

import (
	"errors"
	"log/slog"
	"os"
	"runtime/debug"
	"time"

	"golang.org/x/net/http2"
)

const (
	// quietTime is how long a connection must have been idle before Shutdown takes it that no request is on its way.
	quietTime = 500 * time.Millisecond
	// openingTime is the same for a new connection, whose handshakes take a few round trips.
	openingTime = 2 * time.Second
	// busyGap is the longest wait between requests for which a connection keeps its buffer and its grown stack.
	// Parking costs some microseconds, which matters only to a client that sends often.
	busyGap = 100 * time.Millisecond
)

// rest marks the connection as idle, for at most the given time.
func (c *client1) rest(timeout time.Duration) {
	now := c.server.clock()
	c.idleSince.Store(int64(now))
	c.idleUntil = now + timeout
}

// park waits for the next request on a new goroutine, whose stack is small, and with no buffer.
func (c *client1) park() {
	_ = c.SetReadDeadline(c.server.started.Add(c.idleUntil))
	go func() {
		if c.awaitOpening() {
			c.serve()
		} else {
			c.finish()
		}
	}()
}

// serve runs from a request's first byte until the connection is parked or closed.
func (c *client1) serve() {
	defer func() {
		if cause := recover(); cause != nil {
			slog.Error("a request's handler panicked", "cause", cause, "stack", string(debug.Stack()))
			c.finish()
		}
	}()
	c.borrowInbox()
	for {
		err := c.skipEmptyLines()
		if errors.Is(err, os.ErrDeadlineExceeded) && c.server.clock() < c.idleUntil {
			break
		}
		idleSince := time.Duration(c.idleSince.Swap(0))
		if err != nil || idleSince == 0 {
			c.finish()
			return
		}
		if !c.used && c.settleProtocol() {
			c.server.handOff.give(c)
			return
		}
		busy := c.used && c.server.clock()-idleSince < busyGap
		c.used = true
		if next := c.serveRequest(); next != keepOpen {
			c.leave(next)
			return
		}
		c.exchange = Exchange{}
		c.rest(c.server.limits.IdleTimeout)
		if !busy && c.in.Buffered() == 0 {
			break
		}
	}
	c.returnInbox()
	c.park()
}

// skipEmptyLines waits a short while for a request's first byte.
// RFC 9112, section 2.2: some clients send an empty line after a body.
func (c *client1) skipEmptyLines() error {
	_ = c.SetReadDeadline(time.Now().Add(busyGap))
	for {
		start, err := c.in.Peek(1)
		if err != nil || start[0] != '\r' && start[0] != '\n' {
			return err
		}
		_, _ = c.in.Discard(1)
	}
}

// leave lingers on a new goroutine, whose stack is small, and with no buffer.
func (c *client1) leave(how sequel) {
	if how == closeNow {
		c.finish()
		return
	}
	c.exchange, c.inbox = Exchange{}, nil
	go c.linger()
}

// settleProtocol acts on a connection's first bytes, and says whether they open HTTP/2.
func (c *client1) settleProtocol() bool {
	if mayEncrypt(c.Conn) && !isEncrypted(c.Conn) {
		c.room.shrink(c.room.held.Bytes - tlsBytes)
	}
	_ = c.SetReadDeadline(time.Now().Add(c.server.limits.HeaderTimeout))
	if start, _ := c.in.Peek(4); string(start) != "PRI " {
		return false
	}
	start, _ := c.in.Peek(len(http2.ClientPreface))
	return string(start) == http2.ClientPreface
}

// closeIfQuiet is a stop's way with a connection.
func (c *client1) closeIfQuiet() {
	switch session := c.session.Load(); {
	case session != nil:
		session.retire()
	case c.served.Load():
		c.closeIfIdle(quietTime)
	default:
		c.closeIfIdle(openingTime)
	}
}

// closeIfIdle counts from when the client has had all of its last reply.
func (c *client1) closeIfIdle(limit time.Duration) {
	if session := c.session.Load(); session != nil {
		session.retireIfIdle(limit)
		return
	}
	since, now := c.idleSince.Load(), c.server.clock()
	switch {
	case since == 0 || now-time.Duration(since) < limit:
	case c.socket().unacknowledged() > 0 || c.socket().unread() > 0:
		c.idleSince.CompareAndSwap(since, int64(now))
		c.watchStall()
	case c.idleSince.CompareAndSwap(since, 0):
		c.close()
	}
}

// endExchanges has them answer at once, and closes the connection if it has none.
func (c *client1) endExchanges() {
	c.cancel()
	if session := c.session.Load(); session == nil {
		c.closeIfIdle(0)
	} else if session.openStreams() == 0 {
		_ = session.Close()
	}
}

// close may be called from any goroutine. The connection's owner notices, and calls finish.
func (c *client1) close() {
	c.cancel()
	_ = c.Close()
}

func (c *client1) finish() {
	c.close()
	if !c.finished.Swap(true) {
		c.stall.timer.Stop()
		c.room.end()
		c.server.forget(c)
	}
}
