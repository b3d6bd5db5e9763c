package proxy

import (
	"encoding/binary"
	"time"

	"golang.org/x/net/http2"
)

// stage is how far a session is in the two steps of RFC 9113, section 6.8.
type stage uint8

const (
	inService stage = iota
	// warned has been sent a GOAWAY that refuses nothing, and a PING.
	warned
	// aware has answered the PING. Some clients then still send a request that they had begun.
	aware
	// dismissed has the GOAWAY that names its last stream. net/http ends it when its streams have ended.
	dismissed
)

// retirementPing tells our PING's answer from that of any other.
const retirementPing = 0x72657469

// retirement is a session's way to its end.
type retirement struct {
	stage   stage
	timer   *time.Timer // calls review
	heard   bool        // something has come since the last review
	silent  time.Duration
	awareAt time.Time
}

// retire asks the client to take its next requests to a new connection. Those that are on their way are served.
func (s *session) retire() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.warn()
}

func (s *session) retireIfIdle(limit time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.streams) == 0 && time.Since(s.idleSince) >= limit {
		s.warn()
	}
}

func (s *session) warn() {
	if s.stage != inService || s.closed {
		return
	}
	s.stage = warned
	goAway := appendFrame(nil, http2.FrameGoAway, 0, maxStreamID, uint32(http2.ErrCodeNo))
	s.tellClient(appendFrame(goAway, http2.FramePing, 0, retirementPing, 0))
	s.timer.Reset(quietTime)
}

func (s *session) gotPing(in frame, payload []byte) {
	if s.stage == warned && in.flags.Has(http2.FlagPingAck) && binary.BigEndian.Uint32(payload) == retirementPing {
		s.stage, s.awareAt = aware, time.Now()
	}
}

func (s *session) review() {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed, s.stage == dismissed:
	case s.stage == inService:
		s.reviewIdleness()
	case s.stage == warned && !s.silentTooLong(), s.stage == aware && time.Since(s.awareAt) < quietTime:
		s.timer.Reset(quietTime)
	default:
		// net/http answers a client's GOAWAY with its own, and that is the only way to have it send one at once.
		s.stage = dismissed
		s.tellServer(appendFrame(nil, http2.FrameGoAway, 0, 0, uint32(http2.ErrCodeNo)))
	}
}

func (s *session) reviewIdleness() {
	left := s.client.server.limits.IdleTimeout
	if len(s.streams) == 0 {
		left -= time.Since(s.idleSince)
	}
	if left <= 0 {
		s.warn()
	} else {
		s.timer.Reset(left)
	}
}

// silentTooLong gives up on a client that has had the PING, and reads its connection only when it has a use for it.
func (s *session) silentTooLong() bool {
	if s.silent += quietTime; s.heard || len(s.streams) > 0 || s.client.socket().unacknowledged() > 0 {
		s.heard, s.silent = false, 0
	}
	return s.silent >= s.client.server.patience()
}
