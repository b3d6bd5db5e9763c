package proxy

import (
	"bytes"
	"context"
	"crypto/sha256"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"
)

func echo(w http.ResponseWriter, r *http.Request) {
	_ = http.NewResponseController(w).EnableFullDuplex()
	say(w, "")
	for buffer := make([]byte, 32<<10); ; {
		n, err := r.Body.Read(buffer)
		say(w, string(buffer[:n]))
		if err != nil {
			return
		}
	}
}

func TestReplyMayStartBeforeTheRequestEnds(t *testing.T) {
	eachVersion(t, func(client testClient) {
		t := client.t
		h := startHop(t, startApp(t, echo))
		body, upload := io.Pipe()
		reply := client.open(t, newRequest(t, http.MethodPost, h.url(), body))
		for _, word := range []string{"one", "two"} {
			_, _ = io.WriteString(upload, word)
			expectText(t, reply, word)
		}
		upload.Close()
		if rest, err := io.ReadAll(reply); err != nil || len(rest) > 0 {
			t.Errorf("the end: %q, %v", rest, err)
		}
	})
}

func TestLargeBodiesPassIntact(t *testing.T) {
	eachVersion(t, func(client testClient) {
		t := client.t
		h := startHop(t, startApp(t, echo))
		const size = 8 << 20
		sent, got := sha256.New(), sha256.New()
		request := newRequest(t, http.MethodPut, h.url(), io.TeeReader(io.LimitReader(rand.NewChaCha8([32]byte{}), size), sent))
		request.ContentLength = size
		if n, err := io.Copy(got, client.open(t, request)); err != nil || n != size || !bytes.Equal(sent.Sum(nil), got.Sum(nil)) {
			t.Errorf("%d of %d bytes came back, or they differ: %v", n, size, err)
		}
	})
}

func TestBodyIsKeptForReplayOnlyUpToALimit(t *testing.T) {
	for size, replayable := range map[int]bool{replayBytes: true, replayBytes + 1: false} {
		text := strings.Repeat("x", size)
		body := newRequestBody(newRequest(t, http.MethodPut, "/", strings.NewReader(text)))
		_, _ = io.Copy(io.Discard, body.reader())
		if got := body.rewind(); got != replayable || len(body.kept) > replayBytes {
			t.Fatalf("a body of %d bytes: replayable is %v, with %d kept", size, got, len(body.kept))
		}
		if replayable {
			expectText(t, body.reader(), text)
		}
	}
}

func TestEarlyRefusalOfALargeUploadReachesTheClient(t *testing.T) {
	h := startHop(t, startApp(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusRequestEntityTooLarge) }))
	conn := dialRaw(t, h.address)
	go conn.send("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 99999999\r\n\r\n" + strings.Repeat("x", 4<<20))
	if got := conn.answer(t); got.status != http.StatusRequestEntityTooLarge {
		t.Errorf("got %+v", got)
	}
}

// shortTimeout is one that a loaded machine still beats, and that a test can afford to outlast.
const shortTimeout = 1500 * time.Millisecond

func TestStreamsOutliveTheRequestTimeout(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"text/event-stream; charset=utf-8", "application/grpc"} {
		t.Run(kind[:4], func(t *testing.T) {
			t.Parallel()
			const timeout = grpcStreamAfter + shortTimeout
			limits := testLimits
			limits.HeaderTimeout = shortTimeout
			h := startLimitedHop(t, startApp(t, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Content-Type", kind)
				say(w, "first")
				time.Sleep(timeout + 200*time.Millisecond)
				say(w, "last")
			}), limits, timeout)
			request := newRequest(t, http.MethodPost, h.url(), nil)
			request.Header.Set("Content-Type", kind)
			expectText(t, newClient(t, 2).open(t, request), "firstlast")
			if result := receive(t, h.results); !result.Stream || result.Failure != "" {
				t.Errorf("got %+v, want a whole stream", result)
			}
		})
	}
}

func TestWebSocketEchoesPastTheRequestTimeout(t *testing.T) {
	t.Parallel()
	h := startLimitedHop(t, startApp(t, func(w http.ResponseWriter, r *http.Request) {
		if socket, err := websocket.Accept(w, r, nil); err == nil {
			conn := websocket.NetConn(context.Background(), socket, websocket.MessageText)
			_, _ = io.Copy(conn, conn)
			conn.Close()
		}
	}), testLimits, shortTimeout)
	socket, _, err := websocket.Dial(t.Context(), h.url(), nil) //nolint:bodyclose // The socket owns it.
	if err != nil {
		t.Fatal(err)
	}
	conn := websocket.NetConn(t.Context(), socket, websocket.MessageText)
	for _, pause := range []time.Duration{0, shortTimeout + 200*time.Millisecond} {
		time.Sleep(pause)
		_, _ = io.WriteString(conn, "hello")
		expectText(t, conn, "hello")
	}
	conn.Close()
	if result := receive(t, h.results); !result.Stream || result.Status != http.StatusSwitchingProtocols {
		t.Errorf("got %+v", result)
	}
}

func TestClientThatLeavesCancelsTheRequest(t *testing.T) {
	for name, start := range map[string]string{"before the reply": "", "in mid-reply": "some"} {
		t.Run(name, func(t *testing.T) {
			eachVersion(t, func(client testClient) {
				t := client.t
				ctx, leave := context.WithCancel(t.Context())
				defer leave()
				cancelled := make(chan struct{})
				h := startLimitedHop(t, startApp(t, func(w http.ResponseWriter, r *http.Request) {
					if start == "" {
						leave()
					} else {
						say(w, start)
					}
					<-r.Context().Done()
					close(cancelled)
				}), testLimits, time.Hour)
				if reply, err := client.RoundTrip(newRequest(t, http.MethodGet, h.url(), nil).WithContext(ctx)); err == nil {
					expectText(t, reply.Body, start)
					leave()
					reply.Body.Close()
				}
				receive(t, cancelled)
				if result := receive(t, h.results); result.Failure != ClientLeft {
					t.Errorf("got %+v", result)
				}
			})
		})
	}
}

func TestConnectionServesOnAfterASlowReply(t *testing.T) {
	h := startHop(t, startApp(t, func(w http.ResponseWriter, _ *http.Request) {
		time.Sleep(2 * departureDelay)
		say(w, "ok")
	}))
	conn := dialRaw(t, h.address)
	for range 2 {
		conn.send("GET / HTTP/1.1\r\nHost: a\r\n\r\n")
		if got := conn.answer(t); got.body != "ok" {
			t.Errorf("got %+v", got)
		}
	}
}

func TestBrokenReplyIsNotTakenForWhole(t *testing.T) {
	eachVersion(t, func(client testClient) {
		t := client.t
		h := startHop(t, startApp(t, func(w http.ResponseWriter, _ *http.Request) {
			say(w, "half")
			panic(http.ErrAbortHandler)
		}))
		reply, err := client.RoundTrip(newRequest(t, http.MethodGet, h.url(), nil))
		if err == nil {
			defer reply.Body.Close()
			_, err = io.ReadAll(reply.Body)
		}
		if result := receive(t, h.results); err == nil || result.Failure != Broken {
			t.Errorf("the client saw %v, and the result is %+v", err, result)
		}
	})
}
