package proxy

import (
	"errors"
	"io"
	"net/http"
	"os"
	"syscall"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// Attempt holds the terms of one try at an upstream.
type Attempt struct {
	// Timeout bounds each pause in the request's body or the reply's, and the time from the exchange's arrival to the
	// reply's head, less what the upload took. It binds neither a stream nor a gRPC call with a deadline of its own.
	Timeout time.Duration
	// Mark is sent as MarkHeader, unless it is empty.
	Mark string
	// Streams says which streams are work.
	Streams contract.Streams
	// Watcher may be nil.
	Watcher Watcher
	// Size, if set, is asked at the reply's head for the service that the request has had, to tell the dispatcher.
	Size func() time.Duration
}

// Result is how an attempt ended.
type Result struct {
	// Status is zero if the client has had no final reply, and is then owed one.
	Status int
	// Failure is empty if the whole reply was relayed.
	Failure Failure
	// Verdict is that of a whole reply.
	Verdict Verdict
	// Bytes is the size of the body that was relayed.
	Bytes int64
	// Size is the service that the request took or would take, by a sidecar's word, or zero.
	Size time.Duration
	// Stream says that the exchange became a subscription.
	Stream bool

	unsent bool // the connection failed before the upstream could see the request
}

// link is one exchange's use of a connection to an upstream.
type link interface {
	// roundTrip sends the request, passes on interim replies, and returns the final one's head.
	roundTrip(x *Exchange, mark string) (*http.Response, error)
	// setDeadline and interrupt may be called from any goroutine.
	setDeadline(time.Time)
	interrupt()
	// ready says whether some of the reply's body can be read at once.
	ready() bool
	// uploadEnded may be asked once the reply has ended. It is closed when sending has, and nil if nothing is being sent.
	uploadEnded() <-chan struct{}
	release(whole bool)
}

// unsentError marks a failure that came before the upstream could see the request.
type unsentError struct{ error }

func (e unsentError) Unwrap() error { return e.error }

func isUnsent(err error) bool {
	_, unsent := errors.AsType[unsentError](err)
	return unsent
}

// Forward sends the request to the upstream and relays the reply. The app sees it once at most: any repeat is the caller's to make and count.
func (u *Upstream) Forward(x *Exchange, attempt Attempt) Result {
	if x.ctx.Err() != nil {
		return Result{Failure: ClientLeft}
	}
	// A repeat is the last chance, and does not risk an idle connection.
	for fresh := x.deliveries > 0; ; fresh = true {
		l, reused, err := u.connect(x, x.headDue(attempt.Timeout), fresh)
		if err != nil {
			return Result{Failure: x.blame(unsentError{err})}
		}
		result := u.forwardOn(l, x, attempt)
		if result.Failure == Broken {
			x.deliveries++
		}
		// The upstream may have closed an idle connection just as we took it.
		if !reused || !result.unsent || !x.CanRetry(result.Failure) {
			return result
		}
	}
}

func (u *Upstream) forwardOn(l link, x *Exchange, attempt Attempt) (result Result) {
	pace := startPace(u, l, x, attempt)
	handedBack := false
	defer func() {
		result.Stream = pace.stop()
		l.release(!pace.interrupted && (result.Failure == "" || handedBack))
	}()
	reply, err := l.roundTrip(x, attempt.Mark) //nolint:bodyclose // Releasing the link does, without reading what is left.
	if err != nil {
		return Result{Failure: x.blame(err), unsent: isUnsent(err)}
	}
	failure, size := takeSidecarHeaders(reply.Header)
	if u.sidecar && failure != "" {
		handedBack = reply.ContentLength == 0
		return Result{Failure: failure, Size: size}
	}
	if reply.StatusCode == http.StatusSwitchingProtocols {
		return tunnel(x, l, reply, pace)
	}
	removeHopHeaders(reply.Header)
	if x.body != nil {
		x.body.trimRoom(true)
	}
	pace.replied(verdictOf(reply), x.streamOf(reply, attempt.Streams))
	if attempt.Size != nil {
		setSize(reply.Header, attempt.Size())
	}
	if !u.sidecar || size <= 0 {
		return relay(x, l, reply, pace)
	}
	headAt := time.Now()
	result = relay(x, l, reply, pace)
	result.Size = size + time.Since(headAt) // the sidecar spoke before the body
	return result
}

func relay(x *Exchange, l link, reply *http.Response, pace *pace) Result {
	result := Result{Status: reply.StatusCode}
	x.client.begin(reply)
	// A reply without a body must leave in one piece: gRPC's "trailers only" is a head that also ends the stream.
	if reply.ContentLength != 0 && hasBody(x.Request, reply.StatusCode) || len(reply.Trailer) > 0 {
		result.Bytes, result.Failure = relayBody(x, l, reply, pace)
	}
	switch {
	case result.Failure == "":
		pace.stop()
		x.client.end(reply.Trailer)
		result.Verdict = verdictOf(reply)
		// A gRPC call is over with its status, whatever the client has yet to say.
		if accepts(reply.StatusCode) && !x.isGRPC() {
			x.finishUpload(l, pace.attempt.Timeout)
		}
	case x.pastDeadline():
		x.client.end(deadlineExceeded())
	case x.isGRPC() && (pace.dismissed.Load() || x.Stopped()):
		x.client.end(unavailable("the pod is stopping"))
	default:
		x.client.abort()
	}
	return result
}

func relayBody(x *Exchange, l link, reply *http.Response, pace *pace) (size int64, failure Failure) {
	buffer := borrowBuffer(x.lease.from, reply.ContentLength)
	defer buffer.release()
	bulk := false
	for ready, filled := l.ready(), false; ; ready = false {
		if !bulk && (reply.ContentLength > bulkBytes || filled && size > bulkBytes) {
			bulk = true
			x.chargeSockets(l)
		}
		if !ready && x.client.flush() != nil {
			return size, ClientLeft
		}
		// A body of known length that came with its head is read with no wait, and most are.
		if !ready || reply.ContentLength < 0 {
			pace.await(awaitingBody)
		}
		data := buffer.bytes()
		n, err := reply.Body.Read(data)
		ended := errors.Is(err, io.EOF)
		// Over HTTP/2 a stream's end may come long after its last byte: see client2.deliver.
		whole := ended || size+int64(n) == reply.ContentLength && len(reply.Trailer) == 0 && !x.isGRPC()
		if whole {
			pace.gotWholeReply()
		}
		if !ended || x.body != nil {
			pace.await(awaitingClient)
		}
		if n > 0 {
			pace.received()
			if _, err := x.client.Write(data[:n]); err != nil {
				return size, ClientLeft
			}
			size += int64(n)
		}
		if err != nil && whole {
			return size, ""
		}
		if err != nil {
			_ = x.client.flush() // the client gets what there was, and then the break
			return size, x.blame(err)
		}
		filled = n == len(data)
		buffer.fit(n)
	}
}

func (x *Exchange) blame(err error) Failure {
	switch {
	case x.ctx.Err() != nil:
		return ClientLeft
	case x.body != nil && x.body.failed.Load():
		return ClientMalformed
	case isUnsent(err) && (errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)):
		return Overloaded // it is we who have no room, and the server is not to be left out
	case isUnsent(err):
		return Unreachable
	case x.pastDeadline():
		return ClientLeft
	case !errors.Is(err, os.ErrDeadlineExceeded):
		return Broken
	case x.Uploading() && x.body.awaited():
		return ClientSlow
	}
	return TimedOut
}
