package sidecar

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/accept"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// maxHandshakes bounds the memory that strangers on the control port can take.
const maxHandshakes = 128

// peer is a dispatcher with an open control stream.
type peer struct {
	stream   *control.Stream
	id       policy.DispatcherID
	settings *control.Settings
	drained  bool
}

func (s *Sidecar) acceptStreams(ctx context.Context) {
	handshakes := make(chan struct{}, maxHandshakes)
	accept.Each(s.config.Control, func(conn net.Conn) {
		handshakes <- struct{}{}
		s.tasks.Go(func() {
			stream, err := control.Accept(ctx, conn, s.config.Key)
			<-handshakes
			if err == nil {
				s.runStream(ctx, &peer{stream: stream})
			} else if !errors.Is(err, io.EOF) && ctx.Err() == nil { // a dispatcher checks that we are there by connecting
				s.keys.Failures.Note(conn.RemoteAddr().String(), err)
			}
		})
	})
}

func (s *Sidecar) runStream(ctx context.Context, p *peer) {
	s.join(p)
	defer s.part(p)
	_ = p.stream.Run(ctx, control.Receiver{ // however it ends, the dispatcher dials again
		Settings: func(settings control.Settings) { s.noteSettings(p, settings) },
		Policy: func(message policy.Message) {
			now := s.lock()
			defer s.unlock()
			s.agent.Receive(now, p.id, message)
		},
		Drained: func() {
			s.lock()
			defer s.unlock()
			p.drained = true
		},
	})
}

func (s *Sidecar) join(p *peer) {
	now := s.lock()
	defer s.unlock()
	p.stream.SendStatus(s.status())
	s.joining = p
	p.id = s.agent.Add(now)
	s.joining = nil
	s.peers = append(s.peers, p)
	s.byID[p.id], s.byToken[p.stream.Token()] = p, p
}

func (s *Sidecar) part(p *peer) {
	now := s.lock()
	defer s.unlock()
	s.agent.Remove(now, p.id)
	s.peers = slices.DeleteFunc(s.peers, func(other *peer) bool { return other == p })
	delete(s.byID, p.id)
	delete(s.byToken, p.stream.Token())
	s.adoptSettings(now, nil)
}

func (s *Sidecar) status() control.Status {
	return control.Status{Revision: s.config.Revision, Draining: s.phase != serving, Encryption: s.config.encryption()}
}

func (s *Sidecar) sendPolicy(to policy.DispatcherID, message policy.Message) {
	if p := s.byID[to]; p != nil {
		p.stream.SendPolicy(message)
	} else if s.joining != nil {
		s.joining.stream.SendPolicy(message)
	}
}

func (s *Sidecar) noteSettings(p *peer, settings control.Settings) {
	if err := settings.WithDefaults().Routing.Validate(); err != nil {
		// A later dispatcher may know a policy that we do not. It can still route by its own counts.
		slog.Warn("this sidecar cannot take part in the farm's policy", "error", err)
		settings.Routing = policy.Config{}
	}
	if err := settings.Validate(); err != nil {
		slog.Warn("ignored a dispatcher's settings", "error", err)
		return
	}
	now := s.lock()
	defer s.unlock()
	p.settings = &settings
	s.adoptSettings(now, p.settings)
}

// adoptSettings takes the highest version that any peer holds. Among equals, the one just received wins.
func (s *Sidecar) adoptSettings(now time.Duration, best *control.Settings) {
	for _, p := range s.peers {
		if p.settings != nil && (best == nil || p.settings.Version > best.Version) {
			best = p.settings
		}
	}
	if best != nil {
		s.settings, s.speed = best.WithDefaults(), cmp.Or(best.Speed, 1)
		s.agent.Configure(now, s.settings.Routing, s.settings.Parallelism)
	}
}
