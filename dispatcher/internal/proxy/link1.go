package proxy

import (
	"cmp"
	"errors"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/budget"
)

const (
	replyHeaderBytes  = 256 << 10
	maxInterimReplies = 32
	// surelyTakenBytes of a body fit in any peer's receive buffer, whether it reads or not.
	surelyTakenBytes = 16 << 10
)

var errBadStatus = errors.New("the upstream sent an invalid status, or too many interim replies")

// link1 is an HTTP/1.1 connection to an upstream.
type link1 struct {
	wire
	upstream  *Upstream
	socket    socket
	idleSince time.Time // zero on a new connection
	guarded   bool      // the kernel breaks the connection if what we send is not taken

	body     *requestBody
	upload   chan struct{} // closed when the goroutine that sends the body has ended; nil if there is none
	uploaded bool          // that goroutine sent it all
	answered bool
	reusable bool
}

func newLink1(u *Upstream, conn net.Conn) *link1 {
	l := &link1{wire: wire{Conn: conn}, upstream: u, socket: socketOf(conn)}
	l.borrowInbox()
	u.track(l, true)
	return l
}

func (l *link1) Close() error {
	l.upstream.track(l, false)
	return l.Conn.Close()
}

func (l *link1) roundTrip(x *Exchange, mark string) (*http.Response, error) {
	l.body, l.upload, l.answered, l.reusable, l.written = x.body, nil, false, false, 0
	l.guard(x)
	l.writeHead(x, mark)
	if x.body != nil && x.body.arrived {
		l.sendBody(x.lease.from, x.body, x.body.reader())
	}
	// After a failed write there may still be an early reply to read.
	if err := l.send(); err != nil && l.written == 0 {
		return nil, unsentError{err}
	} else if err == nil && x.body != nil && !x.body.arrived {
		l.upload = make(chan struct{})
		go func(done chan<- struct{}, room *budget.Budget, body *requestBody, reader io.Reader) {
			l.uploaded = l.sendBody(room, body, reader)
			close(done)
		}(l.upload, x.lease.from, x.body, x.body.reader())
	}
	if _, err := l.in.Peek(1); err != nil {
		// A close that acknowledges none of the request was made before the request came.
		if errors.Is(err, io.EOF) && l.upload == nil && l.socket.unacknowledged() >= l.written {
			return nil, unsentError{err}
		}
		return nil, err
	}
	l.answered = true
	return l.readFinalHead(x)
}

// guard has the kernel notice a path that died while the connection was idle. The kernel cannot tell that from a peer
// that is slow to read or to accept, so large bodies, tunnels and new connections go without.
func (l *link1) guard(x *Exchange) {
	length := x.Request.ContentLength
	guarded := !l.idleSince.IsZero() && x.upgrade == "" && length >= 0 && length <= surelyTakenBytes
	switch {
	case guarded == l.guarded:
	case guarded:
		l.socket.limitUnacknowledged(deadTime)
	default:
		l.socket.limitUnacknowledged(0)
	}
	l.guarded = guarded
}

func (l *link1) writeHead(x *Exchange, mark string) {
	request := x.Request
	write(l.out(), request.Method, " ", request.RequestURI, " HTTP/1.1\r\nHost: ", cmp.Or(request.Host, l.upstream.address), "\r\n")
	writeFields(l.out(), request.Header)
	if history := l.upstream.history(x); history != "" {
		write(l.out(), MarkHeader, ": ", mark, "\r\n", MarkHeader, ": ", history, "\r\n")
	} else if mark != "" {
		write(l.out(), MarkHeader, ": ", mark, "\r\n")
	}
	if x.upgrade != "" {
		write(l.out(), "Connection: Upgrade\r\nUpgrade: ", x.upgrade, "\r\n")
	}
	if request.ContentLength < 0 {
		announceChunks(l.out(), x.body.announced)
	} else if request.ContentLength > 0 || request.Header["Content-Length"] != nil {
		writeLength(l.out(), request.ContentLength)
	}
	write(l.out(), "\r\n")
}

// sendBody says whether it sent it all. It leaves the flushing of a body that had already arrived to its caller.
func (l *link1) sendBody(room *budget.Budget, body *requestBody, reader io.Reader) bool {
	buffer := borrowBuffer(room, body.request.ContentLength)
	defer buffer.release()
	chunked := body.request.ContentLength < 0
	for {
		data := buffer.bytes()
		n, err := reader.Read(data)
		if chunked && n > 0 {
			_ = writeChunk(l.out(), data[:n])
		} else {
			_, _ = l.out().Write(data[:n])
		}
		ended := errors.Is(err, io.EOF)
		if err != nil && !ended {
			l.interrupt()
			return false
		}
		if ended && chunked {
			writeLastChunk(l.out(), body.trailer())
		}
		// After a failed write the connection stays open: the upstream may have answered early.
		if !body.arrived && l.send() != nil {
			return false
		}
		if ended {
			return true
		}
		buffer.fit(n)
	}
}

func (l *link1) readFinalHead(x *Exchange) (*http.Response, error) {
	for range maxInterimReplies {
		l.beginHead(replyHeaderBytes, 0)
		reply, err := http.ReadResponse(l.in, x.Request)
		if err != nil {
			l.endHead(nil)
			return nil, cmp.Or(l.headErr, err)
		}
		l.endHead(reply.Header)
		switch status := reply.StatusCode; {
		case status < http.StatusContinue:
			return nil, errBadStatus
		case status >= http.StatusOK, status == http.StatusSwitchingProtocols:
			l.reusable = !reply.Close && status >= http.StatusOK
			if reply.TransferEncoding != nil && reply.Body != http.NoBody {
				reply.Body = chunks{reply.Body, &l.wire}
			}
			return reply, nil
		}
		removeHopHeaders(reply.Header)
		x.client.inform(reply.StatusCode, reply.Header)
	}
	return nil, errBadStatus
}

func (l *link1) setDeadline(t time.Time) { _ = l.SetDeadline(t) }

func (l *link1) ready() bool { return l.in.Buffered() > 0 }

// interrupt resets the connection if a close would wait behind bytes that the peer is not reading.
func (l *link1) interrupt() {
	if l.socket.unacknowledged() > 0 {
		resetOnClose(l.Conn)
	}
	_ = l.Close()
}

func (l *link1) uploadEnded() <-chan struct{} {
	// An app that answered early may be slow to read the rest, and another request must not wait behind that.
	l.reusable = l.reusable && (l.upload == nil || l.body.complete.Load())
	return l.upload
}

// sentWhole says whether all of the request has been written.
func (l *link1) sentWhole() bool {
	if l.upload == nil {
		return l.unsent == nil
	}
	return l.body.complete.Load() && closedWithin(l.upload, uploadGrace) && l.uploaded
}

func (l *link1) release(whole bool) {
	switch {
	case !whole || !l.sentWhole():
		l.interrupt()
		if !l.answered {
			l.upstream.distrust(l.idleSince)
		}
	case l.reusable && l.in.Buffered() == 0:
		l.body = nil
		l.upstream.keep(l)
	default:
		_ = l.Close()
	}
}
