package proxy

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"net/url"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/http2"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/budget"
)

// link2 is one stream of an HTTP/2 connection to an upstream.
type link2 struct {
	upstream *Upstream
	stream   *stream2
	ctx      context.Context
	cancel   context.CancelCauseFunc
	timer    *time.Timer
	body     io.ReadCloser
	upload   *upload

	informing sync.Mutex // interim replies come on the transport's goroutine
	final     bool
}

func newLink2(u *Upstream, stream *stream2) *link2 {
	l := &link2{upstream: u, stream: stream}
	l.ctx, l.cancel = context.WithCancelCause(context.Background())
	l.timer = time.AfterFunc(time.Hour, func() { l.cancel(os.ErrDeadlineExceeded) })
	return l
}

func (l *link2) roundTrip(x *Exchange, mark string) (*http.Response, error) {
	trace := &httptrace.ClientTrace{Got1xxResponse: func(status int, header textproto.MIMEHeader) error {
		l.informing.Lock()
		defer l.informing.Unlock()
		if !l.final {
			x.client.inform(status, http.Header(header))
		}
		return nil
	}}
	reply, err := l.stream.conn.RoundTrip(l.request(x, mark).WithContext(httptrace.WithClientTrace(l.ctx, trace)))
	l.informing.Lock()
	l.final = true
	l.informing.Unlock()
	if err != nil && neverBegun(err) {
		return nil, unsentError{err}
	}
	if err != nil {
		return nil, cmp.Or(context.Cause(l.ctx), err)
	}
	l.body, reply.Body = reply.Body, io.NopCloser(l)
	return reply, nil
}

// neverBegun says whether the upstream has declared that it did not process a stream: RFC 9113, section 8.7.
func neverBegun(err error) bool {
	if reset, ok := errors.AsType[http2.StreamError](err); ok {
		return reset.Code == http2.ErrCodeRefusedStream
	}
	// net/http exports neither of these errors.
	text := err.Error()
	return strings.HasSuffix(text, "graceful shutdown GOAWAY") || strings.HasSuffix(text, "client conn not usable")
}

func (l *link2) request(x *Exchange, mark string) *http.Request {
	in := x.Request
	out := &http.Request{Method: in.Method, Host: cmp.Or(in.Host, l.upstream.address), Header: maps.Clone(in.Header), ContentLength: in.ContentLength}
	// An opaque URL is sent as it is, where a path would be escaped anew. The transport strips the host from it.
	out.URL = &url.URL{Scheme: "http", Host: l.upstream.address, Opaque: in.RequestURI}
	if strings.HasPrefix(in.RequestURI, "//") {
		out.URL.Opaque = "//" + out.Host + in.RequestURI
	}
	if out.Header["User-Agent"] == nil {
		out.Header["User-Agent"] = nil // or the transport adds its own
	}
	if history := l.upstream.history(x); history != "" {
		out.Header[MarkHeader] = []string{mark, history}
	} else if mark != "" {
		out.Header[MarkHeader] = []string{mark}
	}
	x.passDeadline(out.Header)
	if body := x.body; body != nil {
		out.Trailer = maps.Clone(body.announced)
		l.upload = newUpload(x.lease.from, body, out.Trailer, l.stream)
		out.Body = l.upload
	}
	return out
}

func (l *link2) Read(p []byte) (int, error) {
	n, err := l.body.Read(p)
	if err != nil && l.ctx.Err() != nil {
		err = context.Cause(l.ctx)
	}
	return n, err
}

func (l *link2) setDeadline(t time.Time) {
	if t.IsZero() {
		l.timer.Stop()
	} else {
		l.timer.Reset(time.Until(t))
	}
}

func (*link2) ready() bool { return false }

func (l *link2) interrupt() { l.cancel(nil) }

func (l *link2) uploadEnded() <-chan struct{} {
	if l.upload == nil {
		return nil
	}
	return l.upload.closed
}

func (l *link2) release(whole bool) {
	l.timer.Stop()
	// Closing the body waits for the stream's end, which a connection that takes nothing would put off.
	if !whole {
		l.cancel(nil)
	}
	if l.body != nil {
		_ = l.body.Close()
	}
	l.cancel(nil)
	l.stream.release()
	if l.upstream.isClosed() {
		l.upstream.h2.closeIdle()
	}
}

// upload is a request body whose Close interrupts a Read, as the transport needs, without closing the client's.
type upload struct {
	pipe  *io.PipeReader
	start func()
	// closed tells that the stream is over: the transport closes the body once both sides have ended, or one has given up.
	closed    chan struct{}
	closeOnce sync.Once
}

func newUpload(room *budget.Budget, body *requestBody, trailer http.Header, stream *stream2) *upload {
	from := body.reader()
	out, in := io.Pipe()
	send := func() {
		size, err := copyBody(in, from, borrowBuffer(room, body.request.ContentLength))
		if err == nil {
			stream.sent(size)
			if trailer != nil {
				maps.Copy(trailer, body.trailer())
			}
		}
		in.CloseWithError(err)
	}
	// Not before the first Read: until then the transport may be reading the trailers' names.
	return &upload{pipe: out, start: sync.OnceFunc(func() { go send() }), closed: make(chan struct{})}
}

func (u *upload) Read(p []byte) (int, error) {
	u.start()
	return u.pipe.Read(p)
}

func (u *upload) Close() error {
	u.closeOnce.Do(func() { close(u.closed) })
	return u.pipe.Close()
}
