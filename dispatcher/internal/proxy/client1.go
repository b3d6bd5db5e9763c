package proxy

import (
	"context"
	"errors"
	"net"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/budget"
)

// lingerTime bounds each pause in a body that is read only so that its client can hear the reply. It is nginx's default.
const lingerTime = 5 * time.Second

// uploadPause bounds each pause in a body that is read only to get to the next request.
const uploadPause = 2 * time.Minute

// client1 is a client's connection. It speaks HTTP/1.x, or hands the connection to the HTTP/2 server.
type client1 struct {
	wire
	server    *Server
	ctx       context.Context
	cancel    context.CancelFunc
	ip        string
	expiry    time.Time
	idleSince atomic.Int64 // on the server's clock, and zero while busy; whoever clears it owns the connection
	idleUntil time.Duration
	used      bool
	served    atomic.Bool // a request has not been refused
	finished  atomic.Bool
	room      lease                   // for the connection itself
	session   atomic.Pointer[session] // set if it speaks HTTP/2
	stall     stall
	reader    lease // for the request being read
	departure departure

	exchange Exchange
	chunked  bool
	last     bool // the connection ends with this reply
}

func newClient1(s *Server, conn net.Conn, cost budget.Cost) *client1 {
	c := &client1{wire: wire{Conn: conn}, server: s, expiry: s.expiry(), room: lease{s.limits.Budget, cost}}
	c.client = c
	c.stall.timer = time.AfterFunc(time.Hour, c.lookForStall)
	c.stall.timer.Stop()
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.ip, _, _ = net.SplitHostPort(conn.RemoteAddr().String())
	c.departure.client = c
	socket := socketOf(conn)
	socket.limitUnsent()
	if s.limits.Sidecar {
		socket.limitUnread(sidecarReadAhead)
	}
	return c
}

func (c *client1) socket() socket { return socketOf(c.Conn) }

// sequel is what becomes of a connection after a request.
type sequel uint8

const (
	keepOpen sequel = iota
	closeNow
	closeLingering
)

func (c *client1) serveRequest() sequel {
	c.reader.from = c.server.limits.Budget
	defer c.reader.end()
	if !c.reader.take(c.rank(), budget.Cost{Bytes: readerBytes}) {
		return c.reject(http.StatusServiceUnavailable, "")
	}
	request, status, text := c.readRequest()
	if request == nil {
		return c.reject(status, text)
	}
	x := &c.exchange
	*x = Exchange{Request: request, Arrived: time.Now(), ClientIP: c.ip, ctx: c.ctx, server: c.server, client: c, body: newRequestBody(request)}
	x.Encrypted = isEncrypted(c.Conn)
	x.adopt(c.server.limits.Sidecar)
	if x.body != nil {
		x.body.arrived = request.ContentLength > 0 && request.ContentLength <= int64(c.in.Buffered())
		x.body.held.Store(request.ProtoMinor > 0 && httpguts.HeaderValuesContainsToken(request.Header["Expect"], "100-continue"))
		_ = c.SetReadDeadline(time.Time{}) // the attempt bounds the upload's pauses
	}
	c.last = request.Close
	c.departure.watch(x.body)
	ran := c.run(x)
	c.departure.stop()
	if !ran {
		return c.reject(http.StatusServiceUnavailable, "")
	}
	if c.ctx.Err() != nil && !c.server.outOfTime.Load() || c.flush() != nil {
		return closeNow
	}
	if !c.last && c.discardUpload(uploadPause) {
		return keepOpen
	}
	return c.afterLast()
}

func (c *client1) afterLast() sequel {
	x := &c.exchange
	// Only a client that itself asked for the close, and has sent all that it had, is known to send no more.
	// The kernel would then deliver the rest alone, but not once the pod has gone.
	if x.Request.Close && !x.Uploading() && c.in.Buffered() == 0 && !c.server.retiring.Load() && c.socket().unacknowledged() <= surelyTakenBytes {
		return closeNow
	}
	if x.Uploading() {
		// An abandoned attempt may still be reading, and has to be waited for.
		closeWrite(c.Conn)
		if !c.discardUpload(lingerTime) && errors.Is(x.body.err, os.ErrDeadlineExceeded) && c.socket().unacknowledged() == 0 {
			return closeNow
		}
	}
	return closeLingering
}

