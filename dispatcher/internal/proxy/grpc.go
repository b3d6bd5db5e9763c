package proxy

import (
	"net/http"
	"strconv"
	"strings"
	"time"
)

func (x *Exchange) isGRPC() bool {
	return x.Request.ProtoMajor == 2 && strings.HasPrefix(first(x.Request.Header, "Content-Type"), "application/grpc")
}

// pastDeadline says whether a gRPC call has outlived the timeout that its client stated. A server resets
// such a call, and its timer may fire before the client's.
func (x *Exchange) pastDeadline() bool {
	return x.isGRPC() && hasPassed(first(x.Request.Header, "Grpc-Timeout"), time.Since(x.Arrived))
}

var grpcTimeUnits = map[byte]time.Duration{
	'H': time.Hour, 'M': time.Minute, 'S': time.Second, 'm': time.Millisecond, 'u': time.Microsecond, 'n': time.Nanosecond,
}

// hasPassed is false for a malformed timeout.
func hasPassed(timeout string, elapsed time.Duration) bool {
	if timeout == "" {
		return false
	}
	last := len(timeout) - 1
	unit, known := grpcTimeUnits[timeout[last]]
	count, err := strconv.ParseUint(timeout[:last], 10, 32)
	// Dividing, because eight digits of hours overflow a Duration.
	return known && err == nil && int64(elapsed/unit) >= int64(count)
}

func deadlineExceeded() http.Header {
	return http.Header{"Grpc-Status": {"4"}, "Grpc-Message": {"the call's deadline has passed"}}
}

// answerDeadlineExceeded sends gRPC's "trailers only". A client would read any of our HTTP statuses as another code.
func (x *Exchange) answerDeadlineExceeded() {
	header := deadlineExceeded()
	header["Content-Type"] = []string{"application/grpc"}
	x.client.begin(&http.Response{StatusCode: http.StatusOK, Header: header})
	x.client.end(nil)
}
