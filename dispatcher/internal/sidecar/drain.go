package sidecar

import (
	"log/slog"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
)

type phase uint8

const (
	serving phase = iota
	// draining still serves what arrives, since some of it was sent before the dispatchers heard.
	draining
	// drained turns requests away unseen, so that a dispatcher that never heard can take them elsewhere.
	drained
)

// Drain tells the dispatchers to send no more, for good, and returns when they have agreed and the app has nothing left.
// Work may take the whole grace period. It may be called any number of times.
func (s *Sidecar) Drain() { s.drain(func() { s.stopping = true }) }

// drain calls begun under the lock.
func (s *Sidecar) drain(begun func()) {
	s.lock()
	s.stopWatching()
	s.beginDrain()
	begun()
	done := s.drained
	s.unlock()
	if s.stop().Await(done, s.app.EndSubscriptions) {
		return
	}
	counts := s.Counts()
	s.server.CloseConnections()
	s.lock()
	s.finishDrain()
	s.unlock()
	slog.Warn("the drain reached the end of the grace period", "requests", counts.InApp+counts.Queued, "streams", counts.Streams)
}

// BeginStop starts a drain unless one has begun, and returns when that was. The kubelet counts the grace period from its hooks.
func (s *Sidecar) BeginStop() time.Time {
	s.lock()
	defer s.unlock()
	s.stopWatching()
	s.beginDrain()
	return s.drainBegan
}

func (s *Sidecar) beginDrain() {
	// A drain whose grace period we have outlived was not for the pod's end.
	if s.phase == serving || s.phase == drained && time.Since(s.drainBegan) > s.config.Grace.Period(s.settings.RequestTimeout) {
		s.drainBegan = time.Now()
	}
	if s.phase == serving {
		s.drained = make(chan struct{})
		s.setPhase(draining)
	}
}

func (s *Sidecar) stop() proxy.Stop {
	s.lock()
	defer s.unlock()
	return s.config.Grace.Stop(s.drainBegan, s.settings.RequestTimeout)
}

func (s *Sidecar) setPhase(next phase) {
	s.phase = next
	for _, p := range s.peers {
		p.drained = false
		p.stream.SendStatus(s.status())
	}
}

func (s *Sidecar) quiet() bool {
	return s.inApp == 0 && s.streams == 0 && !slices.ContainsFunc(s.peers, func(p *peer) bool { return !p.drained })
}

func (s *Sidecar) finishDrain() {
	if s.phase == draining {
		s.phase = drained
		s.report(time.Since(s.origin))
		close(s.drained)
	}
}
