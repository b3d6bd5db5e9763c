// Package control is the stream between a dispatcher and a sidecar: TLS 1.3, in which each proves that it holds the farm's key.
package control

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"net"
	"sync"
	"time"
)

const (
	handshakeTimeout = 3 * time.Second
	pingInterval     = time.Second
	// silenceLimit is how long a peer may say nothing before it is taken for dead.
	silenceLimit = 5 * time.Second
	// maxUnsentBytes bounds what waits for a peer that does not read.
	maxUnsentBytes = 2 * maxPayloadBytes
)

var errPeerTooSlow = errors.New("the peer has stopped reading the control stream")

// Stream is an authenticated connection. Sending only queues, so it is safe under a lock and on the request path.
type Stream struct {
	conn   *tls.Conn
	token  string
	dialed bool
	opened time.Time
	wake   chan struct{}

	mu     sync.Mutex
	unsent []byte
	err    error
}

// Dial opens a dispatcher's stream to a sidecar.
func Dial(ctx context.Context, address string, key KeyFile) (*Stream, error) {
	dialer := net.Dialer{Timeout: handshakeTimeout}
	conn, err := dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return handshake(ctx, conn, key, true)
}

// Accept opens a sidecar's end of a stream. It closes the connection if the peer is not of the farm.
func Accept(ctx context.Context, conn net.Conn, key KeyFile) (*Stream, error) {
	return handshake(ctx, conn, key, false)
}

func handshake(ctx context.Context, conn net.Conn, key KeyFile, dialed bool) (_ *Stream, err error) {
	defer func() {
		if err != nil {
			_ = conn.Close()
		}
	}()
	config, err := key.config()
	if err != nil {
		return nil, err
	}
	secure := tls.Server(conn, config)
	if dialed {
		secure = tls.Client(conn, config)
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	if err := secure.HandshakeContext(ctx); err != nil {
		return nil, err
	}
	state := secure.ConnectionState()
	token, err := state.ExportKeyingMaterial("serverfarm request mark", nil, tokenBytes)
	if err != nil {
		return nil, err
	}
	return &Stream{conn: secure, token: hex.EncodeToString(token), dialed: dialed, opened: time.Now(), wake: make(chan struct{}, 1)}, nil
}

// Run carries frames both ways until the stream fails or ctx ends, then closes it and says why.
func (s *Stream) Run(ctx context.Context, to Receiver) error {
	ctx, cancel := context.WithCancel(ctx)
	var writer sync.WaitGroup
	defer writer.Wait()
	defer cancel()
	context.AfterFunc(ctx, func() { _ = s.fail(ctx.Err()) })
	writer.Go(func() { s.writeLoop(ctx) })
	scratch := make([]byte, 64)
	for {
		_ = s.conn.SetReadDeadline(time.Now().Add(silenceLimit))
		k, payload, err := readFrame(s.conn, scratch)
		if err == nil {
			err = s.deliver(k, payload, to)
		}
		if err != nil {
			return s.fail(err)
		}
	}
}

// fail closes the stream, and returns the first reason given.
func (s *Stream) fail(err error) error {
	s.mu.Lock()
	if s.err == nil {
		s.err, s.unsent = err, nil
	}
	err = s.err
	s.mu.Unlock()
	_ = s.conn.NetConn().Close() // closing the TLS layer would write, and so could block
	return err
}

func (s *Stream) send(k kind, payload []byte) {
	s.mu.Lock()
	if s.err == nil {
		s.unsent = appendFrame(s.unsent, k, payload)
	}
	full := len(s.unsent) > maxUnsentBytes
	s.mu.Unlock()
	if full {
		_ = s.fail(errPeerTooSlow)
	}
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *Stream) writeLoop(ctx context.Context) {
	pings := time.NewTicker(pingInterval)
	defer pings.Stop()
	if !s.dialed {
		pings.Stop() // a sidecar's pongs are its heartbeat
	}
	var batch []byte
	for {
		select {
		case <-ctx.Done():
			return
		case <-pings.C:
			s.send(pingFrame, binary.BigEndian.AppendUint64(nil, uint64(time.Since(s.opened))))
		case <-s.wake:
		}
		s.mu.Lock()
		batch, s.unsent = s.unsent, batch[:0]
		s.mu.Unlock()
		if _, err := s.conn.Write(batch); err != nil {
			_ = s.fail(err)
			return
		}
	}
}
