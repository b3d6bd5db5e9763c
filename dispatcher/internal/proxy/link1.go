package proxy

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"time"
)

const (
	replyHeaderBytes  = 256 << 10
	maxInterimReplies = 32
	// uploadGrace is how long a finished reply waits for the upload's goroutine to report its last write.
	uploadGrace = 50 * time.Millisecond
)

var errBadStatus = errors.New("the upstream sent an invalid status, or too many interim replies")

// link1 is an HTTP/1.1 connection to an upstream.
type link1 struct {
	*wire
	upstream  *Upstream
	socket    *socket
	idleSince time.Time
	interrupt func()

	stopWatching func() bool
	upload       chan bool // tells whether the body was sent whole; nil when nothing is being sent
	body         *requestBody
	reusable     bool
}

func newLink1(u *Upstream, conn net.Conn) *link1 {
	l := &link1{wire: newWire(conn), upstream: u, socket: newSocket(conn), interrupt: func() { _ = conn.Close() }}
	l.sink = l.socket
	return l
}

func (l *link1) roundTrip(x *Exchange, mark string) (*http.Response, error) {
	l.stopWatching = context.AfterFunc(x.ctx, l.interrupt)
	l.upload, l.body, l.reusable = nil, x.body, false
	l.socket.written = 0
	l.writeHead(x, mark)
	if x.body != nil && x.body.arrived {
		l.sendBody(x.body, x.body.reader())
	}
	if err := l.send(); err != nil {
		if l.socket.written == 0 {
			return nil, unsentError{err}
		}
		return nil, err
	}
	if x.body != nil && !x.body.arrived {
		l.upload = make(chan bool, 1)
		go func(done chan<- bool, body *requestBody, reader io.Reader) { done <- l.sendBody(body, reader) }(l.upload, x.body, x.body.reader())
	}
	if _, err := l.in.Peek(1); err != nil {
		// A close that acknowledges none of the request was made before the request came.
		if errors.Is(err, io.EOF) && l.upload == nil && l.socket.unacknowledged() >= l.socket.written {
			return nil, unsentError{err}
		}
		return nil, err
	}
	return l.readFinalHead(x)
}

func (l *link1) writeHead(x *Exchange, mark string) {
	request := x.Request
	write(l.out(), request.Method, " ", request.RequestURI, " HTTP/1.1\r\nHost: ", cmp.Or(request.Host, l.upstream.address), "\r\n")
	writeFields(l.out(), request.Header)
	if mark != "" {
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
func (l *link1) sendBody(body *requestBody, reader io.Reader) bool {
	buffer := borrowBuffer()
	defer copyBuffers.Put(buffer)
	chunked := body.request.ContentLength < 0
	for {
		n, err := reader.Read(buffer[:])
		if chunked && n > 0 {
			_ = writeChunk(l.out(), buffer[:n])
		} else {
			_, _ = l.out().Write(buffer[:n])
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
	}
}

func (l *link1) readFinalHead(x *Exchange) (*http.Response, error) {
	for range maxInterimReplies {
		l.beginHead(replyHeaderBytes)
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
			return reply, nil
		}
		removeHopHeaders(reply.Header)
		x.client.inform(reply.StatusCode, reply.Header)
	}
	return nil, errBadStatus
}

func (l *link1) setDeadline(t time.Time) { _ = l.SetDeadline(t) }

func (l *link1) ready() bool { return l.in.Buffered() > 0 }

// uploaded says whether the request was sent whole.
func (l *link1) uploaded() bool {
	if l.upload == nil {
		return true
	}
	if !l.body.complete.Load() {
		return false
	}
	select {
	case whole := <-l.upload:
		l.upload = nil
		return whole
	case <-time.After(uploadGrace):
		return false
	}
}

func (l *link1) release(whole bool) {
	if l.stopWatching() && whole && l.reusable && l.in.Buffered() == 0 && l.uploaded() {
		l.body = nil
		l.upstream.keep(l)
		return
	}
	_ = l.Close()
}
