package proxy

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// sendsAsMuchAsThePath answers /123 with so many bytes.
func sendsAsMuchAsThePath(w http.ResponseWriter, r *http.Request) {
	size, _ := strconv.Atoi(r.URL.Path[1:])
	w.Header().Set("Content-Length", strconv.Itoa(size))
	_, _ = w.Write(make([]byte, size))
}

func (f *farm) stopLater(limit time.Duration) <-chan struct{} {
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		ctx, cancel := context.WithTimeout(context.Background(), limit)
		defer cancel()
		f.front.Shutdown(ctx)
	}()
	return stopped
}

// RFC 9113, section 6.8.
func TestRequestsThatCrossAGoAwayAreServed(t *testing.T) {
	for name, cause := range map[string]func(*farm, *rawClient2){
		"age":      func(_ *farm, c *rawClient2) { time.Sleep(time.Minute); c.get("/2") },
		"idleness": func(*farm, *rawClient2) { time.Sleep(farmLimits.IdleTimeout) },
		"a stop":   func(f *farm, _ *rawClient2) { f.stopLater(time.Hour) },
	} {
		t.Run(name, func(t *testing.T) {
			onRoute(t, http2Route, func(t *testing.T, f *farm) {
				t.Helper()
				f.serve(sendsAsMuchAsThePath)
				c := newRawClient2(t, f.connect(), 1<<20, 1<<20)
				c.get("/2")
				c.expectWhole(2)
				cause(f, c)
				time.Sleep(3 * time.Second) // the GOAWAY is on its way
				c.get("/2")
				c.expectWhole(2)
				last, _ := c.begin("GET", "/2") // it had begun this one when it answered the PING
				c.expectWhole(2)
				if err := c.until(never); !errors.Is(err, io.EOF) || !slices.Equal(c.goAways, []uint32{maxStreamID, last}) {
					t.Errorf("the connection ended with %v, after GOAWAYs for the streams up to %v", err, c.goAways)
				}
			}, func(dispatcher, _ *Limits) { dispatcher.ConnectionAge = time.Minute })
		})
	}
}

func TestClientThatNeverReadsItsIdleConnectionDelaysAStopOnlyBriefly(t *testing.T) {
	onRoute(t, http2Route, func(t *testing.T, f *farm) {
		t.Helper()
		newRawClient2(t, f.connect(), 1<<20, 1<<20)
		synctest.Wait()
		began := time.Now()
		if <-f.stopLater(time.Hour); time.Since(began) > 15*time.Second {
			t.Errorf("the stop took %v", time.Since(began))
		}
	})
}

// slowReader takes some bytes a second.
type slowReader struct {
	net.Conn
	rate int
}

func (r slowReader) Read(p []byte) (int, error) {
	n, err := r.Conn.Read(p[:min(len(p), r.rate/10)])
	time.Sleep(time.Duration(n) * time.Second / time.Duration(r.rate))
	return n, err
}

// The kernel's part cannot be had on virtual time: it resets a closed connection that is sent to, and drops what it held.
func TestSlowClientGetsTheTailOfItsLastReply(t *testing.T) {
	const size, rate = 100_000, 40_000
	connect := func(t *testing.T) (net.Conn, func()) {
		t.Helper()
		t.Parallel()
		h := startHop(t, startApp(t, sendsAsMuchAsThePath))
		conn := dialRaw(t, h.address)
		_ = conn.Conn.(*net.TCPConn).SetReadBuffer(8 << 10)
		return slowReader{conn.Conn, rate}, func() {
			receive(t, h.results)
			h.Shutdown(t.Context())
			h.each(func(*client1) { t.Error("a connection outlived the stop") })
		}
	}
	t.Run("HTTP2", func(t *testing.T) {
		conn, stop := connect(t)
		c := newRawClient2(t, conn, 1<<20, 1<<20)
		c.onData = func(_ uint32, size int) {
			if err := c.WriteWindowUpdate(0, uint32(size)); err != nil {
				t.Error(err)
			}
		}
		c.get("/" + strconv.Itoa(size))
		// The client's own GOAWAY has net/http close one second after the last write.
		_ = c.WriteGoAway(0, 0, nil)
		go func() {
			defer conn.Close()
			if err := c.until(c.allEnded); err != nil || c.replies[1].size != size {
				t.Errorf("got %+v, %v", c.replies[1], err)
			}
		}()
		stop()
	})
	t.Run("HTTP1", func(t *testing.T) {
		conn, stop := connect(t)
		_, _ = io.WriteString(conn, "GET /"+strconv.Itoa(size)+" HTTP/1.1\r\nHost: a\r\n\r\n")
		read := make(chan int64)
		go func() {
			defer conn.Close()
			n, _ := io.CopyN(io.Discard, conn, size/2)
			_, _ = io.WriteString(conn, "\r\n")
			rest, _ := io.CopyN(io.Discard, conn, size/2)
			read <- n + rest
		}()
		go stop()
		if got := receive(t, read); got != size {
			t.Errorf("got %d bytes", got)
		}
	})
}

func TestRepliesThatShareASlowConnectionAllArrive(t *testing.T) {
	const size = 100_000
	for name, c := range map[string]struct {
		streams, rate int
		window        uint32
	}{
		"a slow link":               {100, 75_000, 15 << 20},
		"every stream, more slowly": {maxStreams, 20_000, 15 << 20},
		"a small shared window":     {100, 75_000, defaultWindowBytes},
	} {
		t.Run(name, func(t *testing.T) {
			for _, r := range []route{http2Route, {2, 1}} {
				onRoute(t, r, func(t *testing.T, f *farm) {
					t.Helper()
					f.serve(sendsAsMuchAsThePath)
					client := newRawClient2(t, slowReader{f.connect(), c.rate}, 6<<20, c.window)
					client.onData = func(_ uint32, size int) { _ = client.WriteWindowUpdate(0, uint32(size)) }
					for range c.streams {
						client.get("/" + strconv.Itoa(size))
					}
					client.expectWhole(size)
				})
			}
		})
	}
}

