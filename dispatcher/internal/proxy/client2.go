package proxy

import (
	"context"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"

	"golang.org/x/net/http2"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/budget"
)

const (
	// streamWindowBytes bounds what one HTTP/2 stream may send ahead of its reader, while memory is plentiful.
	streamWindowBytes = 256 << 10
	// narrowWindowBytes is the window that every request has room for. Within a cluster it carries tens of MB a second.
	narrowWindowBytes = 32 << 10
	// maxStreams is how many requests share one HTTP/2 connection, from a client or to an upstream. It is net/http's default.
	maxStreams = 250
)

func onlyHTTP2() *http.Protocols {
	var protocols http.Protocols
	protocols.SetUnencryptedHTTP2(true)
	return &protocols
}

type connKey struct{}

// uploadWindow is what a stream may send before anything reads it.
func (l *Limits) uploadWindow() int64 {
	if l.Sidecar {
		return narrowWindowBytes
	}
	return defaultWindowBytes
}

func (l *Limits) fullUploadWindow() int64 {
	if l.Sidecar {
		return sidecarReadAhead
	}
	return streamWindowBytes
}

// newHTTP2Server leaves every timeout to the sessions.
func (s *Server) newHTTP2Server() *http.Server {
	window := int(s.limits.fullUploadWindow())
	return &http.Server{ //nolint:gosec // The preface has been read by now.
		Handler:                      http.HandlerFunc(s.serveHTTP2),
		Protocols:                    onlyHTTP2(),
		MaxHeaderBytes:               s.limits.HeaderBytes,
		DisableGeneralOptionsHandler: true,
		ErrorLog:                     slog.NewLogLogger(slog.Default().Handler(), slog.LevelDebug),
		HTTP2: &http.HTTP2Config{
			MaxReadFrameSize:          frameBytes,
			MaxConcurrentStreams:      maxStreams,
			MaxReceiveBufferPerStream: window,
			// Every stream's window and one to spare, so that uploads that nobody reads yet cannot stop any other.
			MaxReceiveBufferPerConnection: (maxStreams + 1) * window,
		},
		ConnContext: func(_ context.Context, conn net.Conn) context.Context {
			session, _ := conn.(*session)
			return context.WithValue(session.client.ctx, connKey{}, session)
		},
	}
}

func (s *Server) serveHTTP2(w http.ResponseWriter, request *http.Request) {
	conn, _ := request.Context().Value(connKey{}).(*session)
	c := &client2{writer: w, session: conn}
	x := &Exchange{
		Request: request, Arrived: time.Now(), ClientIP: conn.client.ip,
		ctx: request.Context(), server: s, client: c, body: newRequestBody(request),
	}
	if x.body != nil {
		// The stream stays open until its reply has left, and would fill its window meanwhile.
		defer func() { _ = request.Body.Close() }()
	}
	if status, text := checkRequest(request); status != 0 {
		x.answer(status, text)
		return
	}
	x.Encrypted = isEncrypted(conn.Conn)
	x.adopt(s.limits.Sidecar)
	defer x.adoptDeadline()()
	if !conn.client.run(x) {
		s.turnAway(x)
	}
	if c.aborted {
		panic(http.ErrAbortHandler) // the only way to make net/http reset a stream
	}
}

// client2 is one stream of a client's HTTP/2 connection.
type client2 struct {
	writer  http.ResponseWriter
	session *session
	aborted bool
}

func (c *client2) inform(status int, header http.Header) {
	maps.Copy(c.writer.Header(), header)
	c.writer.WriteHeader(status)
	clear(c.writer.Header())
}

func (c *client2) begin(reply *http.Response) {
	header := c.writer.Header()
	// A nil value stops net/http from making one up.
	header["Date"], header["Content-Type"], header["Content-Length"] = nil, nil, nil
	maps.Copy(header, reply.Header)
	if reply.ContentLength > 0 {
		header["Content-Length"] = []string{strconv.FormatInt(reply.ContentLength, 10)}
	}
	for name := range reply.Trailer {
		header.Add("Trailer", name)
	}
	if conn := c.session.client; conn.server.wantsClosed(conn.expiry, time.Now()) {
		c.session.retire()
	}
	c.writer.WriteHeader(reply.StatusCode)
	clear(header) // or a field that is both a header and a trailer would be sent twice
}

func (c *client2) Write(p []byte) (int, error) { return c.writer.Write(p) }

func (c *client2) flush() error { return http.NewResponseController(c.writer).Flush() }

func (c *client2) end(trailer http.Header) {
	for name, values := range trailer {
		c.writer.Header()[http.TrailerPrefix+name] = values
	}
}

// deliver leaves the stream open: net/http ends it only together with the request.
func (c *client2) deliver() (whole bool) {
	_ = c.flush() // a client that has left ends its upload too
	return false
}

func (c *client2) abort() { c.aborted = true }

// handOff is a listener that yields the connections found to speak HTTP/2.
type handOff struct {
	addr   net.Addr
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func newHandOff(addr net.Addr) *handOff {
	return &handOff{addr: addr, conns: make(chan net.Conn), closed: make(chan struct{})}
}

// give makes the HTTP/2 server the connection's owner.
func (h *handOff) give(c *client1) {
	if !c.room.take(max(c.rank(), budget.Connection), budget.Cost{Bytes: sessionBytes}) {
		c.server.noteRefusal()
		// A last stream of zero tells the client that we have acted on nothing.
		_, _ = c.transmit(appendFrame(appendFrame(nil, http2.FrameSettings, 0), http2.FrameGoAway, 0, 0, uint32(http2.ErrCodeNo)))
		c.leave(closeLingering)
		return
	}
	_ = c.SetReadDeadline(time.Time{})
	conn := newSession(c)
	c.returnInbox()
	c.session.Store(conn)
	select {
	case h.conns <- conn:
	case <-h.closed:
		_ = conn.Close()
	}
}

func (h *handOff) Accept() (net.Conn, error) {
	select {
	case conn := <-h.conns:
		return conn, nil
	case <-h.closed:
		return nil, net.ErrClosed
	}
}

func (h *handOff) Close() error {
	h.once.Do(func() { close(h.closed) })
	return nil
}

func (h *handOff) Addr() net.Addr { return h.addr }
