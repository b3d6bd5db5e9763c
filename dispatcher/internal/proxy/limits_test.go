package proxy

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func TestBadRequestsAreRefusedBeforeTheApp(t *testing.T) {
	var reached atomic.Int32
	h := startHop(t, startRawApp(t, func(*rawConn) { reached.Add(1) }))
	const start = "POST / HTTP/1.1\r\nHost: a\r\n"
	for request, want := range map[string]int{
		"nonsense\r\n\r\n":        400,
		"GET / HTTP/1.1\r\n\r\n":  400,
		start + "Host: b\r\n\r\n": 400,
		start + "Content-Length: 1\r\nContent-Length: 2\r\n\r\nx":                  400,
		start + "Content-Length: -1\r\n\r\n":                                       400,
		start + "Transfer-Encoding : chunked\r\n\r\n":                              400,
		start + "Transfer-Encoding: gzip, chunked\r\n\r\n":                         400,
		start + "X: a\x00b\r\n\r\n":                                                400,
		start + "X: " + strings.Repeat("x", 70<<10) + "\r\n\r\n":                   431,
		start + "Content-Length: 3\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n": 400,
		"POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n":           400,
		"CONNECT a:80 HTTP/1.1\r\nHost: a\r\n\r\n":                                 501,
		"GET / HTTP/3.0\r\nHost: a\r\n\r\n":                                        505,
	} {
		conn := dialRaw(t, h.address)
		conn.send(request)
		if got := conn.answer(t); got.status != want || !got.closes || reached.Load() > 0 {
			t.Errorf("%.80q: got %+v, want %d; the app had %d connections", request, got, want, reached.Load())
		}
		conn.Close()
	}
}

func TestBadRepliesBecome502(t *testing.T) {
	for _, reply := range []string{
		"", "nonsense\r\n\r\n", "HTTP/1.1 099 Low\r\n\r\n", "HTTP/1.1 101 Unasked\r\nUpgrade: x\r\n\r\n",
		"HTTP/1.1 200 OK\r\nX: " + strings.Repeat("x", replyHeaderBytes) + "\r\n\r\n",
	} {
		h := startHop(t, startRawApp(t, func(app *rawConn) {
			app.head()
			app.send(reply)
		}))
		if got := newClient(t, 1).do(t, newRequest(t, http.MethodGet, h.url(), nil)); got.status != http.StatusBadGateway {
			t.Errorf("%.40q: got %+v", reply, got)
		}
	}
}

func TestSlowClientsAreCutOff(t *testing.T) {
	t.Parallel()
	limits := testLimits
	limits.HeaderTimeout = shortTimeout
	for name, c := range map[string]struct {
		sent string
		want int
	}{
		"slow header": {"GET / HTTP/1.1\r\nHo", http.StatusRequestTimeout},
		"slow body":   {"POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\nx", http.StatusRequestTimeout},
		"bad chunk":   {"POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n", http.StatusBadRequest},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := startLimitedHop(t, startRawApp(t, func(app *rawConn) { _, _ = io.Copy(io.Discard, app) }), limits, shortTimeout)
			conn := dialRaw(t, h.address)
			conn.send(c.sent)
			if got := conn.answer(t); got.status != c.want || !got.closes {
				t.Errorf("got %+v, want %d and a close", got, c.want)
			}
		})
	}
}

func TestClientThatDoesNotReadIsCutOff(t *testing.T) {
	eachVersion(t, func(client testClient) {
		t := client.t
		limits := testLimits
		limits.WriteTimeout = shortTimeout
		h := startLimitedHop(t, startApp(t, func(w http.ResponseWriter, r *http.Request) {
			for block := strings.Repeat("x", 64<<10); r.Context().Err() == nil; {
				say(w, block)
			}
		}), limits, time.Hour)
		client.open(t, newRequest(t, http.MethodGet, h.url(), nil).WithContext(t.Context()))
		if result := receive(t, h.results); result.Failure != ClientLeft {
			t.Errorf("got %+v", result)
		}
	})
}

func TestSilentAppTimesOut(t *testing.T) {
	eachVersion(t, func(client testClient) {
		t := client.t
		h := startLimitedHop(t, startApp(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }), testLimits, shortTimeout)
		if got := client.do(t, newRequest(t, http.MethodGet, h.url(), nil)); got.status != http.StatusGatewayTimeout {
			t.Errorf("got %+v", got)
		}
	})
}

func TestOldConnectionsAreAskedToReconnect(t *testing.T) {
	eachVersion(t, func(client testClient) {
		t := client.t
		for age, wantReuse := range map[time.Duration]bool{time.Nanosecond: false, time.Hour: true} {
			limits := testLimits
			limits.ConnectionAge = age
			h := startLimitedHop(t, startApp(t, func(w http.ResponseWriter, _ *http.Request) { say(w, "ok") }), limits, patience)
			ports := map[string]bool{}
			trace := &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) { ports[info.Conn.LocalAddr().String()] = true }}
			for range 5 {
				request := newRequest(t, http.MethodGet, h.url(), nil)
				if got := client.do(t, request.WithContext(httptrace.WithClientTrace(request.Context(), trace))); got.body != "ok" {
					t.Errorf("got %+v", got)
				}
			}
			if reused := len(ports) == 1; reused != wantReuse {
				t.Errorf("at an age limit of %v, 5 requests took %d connections", age, len(ports))
			}
		}
	})
}

func TestShutdownFinishesWhatIsInFlight(t *testing.T) {
	eachVersion(t, func(client testClient) {
		t := client.t
		finish, stopped := make(chan struct{}), make(chan struct{})
		h := startHop(t, startApp(t, func(w http.ResponseWriter, _ *http.Request) {
			say(w, "first")
			<-finish
			say(w, "last")
		}))
		idle := dialRaw(t, h.address)
		reply := client.open(t, newRequest(t, http.MethodGet, h.url(), nil))
		go func() {
			h.Shutdown(context.Background())
			close(stopped)
		}()
		if _, err := idle.in.ReadByte(); !errors.Is(err, io.EOF) {
			t.Errorf("the idle connection got %v", err)
		}
		close(finish)
		if body, err := io.ReadAll(reply); err != nil || string(body) != "firstlast" {
			t.Errorf("got %q, %v", body, err)
		}
		receive(t, stopped)
	})
}
