package proxy

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// isGRPC is false for gRPC-Web, which is ordinary HTTP and needs neither HTTP/2 nor trailers.
func (x *Exchange) isGRPC() bool {
	const grpc = "application/grpc"
	if x.Request.ProtoMajor != 2 {
		return false
	}
	kind := first(x.Request.Header, "Content-Type")
	return len(kind) >= len(grpc) && strings.EqualFold(kind[:len(grpc)], grpc) &&
		(len(kind) == len(grpc) || strings.IndexByte("+; ", kind[len(grpc)]) >= 0)
}

// adoptDeadline makes a gRPC call's context end with its own timeout, wherever the call then waits.
func (x *Exchange) adoptDeadline() (release context.CancelFunc) {
	timeout, stated := parseTimeout(first(x.Request.Header, "Grpc-Timeout"))
	if !stated || !x.isGRPC() {
		return func() {}
	}
	x.deadline = x.Arrived.Add(timeout)
	x.ctx, release = context.WithDeadline(x.ctx, x.deadline)
	return release
}

// pastDeadline says whether a gRPC call has outlived the timeout that its client stated. A server resets
// such a call, and its timer may fire before ours or the client's.
func (x *Exchange) pastDeadline() bool { return !x.deadline.IsZero() && !time.Now().Before(x.deadline) }

// passDeadline takes the time that a call has spent here off its timeout, unless that is under a hundredth.
func (x *Exchange) passDeadline(header http.Header) {
	if x.deadline.IsZero() {
		return
	}
	if left := time.Until(x.deadline); time.Since(x.Arrived) > left/100 {
		header["Grpc-Timeout"] = []string{formatTimeout(left)}
	}
}

// A gRPC timeout is up to eight digits and a unit.
const (
	timeoutUnits    = "numSMH"
	maxTimeoutCount = 99_999_999
	// maxTimeout is as good as none, and far from overflowing a Duration, as eight digits of hours would.
	maxTimeout = 10 * 365 * 24 * time.Hour
)

var timeoutUnitLengths = [len(timeoutUnits)]time.Duration{time.Nanosecond, time.Microsecond, time.Millisecond, time.Second, time.Minute, time.Hour}

func parseTimeout(text string) (timeout time.Duration, valid bool) {
	if text == "" {
		return 0, false
	}
	last := len(text) - 1
	unit := strings.IndexByte(timeoutUnits, text[last])
	count, err := strconv.ParseUint(text[:last], 10, 32)
	if unit < 0 || err != nil {
		return 0, false
	}
	length := timeoutUnitLengths[unit]
	return min(time.Duration(count), maxTimeout/length) * length, true
}

// formatTimeout rounds up, so that a server never gives up before we do.
func formatTimeout(timeout time.Duration) string {
	for unit := 0; ; unit++ {
		length := timeoutUnitLengths[unit]
		if count := (max(timeout, 1) + length - 1) / length; count <= maxTimeoutCount {
			return strconv.FormatInt(int64(count), 10) + timeoutUnits[unit:unit+1]
		}
	}
}

func deadlineExceeded() http.Header {
	return http.Header{"Grpc-Status": {"4"}, "Grpc-Message": {"the call's deadline has passed"}}
}

func unavailable(text string) http.Header {
	return http.Header{"Grpc-Status": {"14"}, "Grpc-Message": {text}}
}

// retryAfterSeconds is how long a refused client is asked to wait.
const retryAfterSeconds = "1"

// comeBackLater is a 503 in gRPC's terms. Its text must need no escaping.
func comeBackLater(text string) http.Header {
	header := unavailable(cmp.Or(text, "the dispatcher has no room for the call"))
	header["Grpc-Retry-Pushback-Ms"], header["Retry-After"] = []string{retryAfterSeconds + "000"}, []string{retryAfterSeconds}
	return header
}

// answerCall sends gRPC's "trailers only". With an HTTP status a client would see neither our code nor our metadata.
func (x *Exchange) answerCall(header http.Header) {
	header["Content-Type"] = []string{"application/grpc"}
	x.client.begin(&http.Response{StatusCode: http.StatusOK, Header: header})
	x.client.end(nil)
}
