package proxy

import (
	"cmp"
	"context"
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
)

// link2 is one stream of an HTTP/2 connection to an upstream.
type link2 struct {
	upstream *Upstream
	conn     *http.ClientConn
	ctx      context.Context
	cancel   context.CancelCauseFunc
	timer    *time.Timer
	body     io.ReadCloser

	informing sync.Mutex // interim replies come on the transport's goroutine
	final     bool
}

func newLink2(ctx context.Context, u *Upstream, conn *http.ClientConn) *link2 {
	l := &link2{upstream: u, conn: conn}
	l.ctx, l.cancel = context.WithCancelCause(ctx)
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
	reply, err := l.conn.RoundTrip(l.request(x, mark).WithContext(httptrace.WithClientTrace(l.ctx, trace)))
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
	if mark != "" {
		out.Header[MarkHeader] = []string{mark}
	}
	if body := x.body; body != nil {
		out.Trailer = maps.Clone(body.announced)
		out.Body = newUpload(body, out.Trailer)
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

func (l *link2) release(bool) {
	l.timer.Stop()
	if l.body != nil {
		_ = l.body.Close()
	}
	l.cancel(nil)
	if l.upstream.isClosed() {
		l.upstream.h2.closeIdle()
	}
}

// upload is a request body whose Close interrupts a Read, as the transport needs, without closing the client's.
type upload struct {
	*io.PipeReader
	start func()
}

func newUpload(body *requestBody, trailer http.Header) upload {
	from := body.reader()
	out, in := io.Pipe()
	send := func() {
		buffer := borrowBuffer()
		defer copyBuffers.Put(buffer)
		_, err := io.CopyBuffer(in, from, buffer[:])
		if err == nil && trailer != nil {
			maps.Copy(trailer, body.trailer())
		}
		in.CloseWithError(err)
	}
	// Not before the first Read: until then the transport may be reading the trailers' names.
	return upload{PipeReader: out, start: sync.OnceFunc(func() { go send() })}
}

func (u upload) Read(p []byte) (int, error) {
	u.start()
	return u.PipeReader.Read(p)
}
