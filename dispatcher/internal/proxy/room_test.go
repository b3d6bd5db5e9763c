package proxy

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/budget"
)

const smallBudget = 8 << 20

// another returns a client with connections of its own.
func (f *farm) another() *farm {
	other := &farm{testClient: newClient(f.t, f.route.client)}
	other.DialContext = f.DialContext
	other.HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: 16 << 10}
	return other
}

func TestCrowdIsRefusedWhileRegularsGoOn(t *testing.T) {
	for name, request := range map[string]func(*farm) *http.Request{
		"downloads": func(f *farm) *http.Request { return f.request(http.MethodGet, "/500000", nil) },
		"uploads": func(f *farm) *http.Request {
			return f.request(http.MethodPost, "/0", &trickle{pieces: 1, size: 1 << 20})
		},
		"headers": func(f *farm) *http.Request {
			request := f.request(http.MethodPost, "/0", nil)
			request.Header.Set("Cookie", strings.Repeat("x", 60_000))
			return request
		},
	} {
		for hop, tune := range map[string]tuning{
			"dispatcher": func(l, _ *Limits) { l.Budget = budget.New(smallBudget, 1<<20) },
			"sidecar":    func(_, l *Limits) { l.Budget = budget.New(smallBudget, 1<<20) },
		} {
			t.Run(name+" at the "+hop, func(t *testing.T) {
				eachRoute(t, func(t *testing.T, f *farm) { t.Helper(); withstand(t, f, request) }, tune)
			})
		}
	}
}

func withstand(t *testing.T, f *farm, request func(*farm) *http.Request) {
	t.Helper()
	// If each took as little as 64 KiB, 128 would fill the budget.
	const crowd, most = 160, smallBudget / (64 << 10)
	f.serve(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			time.Sleep(10 * time.Second)
			count(r.Body)
		}
		sendsAsMuchAsThePath(w, r)
	})
	f.call(http.MethodGet, "/1", nil)
	statuses := make(chan int, crowd)
	for range crowd {
		go func(client *farm) {
			defer client.CloseIdleConnections()
			reply, err := client.RoundTrip(request(client))
			if err != nil {
				statuses <- 0 // HTTP/2 refuses a whole connection by GOAWAY
				return
			}
			defer reply.Body.Close()
			if reply.StatusCode == http.StatusOK {
				time.Sleep(10 * time.Second)
			}
			if _, err := io.Copy(io.Discard, reply.Body); err != nil {
				t.Error("a reply that had begun:", err)
			}
			statuses <- reply.StatusCode
		}(f.another())
		time.Sleep(10 * time.Millisecond)
	}
	if got, took := f.timed(f.request(http.MethodGet, "/100000", nil)); len(got.body) != 100_000 || took > 0 {
		t.Errorf("a regular got %d, and %d bytes, after %v", got.status, len(got.body), took)
	}
	seen := map[int]int{}
	for range crowd {
		seen[<-statuses]++
	}
	if served := seen[http.StatusOK]; served < 10 || served > most || served+seen[http.StatusServiceUnavailable]+seen[0] != crowd || f.route.client == 1 && seen[0] > 0 {
		t.Errorf("the crowd got %v", seen)
	}
	time.Sleep(time.Minute)
	if newcomer := f.another(); newcomer.status(request(newcomer)) != http.StatusOK {
		t.Error("a newcomer was not served once the crowd had gone")
	}
}

func TestNewcomerWaitsForAFileUntilAConnectionHasLongBeenIdle(t *testing.T) {
	const files, connections = 32, 20
	onRoute(t, http1Route, func(t *testing.T, f *farm) {
		t.Helper()
		f.serve(sendsAsMuchAsThePath)
		ask := func(conn *rawConn) answer {
			conn.send("GET /1 HTTP/1.1\r\nHost: a\r\n\r\n")
			return conn.answer(t)
		}
		var regulars []*rawConn
		for range connections {
			regulars = append(regulars, f.connect())
			ask(regulars[len(regulars)-1])
		}
		began, newcomer := time.Now(), f.connect()
		time.Sleep(time.Minute + time.Second)
		// Past its age, a connection is kept all the same: its client could not come back.
		if got := ask(regulars[0]); got.status != http.StatusOK || got.closes {
			t.Errorf("a regular got %+v", got)
		}
		if got, took := ask(newcomer), time.Since(began); got.status != http.StatusOK || took < crowdedIdleTime || took > crowdedIdleTime+2*time.Second {
			t.Errorf("the newcomer got %+v after %v", got, took)
		}
	}, func(l, _ *Limits) { l.Budget, l.ConnectionAge = budget.New(1<<30, files), time.Minute })
}

func TestUnfinishedHeadersAreRefusedOnceTheyFillTheBudget(t *testing.T) {
	onRoute(t, http1Route, func(t *testing.T, f *farm) {
		t.Helper()
		const clients = 200
		refusals := make(chan struct{}, clients)
		for range clients {
			conn := f.connect()
			conn.send("GET / HTTP/1.1\r\n" + strings.Repeat("Cookie: "+strings.Repeat("x", 990)+"\r\n", 60))
			go func() {
				if strings.HasPrefix(conn.head(), "HTTP/1.1 503") {
					refusals <- struct{}{}
					conn.Close()
				}
			}()
			synctest.Wait()
		}
		if held := clients - len(refusals); held == 0 || held*60_000 > smallBudget {
			t.Errorf("%d headers of 60 kB are held", held)
		}
	}, func(l, _ *Limits) { l.Budget = budget.New(smallBudget, 1<<20) })
}

func TestUploadGetsItsFullWindowOnlyOnceItIsRead(t *testing.T) {
	onRoute(t, http2Route, func(t *testing.T, f *farm) {
		t.Helper()
		f.serve(tellSize)
		f.atDispatcher = queueFor(time.Second)
		c := newRawClient2(t, f.connect(), 1<<20, 1<<20)
		id, _ := c.begin("POST", "/")
		if _ = c.until(func() bool { return c.window > 0 }); c.window != 65535 {
			t.Errorf("the first window is %d", c.window)
		}
		_ = c.WriteData(id, false, make([]byte, frameBytes))
		if err := c.until(func() bool { return c.window+c.granted[id]-frameBytes == 256<<10 }); err != nil {
			t.Errorf("the stream was granted %d more: %v", c.granted[id], err)
		}
	})
}

func TestClientThatIgnoresItsWindowIsCutOff(t *testing.T) {
	onRoute(t, http2Route, func(t *testing.T, f *farm) {
		t.Helper()
		f.atDispatcher = queueFor(time.Minute)
		c, began := newRawClient2(t, f.connect(), 1<<20, 1<<20), time.Now()
		id, _ := c.begin("POST", "/")
		for range 4 {
			_ = c.WriteData(id, false, make([]byte, frameBytes))
		}
		if err := c.until(never); !errors.Is(err, io.EOF) || time.Since(began) > 0 {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
	})
}
