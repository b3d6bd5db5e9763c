package proxy

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// grpcStreamAfter is how long a gRPC call may keep its request or its reply open before it counts as a stream.
// Nothing in its headers tells a stream from a single call.
const grpcStreamAfter = time.Second

// phase is what an attempt is waiting for.
type phase uint8

const (
	awaitingHead phase = iota
	awaitingBody
	// awaitingClient is no pause of the upstream's: the client has yet to take what came.
	awaitingClient
	finished
)

// pace ends an attempt that has paused for too long, or whose client has left.
type pace struct {
	upstream     *Upstream
	link         link
	exchange     *Exchange
	attempt      Attempt
	stopWatching func() bool // nil once the client may leave
	interrupted  bool

	mu     sync.Mutex
	timer  *time.Timer
	phase  phase
	begun  bool
	whole  bool
	stream bool

	outlasted  *time.Timer // makes a subscription of a stream that is work
	subscribed bool
	listed     bool // it was a subscription by its kind, and so a stop need not wait for it
	dismissed  atomic.Bool
}

func startPace(u *Upstream, l link, x *Exchange, attempt Attempt) *pace {
	p := &pace{upstream: u, link: l, exchange: x, attempt: attempt, stopWatching: context.AfterFunc(x.ctx, l.interrupt)}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.setDeadline()
	if x.body != nil && !x.body.arrived {
		x.body.follow(p.uploadMoved)
	}
	if x.isGRPC() {
		p.timer = time.AfterFunc(grpcStreamAfter, p.checkCall)
	}
	return p
}

// headDue is when the wait for a reply's head ends, or zero if the exchange's context ends it. Queues and earlier
// attempts are charged to the timeout. An upload is not, as long as it moves.
func (x *Exchange) headDue(timeout time.Duration) time.Time {
	if !x.deadline.IsZero() {
		return time.Time{}
	}
	if x.body == nil {
		return x.Began().Add(timeout)
	}
	began, moved := x.body.progress()
	if x.Uploading() && !moved.IsZero() {
		return moved.Add(timeout)
	}
	return x.Began().Add(moved.Sub(began) + timeout)
}

// setDeadline must be called under the lock.
func (p *pace) setDeadline() {
	switch {
	case p.phase == finished:
	case p.phase == awaitingClient, !p.whole && (p.stream || !p.exchange.deadline.IsZero()):
		p.link.setDeadline(time.Time{})
	case p.phase == awaitingHead:
		p.link.setDeadline(p.exchange.headDue(p.attempt.Timeout))
	default:
		p.link.setDeadline(time.Now().Add(p.attempt.Timeout))
	}
}

func (p *pace) uploadMoved() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.setDeadline()
}

// await starts a new wait.
func (p *pace) await(next phase) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.phase = next
	p.setDeadline()
}

func (p *pace) checkCall() {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.phase == finished:
	case p.begun || p.exchange.Uploading():
		p.becomeStream(chosenStream(p.attempt.Streams, subscription))
	case !p.exchange.deadline.IsZero() && p.exchange.Age() >= p.attempt.Timeout:
		p.becomeStream(subscription) // a watch with nothing to say yet
	default:
		p.timer.Reset(grpcStreamAfter)
	}
}

func (p *pace) replied(verdict Verdict, kind streamKind) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.begun = true
	if p.attempt.Watcher != nil {
		p.attempt.Watcher.Head(verdict)
	}
	if kind != noStream {
		p.becomeStream(kind)
	}
}

func (p *pace) received() {
	if p.attempt.Watcher != nil {
		p.attempt.Watcher.Data()
	}
}

func (p *pace) becomeStream(kind streamKind) {
	if p.stream {
		return
	}
	p.stream = true
	p.setDeadline()
	if kind == subscription {
		p.listed = true
		p.upstream.add(p)
		p.exchange.server.add(p)
		p.subscribe()
		return
	}
	p.outlasted = time.AfterFunc(p.attempt.Timeout-p.exchange.Age(), func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.phase != finished {
			p.subscribe()
		}
	})
}

func (p *pace) subscribe() {
	p.subscribed = true
	if p.attempt.Watcher != nil {
		p.attempt.Watcher.Subscribed()
	}
}

// gotWholeReply must come before the client has the last byte. It may then leave, and its upload is still owed to the app.
func (p *pace) gotWholeReply() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.whole = true
	p.letClientLeave()
}

func (p *pace) letClientLeave() {
	if p.stopWatching != nil {
		p.interrupted, p.stopWatching = !p.stopWatching(), nil
	}
}

// stop says whether the exchange became a subscription. It may be called again.
func (p *pace) stop() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.phase = finished
	p.letClientLeave()
	if p.timer != nil {
		p.timer.Stop()
	}
	if p.outlasted != nil {
		p.outlasted.Stop()
	}
	if p.listed {
		p.upstream.remove(p)
		p.exchange.server.remove(p)
	}
	return p.subscribed
}
