package proxy

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"
)

const acceptedReply = "HTTP/1.1 202 Accepted\r\nContent-Length: 2\r\n\r\nok"

func uploadHead(size int, fields string) string {
	return fmt.Sprintf("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n%s\r\n", size, fields)
}

func TestAppThatAcceptsFirstGetsTheWholeBody(t *testing.T) {
	replies := map[string]string{
		"sized":   acceptedReply,
		"empty":   "HTTP/1.1 204 No Content\r\n\r\n",
		"chunked": "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n",
		"closing": "HTTP/1.1 202 Accepted\r\nConnection: close\r\nContent-Length: 0\r\n\r\n",
	}
	for name, reply := range replies {
		for slow, c := range map[string]struct{ client, app time.Duration }{"client": {client: 4 * time.Second}, "app": {app: time.Second}} {
			t.Run(name+" reply, slow "+slow, func(t *testing.T) {
				const pieces, piece = 30, 50_000
				test := func(t *testing.T, f *farm) {
					t.Helper()
					received := make(chan int64, 1)
					f.serveRaw(func(app *rawConn, r *http.Request) bool {
						app.send(reply)
						received <- sip(r.Body, piece, c.app)
						return false
					})
					body := &trickle{pieces: pieces, size: piece, pause: c.client}
					if f.route.client == 1 {
						conn := f.connect()
						conn.send(uploadHead(pieces*piece, ""))
						_, _ = io.Copy(conn, body)
						conn.answer(t)
						conn.Close()
					} else if reply, err := f.RoundTrip(f.request(http.MethodPost, "/", body)); err == nil {
						defer reply.Body.Close()
					}
					if got, result := <-received, <-f.results; got != pieces*piece || result.Failure != "" || result.Status/100 != 2 {
						t.Errorf("the app got %d of %d bytes, and the result is %+v", got, pieces*piece, result)
					}
				}
				onRoute(t, http1Route, test)
				onRoute(t, route{2, 1}, test)
			})
		}
	}
}

func TestEarlyReplyArrivesAtOnceAndKeepsTheConnection(t *testing.T) {
	for name, reads := range map[string]bool{"the app reads on": true, "the app hangs up": false} {
		t.Run(name, func(t *testing.T) {
			onRoute(t, http1Route, func(t *testing.T, f *farm) {
				t.Helper()
				f.serveRaw(func(app *rawConn, r *http.Request) bool {
					app.send(acceptedReply)
					return reads && count(r.Body) >= 0
				})
				conn := f.connect()
				for range 2 {
					began := time.Now()
					conn.send(uploadHead(2_000_000, ""))
					if got := conn.answer(t); got.status != http.StatusAccepted || got.closes || time.Since(began) > 0 {
						t.Fatalf("got %+v after %v", got, time.Since(began))
					}
					if _, err := io.Copy(conn, &trickle{pieces: 10, size: 200_000, pause: almost}); err != nil {
						t.Fatal(err)
					}
				}
			})
		})
	}
}

func TestEarlyReplyDelaysNoOtherClient(t *testing.T) {
	onRoute(t, http1Route, func(t *testing.T, f *farm) {
		t.Helper()
		f.serveRaw(func(app *rawConn, r *http.Request) bool {
			app.send(acceptedReply)
			if r.Method == http.MethodPost {
				time.Sleep(almost)
			}
			return count(r.Body) >= 0
		})
		conn := f.connect()
		conn.send(uploadHead(1, ""))
		conn.answer(t)
		conn.send("x")
		<-f.results
		if got, took := f.timed(f.request(http.MethodGet, "/", nil)); got.status != http.StatusAccepted || took > 0 {
			t.Errorf("got %+v after %v", got, took)
		}
	})
}

func TestClientThatSendsAllBeforeItReadsGetsAnEarlyRefusal(t *testing.T) {
	for name, c := range map[string]struct {
		fields string
		want   int
	}{
		"by the app":        {"", http.StatusRequestEntityTooLarge},
		"by the dispatcher": {"Host: b\r\n", http.StatusBadRequest},
	} {
		t.Run(name, func(t *testing.T) {
			onRoute(t, http1Route, func(t *testing.T, f *farm) {
				t.Helper()
				f.serveRaw(func(app *rawConn, _ *http.Request) bool {
					app.send("HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n")
					time.Sleep(time.Hour)
					return false
				})
				conn := f.connect()
				conn.send(uploadHead(3_000_000, c.fields))
				if _, err := io.Copy(conn, &trickle{pieces: 30, size: 100_000, pause: 4 * time.Second}); err != nil {
					t.Fatal(err)
				}
				if got := conn.answer(t); got.status != c.want || !got.closes {
					t.Errorf("got %+v, want %d and a close", got, c.want)
				}
				time.Sleep(lingerTime + time.Millisecond)
				if _, err := io.WriteString(conn, "x"); err == nil {
					t.Error("the connection lingers on after a pause")
				}
			})
		})
	}
}

func TestAcceptingABodyThatWasNeverAskedForAnnouncesAClose(t *testing.T) {
	onRoute(t, http1Route, func(t *testing.T, f *farm) {
		t.Helper()
		f.serveRaw(func(app *rawConn, r *http.Request) bool {
			app.send(acceptedReply)
			return count(r.Body) > 0
		})
		conn := f.connect()
		conn.send(uploadHead(5, "Expect: 100-continue\r\n"))
		if got := conn.answer(t); got.status != http.StatusAccepted || !got.closes {
			t.Errorf("got %+v, want a close: the client may send the body or the next request", got)
		}
	})
}

func TestHTTP2ClientThatStopsAtAnEarlyReplySeesItsEnd(t *testing.T) {
	for name, c := range map[string]struct {
		route route
		kind  string
		after time.Duration
	}{
		"gRPC":          {http2Route, "application/grpc", 0},
		"an HTTP/2 app": {http2Route, "", 0},
		"an HTTP/1 app": {route{2, 1}, "", lingerTime},
	} {
		t.Run(name, func(t *testing.T) {
			onRoute(t, c.route, func(t *testing.T, f *farm) {
				t.Helper()
				if c.route.app == 2 {
					f.serve(slowOK)
				} else {
					f.serveRaw(func(app *rawConn, r *http.Request) bool { app.send(acceptedReply); return count(r.Body) > 1 })
				}
				body, upload := io.Pipe()
				defer upload.Close()
				request := f.request(http.MethodPost, "/", body)
				request.Header.Set("Content-Type", c.kind)
				if got, took := f.timed(request); got.body != "ok" || took != c.after {
					t.Errorf("got %+v after %v, want it after %v", got, took, c.after)
				}
			})
		})
	}
}

func TestRequestBehindAnAnnouncedCloseDoesNotResetTheReply(t *testing.T) {
	onRoute(t, http1Route, func(t *testing.T, f *farm) {
		t.Helper()
		f.serve(slowOK)
		conn := f.connect()
		time.Sleep(time.Second)
		f.front.Retire()
		conn.send("GET / HTTP/1.1\r\nHost: a\r\n\r\n")
		time.Sleep(time.Second)
		if _, err := io.WriteString(conn, uploadHead(1<<20, "")+strings.Repeat("x", 1<<20)); err != nil {
			t.Fatal(err)
		}
		if got := conn.answer(t); got.body != "ok" || !got.closes {
			t.Errorf("got %+v", got)
		}
	})
}
