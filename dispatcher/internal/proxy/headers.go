package proxy

import (
	"bufio"
	"net/http"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
)

// The headers that pass between our own hops, and neither from a client nor to or from an app.
const (
	MarkHeader    = "Serverfarm-Mark"
	failureHeader = "Serverfarm-Failure"
	sizeHeader    = "Serverfarm-Size" // in nanoseconds
)

// first is Header.Get for a name that is already canonical.
func first(header http.Header, name string) string {
	if values := header[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}

// checkRequest refuses what net/http's parsers let by, but would change its meaning when written as HTTP/1.1.
func checkRequest(request *http.Request) (status int, text string) {
	switch {
	case request.Method == http.MethodConnect:
		return http.StatusNotImplemented, "CONNECT is not supported"
	case !httpguts.ValidHeaderFieldName(request.Method), strings.Contains(request.RequestURI, " "):
		return http.StatusBadRequest, "the method or the path is malformed"
	case !hasUsableTarget(request):
		return http.StatusBadRequest, "the target is neither a path nor an http or https URL"
	case request.Host == "" && request.ProtoMinor > 0, !httpguts.ValidHostHeader(request.Host):
		return http.StatusBadRequest, "the Host header is missing or malformed"
	}
	for name := range request.Header {
		if !httpguts.ValidHeaderFieldName(name) {
			return http.StatusBadRequest, "a header's name is malformed"
		}
	}
	return 0, ""
}

func hasUsableTarget(request *http.Request) bool {
	if target := request.URL; target.IsAbs() {
		// HTTP/2 gives the scheme and the host fields of their own: RFC 9113, section 8.3.1.
		return request.ProtoMajor == 1 && target.Host != "" && (target.Scheme == "http" || target.Scheme == "https")
	}
	return request.RequestURI != "*" || request.Method == http.MethodOptions
}

// originForm is the target as an origin server takes it: RFC 9112, sections 3.2.1 and 3.2.4.
// It cuts the text, where net/url would escape the path anew.
func originForm(request *http.Request) string {
	if !request.URL.IsAbs() {
		return request.RequestURI
	}
	_, rest, _ := strings.Cut(request.RequestURI, "//")
	switch start := strings.IndexAny(rest, "/?"); {
	case start < 0 && request.Method == http.MethodOptions:
		return "*"
	case start < 0:
		return "/"
	case rest[start] == '?':
		return "/" + rest[start:]
	default:
		return rest[start:]
	}
}

// removeHopHeaders follows RFC 9110, section 7.6.1.
func removeHopHeaders(header http.Header) {
	for _, value := range header["Connection"] {
		for name := range strings.SplitSeq(value, ",") {
			if name = strings.TrimSpace(name); !strings.EqualFold(name, "keep-alive") {
				header.Del(name)
			}
		}
	}
	remove(header, "Connection", "Keep-Alive", "Proxy-Connection", "Te", "Transfer-Encoding", "Upgrade")
}

// remove is for fields that are mostly absent. In a small map, a lookup needs no hash and a delete does.
func remove(header http.Header, names ...string) {
	for _, name := range names {
		if _, found := header[name]; found { //nolint:staticcheck // See above.
			delete(header, name)
		}
	}
}

func removeRequestHopHeaders(header http.Header) {
	// gRPC servers refuse a call without "TE: trailers".
	trailers := httpguts.HeaderValuesContainsToken(header["Te"], "trailers")
	removeHopHeaders(header)
	if trailers {
		header["Te"] = []string{"trailers"}
	}
}

// requestedUpgrade ignores h2c: inside such a tunnel, requests would pass unrouted and with headers unchecked.
func requestedUpgrade(request *http.Request) string {
	upgrade := request.Header["Upgrade"]
	if len(upgrade) == 0 || request.ProtoMajor != 1 || request.ProtoMinor == 0 ||
		!httpguts.HeaderValuesContainsToken(request.Header["Connection"], "upgrade") ||
		httpguts.HeaderValuesContainsToken(upgrade, "h2c") {
		return ""
	}
	return strings.Join(upgrade, ", ")
}

// AddForwarded records the client in X-Forwarded-For. It keeps the scheme and host that a proxy before us gave.
func (x *Exchange) AddForwarded() {
	header := x.Request.Header
	values := []string{x.ClientIP, x.scheme(), x.Request.Host}
	if earlier := header["X-Forwarded-For"]; len(earlier) > 0 {
		values[0] = strings.Join(earlier, ", ") + ", " + x.ClientIP
	}
	header["X-Forwarded-For"] = values[0:1:1]
	if header["X-Forwarded-Proto"] == nil {
		header["X-Forwarded-Proto"] = values[1:2:2]
	}
	if header["X-Forwarded-Host"] == nil && x.Request.Host != "" {
		header["X-Forwarded-Host"] = values[2:3:3]
	}
}

// history tells a sidecar how long a request has waited, whether it is a repeat, and whether its client is new. It is empty for most.
// It travels as a second value of MarkHeader, which a sidecar that knows nothing of it still keeps from its app.
func (u *Upstream) history(x *Exchange) string {
	if !u.sidecar {
		return ""
	}
	waited := x.Age().Milliseconds()
	if waited == 0 && x.deliveries == 0 && !x.newcomer {
		return ""
	}
	history := strconv.FormatInt(waited, 10) + " " + strconv.Itoa(x.deliveries)
	if x.newcomer {
		history += " " + newcomerWord
	}
	return history
}

const newcomerWord = "new"

// readHistory takes what is malformed for zero, and ignores further words.
func (x *Exchange) readHistory(history string) {
	waited, rest, _ := strings.Cut(history, " ")
	deliveries, rest, _ := strings.Cut(rest, " ")
	word, _, _ := strings.Cut(rest, " ")
	x.newcomer = word == newcomerWord
	milliseconds, _ := strconv.ParseUint(waited, 10, 32)
	count, _ := strconv.ParseUint(deliveries, 10, 8)
	x.waited, x.deliveries = time.Duration(milliseconds)*time.Millisecond, min(int(count), maxDeliveries-1)
}

func setSize(header http.Header, size time.Duration) {
	if size > 0 {
		header[sizeHeader] = []string{strconv.FormatInt(int64(size), 10)}
	}
}

// takeSidecarHeaders removes what only a sidecar may say.
func takeSidecarHeaders(header http.Header) (failure Failure, size time.Duration) {
	if text := first(header, sizeHeader); text != "" {
		nanoseconds, _ := strconv.ParseInt(text, 10, 64)
		size = time.Duration(nanoseconds)
	}
	failure = Failure(first(header, failureHeader))
	remove(header, sizeHeader, failureHeader)
	return failure, size
}

// write leaves errors to the writer's Flush, which remembers the first.
func write(out *bufio.Writer, parts ...string) {
	for _, part := range parts {
		_, _ = out.WriteString(part)
	}
}

func writeNumber(out *bufio.Writer, n int64, base int) {
	_, _ = out.Write(strconv.AppendInt(out.AvailableBuffer(), n, base))
}

// writeFields leaves out Content-Length: framing is written from what was parsed, never copied.
func writeFields(out *bufio.Writer, header http.Header) {
	for name, values := range header {
		if name == "Content-Length" || !httpguts.ValidHeaderFieldName(name) {
			continue
		}
		for _, value := range values {
			write(out, name, ": ", value, "\r\n")
		}
	}
}

func writeLength(out *bufio.Writer, length int64) {
	write(out, "Content-Length: ")
	writeNumber(out, length, 10)
	write(out, "\r\n")
}

func announceChunks(out *bufio.Writer, trailer http.Header) {
	write(out, "Transfer-Encoding: chunked\r\n")
	for name := range trailer {
		write(out, "Trailer: ", name, "\r\n")
	}
}

func writeChunk(out *bufio.Writer, data []byte) error {
	writeNumber(out, int64(len(data)), 16)
	write(out, "\r\n")
	_, _ = out.Write(data)
	_, err := out.WriteString("\r\n")
	return err
}

func writeLastChunk(out *bufio.Writer, trailer http.Header) {
	write(out, "0\r\n")
	writeFields(out, trailer)
	write(out, "\r\n")
}
