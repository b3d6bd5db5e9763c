package proxy

import (
	"bytes"
	"errors"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/net/http2"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/budget"
)

// session lies between a client's HTTP/2 connection and net/http, follows the frames, and adds some of its own. That
// gives what net/http has no way to ask for: a GOAWAY in two steps, windows that grow only when there is memory for
// them, and a stalled stream told from a slow connection.
type session struct {
	net.Conn
	client *client1

	reading sync.Mutex // held across reads, and guards the next three
	start   []byte     // what has been read, and not yet passed on
	preface int        // bytes of it that are no frame
	// ahead saves system calls: net/http reads each frame's head and its payload apart.
	ahead   [512]byte
	writing sync.Mutex // held across writes

	mu       sync.Mutex // taken after those
	in, out  scanner
	toServer []byte // frames that net/http is to take for the client's
	toClient []byte
	greeted  bool // net/http's SETTINGS have gone, which must be the first frame
	closed   bool
	flows
	retirement
}

// The connection's deadline is the session's own, to wake its reader with.
var longAgo = time.Unix(1, 0)

func newSession(c *client1) *session {
	start, _ := c.in.Peek(c.in.Buffered())
	s := &session{Conn: c.Conn, client: c, start: bytes.Clone(start), preface: len(http2.ClientPreface)}
	s.flows = newFlows(c.server.limits)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idleSince = time.Now()
	s.timer = time.AfterFunc(c.server.limits.IdleTimeout, s.review)
	return s
}

func (*session) SetDeadline(time.Time) error      { return nil }
func (*session) SetReadDeadline(time.Time) error  { return nil }
func (*session) SetWriteDeadline(time.Time) error { return nil }

func (s *session) Read(p []byte) (int, error) {
	s.reading.Lock()
	defer s.reading.Unlock()
	if s.preface > 0 {
		n := s.readStart(p[:min(len(p), s.preface)])
		s.preface -= n
		return n, nil
	}
	for {
		n, err := s.readOwn(p)
		if n > 0 || err != nil {
			return n, err
		}
		n, err = s.readTheirs(p)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			err = s.Conn.SetReadDeadline(time.Time{})
		}
		if n > 0 {
			return s.received(p[:n], err)
		}
		if err != nil {
			return 0, err
		}
	}
}

func (s *session) readTheirs(p []byte) (int, error) {
	if s.start == nil {
		if len(p) >= len(s.ahead) {
			return s.Conn.Read(p)
		}
		n, err := s.Conn.Read(s.ahead[:])
		if n == 0 {
			return 0, err
		}
		s.start = s.ahead[:n] // an error that came with them will come again
	}
	return s.readStart(p), nil
}

func (s *session) readStart(p []byte) int {
	n := copy(p, s.start)
	if s.start = s.start[n:]; len(s.start) == 0 {
		s.start = nil
	}
	return n
}

// readOwn yields the frames that we put in the client's mouth.
func (s *session) readOwn(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return 0, net.ErrClosed
	}
	if len(s.toServer) == 0 || !s.in.between() {
		return 0, nil
	}
	n := copy(p, s.toServer)
	s.toServer = s.toServer[n:]
	return n, nil
}

func (s *session) received(data []byte, readErr error) (int, error) {
	s.mu.Lock()
	before := s.lastStream
	err := s.scanIn(data)
	opened := s.lastStream != before
	s.mu.Unlock()
	if err != nil {
		s.client.close()
		return 0, err
	}
	// Even a refusal takes memory until it is sent. So when that is short, a client that does not read is not read either.
	if opened && !s.room.from.Take(budget.Newcomer, budget.Cost{}) {
		s.writing.Lock()
		s.writing.Unlock() //nolint:staticcheck // It is the wait that we want.
	}
	return len(data), readErr
}

func (s *session) scanIn(data []byte) error {
	s.heard = true
	for len(data) > 0 && !s.closed {
		used, head, record := s.in.step(data)
		switch data = data[used:]; {
		case head:
			if err := s.gotFrame(s.in.frame); err != nil {
				return err
			}
		case record == nil:
		case s.in.frame.kind == http2.FramePing:
			s.gotPing(s.in.frame, record)
		default:
			s.gotCredit(s.in.frame, record)
		}
	}
	return nil
}

// Write sends our own frames too, at the first place between two of net/http's.
func (s *session) Write(p []byte) (written int, err error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	for {
		theirs, ours, err := s.scanOut(p[written:])
		if err != nil {
			return written, err
		}
		if theirs > 0 {
			n, err := s.client.transmit(p[written : written+theirs])
			if written += n; err != nil {
				return written, err
			}
		}
		if ours == nil {
			return written, nil
		}
		if _, err := s.client.transmit(ours); err != nil {
			return written, err
		}
	}
}

// scanOut says how much of data to send, and then which frames of ours. It is all of data unless there are some.
func (s *session) scanOut(data []byte) (theirs int, ours []byte, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return 0, nil, net.ErrClosed
	}
	for ; ; s.greeted = true {
		if len(s.toClient) > 0 && s.greeted && s.out.between() {
			ours, s.toClient = s.toClient, nil
			return theirs, ours, nil
		}
		if theirs == len(data) {
			return theirs, nil, nil
		}
		if !s.greeted {
			capSetting(data, http2.Setting{ID: http2.SettingInitialWindowSize, Val: uint32(s.firstWindow)})
		}
		used, head, record := s.out.step(data[theirs:])
		if theirs += used; head {
			s.sentFrame(s.out.frame)
		} else if record != nil && s.out.frame.kind == http2.FrameWindowUpdate {
			s.sentCredit(s.out.frame.stream, record)
		}
	}
}

// tellClient and tellServer must be called under the lock.
func (s *session) tellClient(frames []byte) {
	s.toClient = append(s.toClient, frames...)
	go s.Write(nil) //nolint:errcheck // net/http's next read or write meets the same error.
}

func (s *session) tellServer(frames []byte) {
	s.toServer = append(s.toServer, frames...)
	_ = s.Conn.SetReadDeadline(longAgo)
}

// Close returns at once, and the connection lingers: net/http takes a reply for sent when the kernel has it.
func (s *session) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	s.timer.Stop()
	s.endStreams()
	_ = s.Conn.SetReadDeadline(longAgo)
	go func() {
		s.reading.Lock()
		defer s.reading.Unlock()
		s.writing.Lock()
		s.writing.Unlock() //nolint:staticcheck // The last write has ended, and no other will begin.
		s.client.linger()
	}()
	return nil
}
