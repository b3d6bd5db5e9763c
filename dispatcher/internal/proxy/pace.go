package proxy

import (
	"sync"
	"time"
)

// grpcStreamAfter is how long a gRPC call may keep its request or its reply open before it counts as a stream.
// Nothing in its headers tells a stream from a single call.
const grpcStreamAfter = time.Second

// pace keeps an attempt's deadline, and lifts it when the exchange proves to be a stream.
type pace struct {
	link    link
	attempt Attempt

	mu      sync.Mutex
	timer   *time.Timer
	begun   bool
	stream  bool
	stopped bool
}

func startPace(l link, x *Exchange, attempt Attempt) *pace {
	p := &pace{link: l, attempt: attempt}
	if x.isGRPC() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.timer = time.AfterFunc(grpcStreamAfter, func() { p.checkCall(x) })
	}
	return p
}

func (p *pace) checkCall(x *Exchange) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.stopped:
	case p.begun || x.uploading():
		p.becomeStream(false)
	default:
		p.timer.Reset(grpcStreamAfter)
	}
}

func (p *pace) replied(stream bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.begun = true
	if stream {
		p.becomeStream(true)
	}
}

func (p *pace) becomeStream(atHead bool) {
	if p.stream {
		return
	}
	p.stream = true
	p.link.setDeadline(time.Time{})
	if p.attempt.OnStream != nil {
		p.attempt.OnStream(atHead)
	}
}

// allowPause gives the next read of the reply's body its time.
func (p *pace) allowPause() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.stream {
		p.link.setDeadline(time.Now().Add(p.attempt.Timeout))
	}
}

// stop says whether the exchange was a stream.
func (p *pace) stop() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stopped = true
	if p.timer != nil {
		p.timer.Stop()
	}
	return p.stream
}
