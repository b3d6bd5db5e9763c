package proxy

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patience bounds waits that a working proxy ends at once.
const patience = 20 * time.Second

var testLimits = Limits{HeaderBytes: 64 << 10, HeaderTimeout: patience, IdleTimeout: patience, WriteTimeout: patience}

// hop is a proxy in front of one upstream.
type hop struct {
	*Server
	address string
	results chan Result
}

func listen(t *testing.T) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener
}

func startHop(t *testing.T, upstream string) *hop {
	t.Helper()
	return startLimitedHop(t, upstream, testLimits, patience)
}

func startLimitedHop(t *testing.T, upstream string, limits Limits, timeout time.Duration) *hop {
	t.Helper()
	return serveUpstream(t, NewApp(upstream), limits, timeout)
}

func serveUpstream(t *testing.T, app *Upstream, limits Limits, timeout time.Duration) *hop {
	t.Helper()
	listener := listen(t)
	h := &hop{address: listener.Addr().String(), results: make(chan Result, 1000)}
	h.Server = Serve(listener, limits, func(x *Exchange) {
		result := app.Forward(x, Attempt{Timeout: timeout})
		if result.Status == 0 {
			x.Refuse(result.Failure)
		}
		h.results <- result
	})
	t.Cleanup(func() {
		ended, cancel := context.WithCancel(context.Background())
		cancel()
		h.Shutdown(ended)
		app.Close()
	})
	return h
}

func (h *hop) url() string { return "http://" + h.address }

// startApp serves both versions of HTTP.
func startApp(t *testing.T, handler http.HandlerFunc) string {
	t.Helper()
	protocols := onlyHTTP2()
	protocols.SetHTTP1(true)
	listener, server := listen(t), &http.Server{Handler: handler, Protocols: protocols}
	go server.Serve(listener) //nolint:errcheck // It ends with the test.
	t.Cleanup(func() { server.Close() })
	return listener.Addr().String()
}

// startRawApp hands each connection to a script.
func startRawApp(t *testing.T, script func(*rawConn)) string {
	t.Helper()
	listener := listen(t)
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				script(newRawConn(conn))
			}()
		}
	}()
	return listener.Addr().String()
}

type rawConn struct {
	net.Conn
	in *bufio.Reader
}

func newRawConn(conn net.Conn) *rawConn {
	_ = conn.SetDeadline(time.Now().Add(patience))
	return &rawConn{Conn: conn, in: bufio.NewReader(conn)}
}

func dialRaw(t *testing.T, address string) *rawConn {
	t.Helper()
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return newRawConn(conn)
}

func (c *rawConn) send(text string) { _, _ = io.WriteString(c, text) }

// head returns a message's head as it was sent, or "" at the connection's end.
func (c *rawConn) head() (head string) {
	for {
		line, err := c.in.ReadString('\n')
		if err != nil {
			return ""
		}
		if head += line; line == "\r\n" {
			return head
		}
	}
}

// answer is a reply that has been read to its end.
type answer struct {
	status          int
	header, trailer http.Header
	body            string
	closes          bool
}

func (c *rawConn) answer(t *testing.T) answer {
	t.Helper()
	reply, err := http.ReadResponse(c.in, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer reply.Body.Close()
	return readAnswer(t, reply)
}

func readAnswer(t *testing.T, reply *http.Response) answer {
	t.Helper()
	body, err := io.ReadAll(reply.Body)
	if err != nil {
		t.Fatal(err)
	}
	return answer{reply.StatusCode, reply.Header, reply.Trailer, string(body), reply.Close}
}

type testClient struct {
	*http.Transport
	t *testing.T
}

func newClient(t *testing.T, version int) testClient {
	t.Helper()
	transport := &http.Transport{DisableCompression: true, ExpectContinueTimeout: patience}
	if version == 2 {
		transport.Protocols = onlyHTTP2()
	}
	t.Cleanup(transport.CloseIdleConnections)
	return testClient{transport, t}
}

func eachVersion(t *testing.T, test func(testClient)) {
	t.Helper()
	for version, name := range map[int]string{1: "HTTP1", 2: "HTTP2"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(newClient(t, version))
		})
	}
}

func newRequest(t *testing.T, method, url string, body io.Reader) *http.Request {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	request, err := http.NewRequestWithContext(ctx, method, url, body)
	if err != nil {
		t.Fatal(err)
	}
	return request
}

// open returns the reply's body, unread.
func (c testClient) open(t *testing.T, request *http.Request) io.ReadCloser {
	t.Helper()
	reply, err := c.RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { reply.Body.Close() })
	return reply.Body
}

func (c testClient) do(t *testing.T, request *http.Request) answer {
	t.Helper()
	reply, err := c.RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer reply.Body.Close()
	return readAnswer(t, reply)
}

func receive[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(patience):
		t.Fatal("nothing came")
		panic("unreachable")
	}
}

func expectText(t *testing.T, from io.Reader, want string) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(from, got); err != nil || string(got) != want {
		t.Fatalf("read %q, %v; want %q", got, err, want)
	}
}

func say(w http.ResponseWriter, text string) {
	_, _ = io.WriteString(w, text)
	_ = http.NewResponseController(w).Flush()
}

const okReply = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"
