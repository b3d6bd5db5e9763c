package proxy

import (
	"net/http"
	"strings"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// Verdict is what a reply says of its server.
type Verdict uint8

// The classes of reply.
const (
	// Served includes the errors that are the client's.
	Served Verdict = iota
	// Unavailable is a 503, or gRPC's code of that name.
	Unavailable
	// TooMany is a 429, or gRPC's RESOURCE_EXHAUSTED.
	TooMany
	// ServerError is any other 5xx, or its like in gRPC.
	ServerError
)

// Sheds says whether the app refused the request for want of room.
func (v Verdict) Sheds(meaning contract.TooManyRequests) bool {
	return v == Unavailable || v == TooMany && meaning != contract.TooManyIsQuota
}

// verdictOf reads the trailers too, once the body has ended.
func verdictOf(reply *http.Response) Verdict {
	switch status := reply.StatusCode; {
	case status == http.StatusServiceUnavailable:
		return Unavailable
	case status == http.StatusTooManyRequests:
		return TooMany
	case status >= http.StatusInternalServerError:
		return ServerError
	}
	switch first(reply.Header, "Grpc-Status") + first(reply.Trailer, "Grpc-Status") {
	case "14":
		return Unavailable
	case "8":
		return TooMany
	case "2", "13", "15": // unknown, internal, data loss
		return ServerError
	}
	return Served
}

// A Watcher follows an attempt. Its methods are called before Forward returns.
type Watcher interface {
	// Head is called when the head of the app's final reply has come.
	Head(Verdict)
	// Data is called whenever more of the reply's body has come.
	Data()
	// Subscribed is called at most once, from any goroutine, when the exchange stops being work.
	Subscribed()
}

// streamKind says whether an exchange may stay open, and whether it is load meanwhile.
type streamKind uint8

const (
	noStream streamKind = iota
	// workStream is load until it outlasts the request timeout.
	workStream
	subscription
)

// streamOf tells what the reply's head shows. A gRPC stream shows only with time.
func (x *Exchange) streamOf(reply *http.Response, streams contract.Streams) streamKind {
	const events = "text/event-stream"
	kind := first(reply.Header, "Content-Type")
	if reply.StatusCode >= http.StatusMultipleChoices || len(kind) < len(events) || !strings.EqualFold(kind[:len(events)], events) {
		return noStream
	}
	if x.Request.Method == http.MethodGet && x.body == nil {
		return chosenStream(streams, subscription)
	}
	return chosenStream(streams, workStream)
}

func chosenStream(streams contract.Streams, auto streamKind) streamKind {
	switch streams {
	case contract.StreamsWork:
		return workStream
	case contract.StreamsSubscription:
		return subscription
	default:
		return auto
	}
}
