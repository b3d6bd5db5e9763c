package proxy

import (
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// looksPerTimeout is how often a connection that is being written to is looked at, within its write timeout.
const looksPerTimeout = 6

// stall breaks off a client that takes nothing of what we have for it. A write deadline would also break off one that
// is only slow, since the kernel wakes a writer only when much of its buffer is free.
type stall struct {
	timer   *time.Timer // calls lookForStall
	watched atomic.Bool
	blocked atomic.Bool // a write is under way
	sent    atomic.Int64

	mu    sync.Mutex // guards what the last look saw
	taken int64
	queue int
	looks int
}

// transmit is every write to a client.
func (c *client1) transmit(p []byte) (int, error) {
	c.stall.blocked.Store(true)
	c.watchStall()
	n, err := c.Conn.Write(p)
	c.stall.sent.Add(int64(n))
	c.stall.blocked.Store(false)
	return n, err
}

func (c *client1) watchStall() {
	if !c.stall.watched.Load() && c.stall.watched.CompareAndSwap(false, true) {
		c.stall.timer.Reset(c.server.limits.WriteTimeout / looksPerTimeout)
	}
}

func (c *client1) lookForStall() {
	s := &c.stall
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watched.Store(false)
	if c.finished.Load() {
		return
	}
	queue, taken, again := c.socket().unacknowledged(), s.sent.Load(), false
	waiting := s.blocked.Load() || queue > 0 && c.server.stopping.Load()
	if session := c.session.Load(); session != nil {
		var forCredit bool
		taken, forCredit, again = session.look(s.blocked.Load() || queue > surelyTakenBytes)
		waiting = waiting || forCredit
	}
	if s.looks++; !waiting || taken != s.taken || queue < s.queue {
		s.looks = 0
	}
	s.taken, s.queue = taken, queue
	if s.looks >= looksPerTimeout {
		resetOnClose(c.Conn)
		c.close()
	} else if waiting || again {
		c.watchStall()
	}
}

// patience is how long a client that has had everything may be silent before its connection is closed.
func (s *Server) patience() time.Duration {
	if s.stopping.Load() {
		return min(lingerTime, s.limits.WriteTimeout)
	}
	return s.limits.WriteTimeout
}

// linger ends a connection, but reads on until the client has closed it too, or has neither sent nor taken anything
// for a while. Bytes that come after a close reset the connection, and the client loses what it has yet to read.
func (c *client1) linger() {
	defer c.finish()
	closeWrite(c.Conn)
	var scrap [512]byte
	for moved, queue := time.Now(), 0; ; {
		_ = c.SetReadDeadline(time.Now().Add(quietTime))
		n, err := c.Conn.Read(scrap[:])
		now := time.Now()
		if n == len(scrap) && err == nil {
			_, err = io.CopyN(io.Discard, c.Conn, 1<<20) // a refused upload, which is worth a larger buffer
		}
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		before := queue
		if queue = c.socket().unacknowledged(); n > 0 || queue != before {
			moved = now
		}
		limit := lingerTime
		if queue > 0 {
			limit = c.server.limits.WriteTimeout
		} else if c.session.Load() != nil {
			limit = c.server.patience() // it answers frames as it reads them
		}
		if time.Since(moved) >= limit {
			return
		}
	}
}
