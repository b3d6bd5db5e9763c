// Package proxy is one hop: it accepts HTTP/1.1 and cleartext HTTP/2, and relays each exchange to an upstream.
//
// All parsing is net/http's. An HTTP/1.1 exchange runs on its connection's own goroutine from the client's
// first byte to the reply's last, because hand-offs between goroutines are most of what httputil.ReverseProxy costs.
package proxy

import (
	"context"
	"hash/fnv"
	"io"
	"net/http"
	"time"
)

// Handler answers an exchange, by Upstream.Forward, Refuse or HandBack. It must not keep the exchange.
type Handler func(*Exchange)

// Exchange is one request and the way back to its client.
type Exchange struct {
	// Request has lost its hop-by-hop headers. Its body is read only by Upstream.Forward.
	Request *http.Request
	// Arrived is when the request's head was complete.
	Arrived time.Time
	// Excused is the time since then that no timeout of ours counts, as a wait for a cold start.
	Excused time.Duration
	// ClientIP is the address of the peer, without its port.
	ClientIP string
	// Encrypted says that the request came over TLS.
	Encrypted bool
	// Mark is the value of MarkHeader, as the peer sent it. It is never passed on.
	Mark string

	ctx     context.Context
	server  *Server
	lease   lease
	client  client
	body    *requestBody // nil when there is none
	upgrade string       // the protocol that the client asks to switch to

	deadline   time.Time     // that of a gRPC call, or zero
	waited     time.Duration // how long before Arrived the request reached its dispatcher
	refused    bool
	wide       bool // the lease covers a reply's full window
	newcomer   bool // it is among the first on its client's connection
	deliveries int  // attempts that broke when an app may have seen them
}

// client is the side of an exchange that differs between HTTP/1.1 and HTTP/2.
type client interface {
	io.Writer
	inform(status int, header http.Header)
	begin(reply *http.Response)
	flush() error
	// end completes the reply. Its last bytes may leave only when the handler returns.
	end(trailer http.Header)
	// deliver sends an ended reply while the request is still being read, and says whether the client can see its end.
	deliver() (whole bool)
	// abort breaks the reply off, so that the client cannot take it for a whole one.
	abort()
}

// Context ends when the client leaves, or when a gRPC call's own deadline passes.
func (x *Exchange) Context() context.Context { return x.ctx }

// Began is when the request's timeouts start.
func (x *Exchange) Began() time.Time { return x.Arrived.Add(x.Excused) }

// Age is the time since the request reached its dispatcher, less what is excused.
func (x *Exchange) Age() time.Duration { return x.waited + time.Since(x.Began()) }

// URLKey is a hash of the request's path and query, and the same in every process.
func (x *Exchange) URLKey() uint64 {
	hash := fnv.New64a()
	_, _ = io.WriteString(hash, x.Request.RequestURI)
	return hash.Sum64()
}

// Stopped says that the context has ended because the process is about to, and not because the client has left.
func (x *Exchange) Stopped() bool { return x.server.outOfTime.Load() }

// Refuse tells a client of a failure, in a line of text, and returns the status to record.
func (x *Exchange) Refuse(failure Failure) int {
	x.refused = true
	status, text := failure.reply()
	if x.Stopped() && (failure == ClientLeft || status == http.StatusServiceUnavailable) {
		status, text = http.StatusServiceUnavailable, "the dispatcher is stopping"
	}
	if x.pastDeadline() {
		x.answerCall(deadlineExceeded())
	} else {
		x.answer(status, text)
	}
	return status
}

func (x *Exchange) answer(status int, text string) {
	header := http.Header{"Content-Type": {"text/plain; charset=utf-8"}}
	if status == http.StatusServiceUnavailable {
		if x.isGRPC() {
			x.answerCall(comeBackLater(text))
			return
		}
		header["Retry-After"] = []string{retryAfterSeconds}
	}
	if text != "" {
		text += "\n"
	}
	x.client.begin(&http.Response{StatusCode: status, Header: header, ContentLength: int64(len(text))})
	if x.Request.Method != http.MethodHead {
		_, _ = io.WriteString(x.client, text) // a client that has left needs no answer
	}
	x.client.end(nil)
}

// HandBack tells a dispatcher why its sidecar has no reply. The dispatcher's Forward returns the same failure and size.
func (x *Exchange) HandBack(result Result) {
	if result.Failure == ClientLeft && x.Stopped() {
		result.Failure = Broken
	}
	status, _ := result.Failure.reply()
	header := http.Header{failureHeader: {string(result.Failure)}}
	setSize(header, result.Size)
	x.client.begin(&http.Response{StatusCode: status, Header: header})
	x.client.end(nil)
}

// maxDeliveries is how often apps may see one request. Once more saves it from a server that died. More would let a
// request that kills its server go round the farm.
const maxDeliveries = 2

// CanRetry says whether sending the request again after this failure is both possible and harmless.
func (x *Exchange) CanRetry(failure Failure) bool {
	if x.deliveries >= maxDeliveries || x.body != nil && !x.body.rewind() {
		return false
	}
	return failure == Unreachable || failure == Overloaded || failure == Misplaced || failure == Broken && x.idempotent()
}

// idempotent follows RFC 9110, section 9.2.2.
func (x *Exchange) idempotent() bool {
	switch x.Request.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, http.MethodPut, http.MethodDelete:
		return true
	}
	return false
}

// Uploading says whether the client has yet to finish its request. It may be called from any goroutine.
func (x *Exchange) Uploading() bool { return x.body != nil && !x.body.complete.Load() }

// adopt takes what concerns only this hop out of the request's header.
func (x *Exchange) adopt(fromDispatcher bool) {
	header := x.Request.Header
	x.Mark = first(header, MarkHeader)
	if marks := header[MarkHeader]; fromDispatcher && len(marks) > 1 {
		x.readHistory(marks[1])
	}
	x.Request.RequestURI = originForm(x.Request)
	// Over HTTP/2 a Host header may come beside the authority, which wins.
	remove(header, MarkHeader, failureHeader, sizeHeader, "Host")
	x.upgrade = requestedUpgrade(x.Request)
	removeRequestHopHeaders(header)
}