func TestUnreadStreamIsResetWhileItsNeighbourGoesOn(t *testing.T) {
	for _, size := range []int{1_000, 1_000_000} { // the first has left its handler by then
		onRoute(t, route{2, 1}, func(t *testing.T, f *farm) {
			t.Helper()
			f.serve(func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Path != "/ticks" {
					sendsAsMuchAsThePath(w, r)
					return
				}
				for range 90 {
					say(w, ".")
					time.Sleep(time.Second)
				}
			})
			c := newRawClient2(t, f.connect(), 100, 1<<20)
			unread, ticks, began := c.get("/"+strconv.Itoa(size)), c.get("/ticks"), time.Now()
			err := c.until(func() bool { return unread.reset })
			if took := time.Since(began); err != nil || took < farmLimits.WriteTimeout || took > farmLimits.WriteTimeout*3/2 {
				t.Errorf("the unread stream was reset after %v: %v", took, err)
			}
			if err := c.until(c.allEnded); err != nil || ticks.size != 90 || len(f.results) != 2 {
				t.Errorf("its neighbour got %+v, %v, and %d exchanges have ended", ticks, err, len(f.results))
			}
		})
	}
}

func TestPingsDoNotKeepAConnectionThatTakesNoData(t *testing.T) {
	onRoute(t, http2Route, func(t *testing.T, f *farm) {
		t.Helper()
		f.serve(sendsAsMuchAsThePath)
		conn, began := f.connect(), time.Now()
		c := newRawClient2(t, conn, 1<<20, defaultWindowBytes)
		c.get("/1000000")
		go func() {
			for c.WritePing(false, [8]byte{}) == nil {
				time.Sleep(time.Second)
			}
		}()
		count(conn)
		if took := time.Since(began); took < farmLimits.WriteTimeout || took > farmLimits.WriteTimeout*3/2 {
			t.Errorf("it was closed after %v", took)
		}
	})
}

func TestStopAnswersWhatIsLeftAtItsDeadline(t *testing.T) {
	const grace = 10 * time.Second
	for where, hold := range map[string]func(*farm){
		"held": func(f *farm) { f.atDispatcher = queueFor(time.Hour) },
		"sent": func(f *farm) { f.atSidecar = queueFor(time.Hour) },
	} {
		t.Run(where, func(t *testing.T) {
			eachRoute(t, func(t *testing.T, f *farm) {
				t.Helper()
				hold(f)
				time.AfterFunc(time.Second, func() { f.stopLater(grace) })
				got, took := f.timed(f.request(http.MethodPost, "/", strings.NewReader(strings.Repeat("x", 20_000))))
				if got.status != http.StatusServiceUnavailable || got.header.Get("Retry-After") != "1" || took != time.Second+grace {
					t.Errorf("got %+v after %v", got, took)
				}
			})
		})
	}
}

func TestRefusedCallIsToldWhenToComeBack(t *testing.T) {
	for _, failure := range []Failure{Overloaded, NoServer} {
		onRoute(t, http2Route, func(t *testing.T, f *farm) {
			t.Helper()
			f.atDispatcher = func(*Exchange) Failure { return failure }
			got := f.do(t, f.grpcCall(""))
			if got.status != http.StatusOK || got.header.Get("Grpc-Status") != "14" || got.header.Get("Grpc-Retry-Pushback-Ms") != "1000" {
				t.Errorf("%s: got %+v", failure, got)
			}
		})
	}
}

func TestStopEndsSubscriptionsAtTheTimeoutAndWorkAtTheGracePeriod(t *testing.T) {
	const grace = 300 * time.Second
	for hop, subscriptions := range map[string]func(*farm) func(time.Time){
		"dispatcher": func(f *farm) func(time.Time) { return f.front.EndSubscriptions },
		"sidecar":    func(f *farm) func(time.Time) { return f.toApp.EndSubscriptions },
	} {
		t.Run(hop, func(t *testing.T) {
			eachRoute(t, func(t *testing.T, f *farm) {
				t.Helper()
				f.serve(func(w http.ResponseWriter, _ *http.Request) {
					w.Header().Set("Content-Type", "text/event-stream")
					for range 290 {
						say(w, ".")
						time.Sleep(time.Second)
					}
				})
				watch := f.open(t, f.request(http.MethodGet, "/", nil))
				work := f.open(t, f.request(http.MethodPost, "/", strings.NewReader("a prompt")))
				began, inTime := time.Now(), make(chan bool)
				go func() { inTime <- Grace(grace).Stop(began, farmTimeout).Await(nil, subscriptions(f)) }()
				if _, err := io.ReadAll(watch); err == nil || time.Since(began) != farmTimeout {
					t.Errorf("the subscription ended after %v, with %v", time.Since(began), err)
				}
				if tokens, err := io.ReadAll(work); err != nil || len(tokens) != 290 {
					t.Errorf("the work ended after %d tokens, with %v", len(tokens), err)
				}
				if <-inTime || time.Since(began) != grace-graceMargin {
					t.Errorf("the wait ended after %v", time.Since(began))
				}
			})
		})
	}
}