func (c *client1) readRequest() (request *http.Request, status int, text string) {
	c.beginHead(c.server.limits.HeaderBytes, c.server.limits.HeaderTimeout)
	request, err := http.ReadRequest(c.in)
	if err != nil {
		c.endHead(nil)
		switch {
		case errors.Is(c.headErr, errHeadTooLarge):
			return nil, http.StatusRequestHeaderFieldsTooLarge, "the request's header is too large"
		case errors.Is(c.headErr, errNoRoom):
			return nil, http.StatusServiceUnavailable, ""
		case errors.Is(c.headErr, os.ErrDeadlineExceeded):
			return nil, http.StatusRequestTimeout, "the request's header did not arrive in time"
		}
		return nil, http.StatusBadRequest, "the request is not valid HTTP"
	}
	// RFC 9112, section 6.1: a proxy before us may have framed such a request otherwise.
	ambiguous := request.ContentLength < 0 && c.headHad("content-length") || request.ProtoMinor == 0 && c.headHad("transfer-encoding")
	c.endHead(request.Header)
	if ambiguous {
		return nil, http.StatusBadRequest, "Transfer-Encoding needs HTTP/1.1, and no Content-Length"
	}
	if request.ProtoMajor != 1 {
		return nil, http.StatusHTTPVersionNotSupported, "this version of HTTP is not supported"
	}
	if status, text := checkRequest(request); status != 0 {
		return nil, status, text
	}
	if request.ContentLength < 0 {
		request.Body = chunks{request.Body, &c.wire}
	}
	return request, 0, ""
}

// reject answers a request that no handler will see. A 503 is for want of room.
func (c *client1) reject(status int, text string) sequel {
	c.exchange = Exchange{Request: &http.Request{ProtoMajor: 1, ProtoMinor: 1}, server: c.server, client: c}
	c.last = true
	if status == http.StatusServiceUnavailable {
		c.server.turnAway(&c.exchange)
	} else {
		c.exchange.answer(status, text)
	}
	if c.flush() != nil {
		return closeNow
	}
	return closeLingering
}

// discardUpload reads what no upstream wanted of the request's body, and says whether that came to its end.
func (c *client1) discardUpload(pause time.Duration) bool {
	return !c.exchange.Uploading() || c.exchange.body.discard(func() { _ = c.SetReadDeadline(time.Now().Add(pause)) })
}

func (c *client1) inform(status int, header http.Header) {
	if c.exchange.Request.ProtoMinor == 0 {
		return
	}
	if status == http.StatusContinue && c.exchange.body != nil {
		c.exchange.body.held.Store(false)
	}
	c.writeStatus(&http.Response{StatusCode: status, Header: header})
	write(c.out(), "\r\n")
	_ = c.flush() // the final reply will meet the same error
}

func (c *client1) writeStatus(reply *http.Response) {
	_, reason, found := strings.Cut(reply.Status, " ")
	if !found || !httpguts.ValidHeaderFieldValue(reason) {
		reason = http.StatusText(reply.StatusCode)
	}
	write(c.out(), "HTTP/1.1 ")
	writeNumber(c.out(), int64(reply.StatusCode), 10)
	write(c.out(), " ", reason, "\r\n")
	writeFields(c.out(), reply.Header)
}

func (c *client1) begin(reply *http.Response) {
	x := &c.exchange
	c.writeStatus(reply)
	c.chunked = false
	switch {
	case !hasBody(x.Request, reply.StatusCode):
		if length := first(reply.Header, "Content-Length"); length != "" {
			write(c.out(), "Content-Length: ", length, "\r\n")
		}
	case reply.ContentLength >= 0:
		writeLength(c.out(), reply.ContentLength)
	case x.Request.ProtoMinor == 0:
		c.last = true
	default:
		c.chunked = true
		announceChunks(c.out(), reply.Trailer)
	}
	c.last = c.last || c.uploadIsInDoubt(reply.StatusCode) || c.server.wantsClosed(c.expiry, x.Arrived)
	if c.last {
		write(c.out(), "Connection: close\r\n")
	} else if x.Request.ProtoMinor == 0 {
		write(c.out(), "Connection: keep-alive\r\n")
	}
	write(c.out(), "\r\n")
}

func hasBody(request *http.Request, status int) bool {
	return request.Method != http.MethodHead && status != http.StatusNoContent && status != http.StatusNotModified
}

// uploadIsInDoubt says that a reply comes early, and that the next request could not safely follow it.
func (c *client1) uploadIsInDoubt(status int) bool {
	x := &c.exchange
	if !x.Uploading() || x.body.arrived {
		return false
	}
	// The client may or may not send the rest after a refusal, or when it was never told to continue.
	// A dispatcher would queue another client's request behind what the app has yet to read.
	return !accepts(status) || x.body.held.Load() || c.server.limits.Sidecar
}

func (c *client1) Write(p []byte) (int, error) {
	if c.chunked {
		return len(p), writeChunk(c.out(), p)
	}
	return c.out().Write(p)
}

func (c *client1) flush() error { return c.send() }

func (c *client1) end(trailer http.Header) {
	if c.chunked {
		writeLastChunk(c.out(), trailer)
	}
}

func (c *client1) deliver() (whole bool) {
	if c.flush() == nil && c.last && c.exchange.Request.ProtoMinor == 0 {
		closeWrite(c.Conn) // such a reply may end only there
	}
	return true
}

func (c *client1) abort() {
	// A reply to HTTP/1.0 may end at the close, so only a reset shows that it is not whole.
	if c.exchange.Request.ProtoMinor == 0 {
		resetOnClose(c.Conn)
	}
	c.close()
}
