package proxy

import (
	"net/http"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/budget"
)

// What things take of the heap and of stacks, rounded up. A request is charged the most that it can come to hold, since
// its client decides when it does. `make bench-crowds` measures the outcome.
const (
	connectionBytes = 6 << 10
	tlsBytes        = 24 << 10
	sessionBytes    = 24 << 10
	// readerBytes is the stack and the buffers with which a request is read and answered, even if it is refused.
	readerBytes   = 16 << 10
	exchangeBytes = 12 << 10
	// uploaderBytes is the goroutine and the buffers that send a body on.
	uploaderBytes = 32 << 10
	// fieldBytes is what a header field takes beside its text.
	fieldBytes = 96
	// bulkBytes is the size from which a transfer is taken to fill its sockets' buffers.
	bulkBytes = 64 << 10
)

const (
	// roomPoll is how often a connection or a request that waits for room looks again.
	roomPoll = 10 * time.Millisecond
	// roomPatience is how long the request of a client that we serve already waits for room.
	roomPatience = 2 * time.Second
	// crowdMemory is how long after it last had no room a server takes itself for crowded.
	crowdMemory = 5 * time.Second
	// crowdedIdleTime replaces the idle timeout while others are turned away. It is nginx's, and outlasts most balancers'.
	crowdedIdleTime = 75 * time.Second
)

// lease is what one owner has of a budget.
type lease struct {
	from *budget.Budget
	held budget.Cost
}

func (l *lease) take(rank budget.Rank, cost budget.Cost) bool {
	taken := l.from.Take(rank, cost)
	if taken {
		l.held = l.held.Plus(cost)
	}
	return taken
}

func (l *lease) charge(cost budget.Cost) {
	l.from.Charge(cost)
	l.held = l.held.Plus(cost)
}

// shrink gives back all but so many bytes.
func (l *lease) shrink(bytes int64) {
	if less := l.held.Bytes - bytes; less > 0 {
		l.from.Return(budget.Cost{Bytes: less})
		l.held.Bytes = bytes
	}
}

func (l *lease) end() {
	l.from.Return(l.held)
	l.held = budget.Cost{}
}

// awaitRoom leaves new connections in the kernel's queue until there is room for one, or the server stops.
func (s *Server) awaitRoom(cost budget.Cost) {
	rank := budget.Connection
	if s.limits.Sidecar {
		rank = budget.Served // only its request can tell whom a connection is for
	}
	for !s.limits.Budget.Take(rank, cost) {
		if s.stopping.Load() {
			s.limits.Budget.Charge(cost)
			return
		}
		s.makeRoom()
		time.Sleep(roomPoll)
	}
}

// makeRoom closes the connections that have long been idle. It looks for them once a second at most.
func (s *Server) makeRoom() {
	if now, last := s.clock(), s.crowdedAt.Load(); (last == 0 || now-time.Duration(last) > time.Second) && s.crowdedAt.CompareAndSwap(last, int64(now)) {
		s.each(func(c *client1) { c.closeIfIdle(crowdedIdleTime) })
	}
}

func (s *Server) crowded() bool {
	at := s.crowdedAt.Load()
	return at != 0 && s.clock()-time.Duration(at) < crowdMemory
}

// rank is that of the connection's next request, until its head has been read.
func (c *client1) rank() budget.Rank {
	if c.server.limits.Sidecar || c.served.Load() {
		return budget.Served
	}
	return budget.Newcomer
}

// run passes an exchange to the handler if the budget has room for it, and says whether it had.
func (c *client1) run(x *Exchange) bool {
	s := c.server
	// A dispatcher's connections are shared among its clients, and it says which of those are new.
	if !s.limits.Sidecar || x.Mark == "" {
		x.newcomer = x.newcomer || !c.served.Load()
	}
	x.lease.from = s.limits.Budget
	if !x.takeRoom() {
		return false
	}
	defer x.returnRoom()
	s.handler(x)
	if !x.refused {
		c.served.Store(true)
	}
	return true
}

func (x *Exchange) takeRoom() bool {
	rank, cost := budget.Served, x.cost()
	if x.newcomer {
		rank = budget.Newcomer
	}
	var upload budget.Cost
	if x.body != nil {
		upload.Bytes = x.body.mostBytes(x.server.limits.uploadWindow())
	}
	// A request that waits over HTTP/2 would go on filling its window.
	for !x.lease.from.Take(rank, cost.Plus(upload)) {
		if x.newcomer || x.Request.ProtoMajor == 2 || time.Since(x.Arrived) >= roomPatience {
			return false
		}
		time.Sleep(roomPoll)
	}
	x.lease.held = cost
	if x.body != nil {
		x.body.room = lease{x.lease.from, upload}
	}
	return true
}

func (x *Exchange) returnRoom() {
	x.lease.end()
	if x.body != nil {
		x.body.returnRoom()
	}
}

// cost leaves out the body, which gives its room back sooner.
func (x *Exchange) cost() budget.Cost {
	request := x.Request
	cost := budget.Cost{Bytes: exchangeBytes, Files: 1}
	if request.ProtoMajor == 2 {
		cost.Bytes += narrowWindowBytes + int64(len(request.RequestURI)) + headerBytes(request.Header)
	} else {
		cost.Bytes += fieldBytes * int64(len(request.Header)) // the text was charged as it was read
	}
	if request.ContentLength > bulkBytes || request.ContentLength < 0 && request.ProtoMajor == 1 {
		cost.Kernel = 2 * unsentBytes
	}
	return cost
}

func headerBytes(header http.Header) (bytes int64) {
	for name, values := range header {
		for _, value := range values {
			bytes += int64(fieldBytes + len(name) + len(value))
		}
	}
	return bytes
}

// chargeSockets is for a reply that is long enough to fill them. HTTP/2's streams share theirs.
func (x *Exchange) chargeSockets(l link) {
	cost := budget.Cost{Kernel: unsentBytes}
	if stream, shared := x.client.(*client2); shared {
		cost.Kernel /= int64(max(stream.session.openStreams(), 1))
	}
	if _, own := l.(*link1); own {
		cost.Kernel += unsentBytes
	}
	x.lease.charge(cost)
}

// turnAway answers a request for which the budget has no room. The reply has no body, which could wait for a window.
func (s *Server) turnAway(x *Exchange) {
	s.noteRefusal()
	if s.limits.Sidecar {
		x.HandBack(Result{Failure: Overloaded})
	} else {
		x.answer(http.StatusServiceUnavailable, "")
	}
}

func (s *Server) noteRefusal() {
	if s.limits.Refused != nil {
		s.limits.Refused()
	}
	s.makeRoom()
}
