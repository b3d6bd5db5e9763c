package sidecar

import (
	"io"
	"log/slog"
	"net"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/accept"
)

type phase uint8

const (
	serving phase = iota
	// draining still serves what arrives, since some of it was sent before the dispatchers heard.
	draining
	// drained turns requests away unseen, so that a dispatcher that never heard can take them elsewhere.
	drained
)

// Drain tells the dispatchers to send no more, and returns when they have agreed and the app has nothing left.
// After one request timeout it breaks off whatever is still open. It may be called any number of times.
func (s *Sidecar) Drain() {
	s.lock()
	if s.phase == serving {
		s.phase = draining
		for _, p := range s.peers {
			p.stream.SendStatus(s.status())
		}
	}
	deadline := time.NewTimer(s.settings.RequestTimeout)
	defer deadline.Stop()
	s.unlock()
	select {
	case <-s.drained:
	case <-deadline.C:
		counts := s.Counts()
		s.server.CloseConnections()
		s.lock()
		s.finishDrain()
		s.unlock()
		slog.Warn("the drain reached its deadline", "requests", counts.InApp+counts.Queued, "streams", counts.Streams)
	}
}

func (s *Sidecar) quiet() bool {
	return s.inApp == 0 && s.streams == 0 && !slices.ContainsFunc(s.peers, func(p *peer) bool { return !p.drained })
}

func (s *Sidecar) finishDrain() {
	if s.phase != drained {
		s.phase = drained
		s.report(time.Since(s.origin))
		close(s.drained)
	}
}

// ServeDrain takes each connection as an order to drain, and closes it when that is done.
// It returns when the listener is closed.
func (s *Sidecar) ServeDrain(listener net.Listener) {
	accept.Each(listener, func(conn net.Conn) {
		go func() {
			s.Drain()
			_, _ = io.WriteString(conn, "drained\n")
			_ = conn.Close()
		}()
	})
}
