package proxy

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/budget"
)

// farmTimeout is the request timeout of a farm on virtual time.
const farmTimeout = 20 * time.Second

var farmLimits = Limits{HeaderBytes: 64 << 10, HeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, WriteTimeout: 30 * time.Second}

// route is the versions of HTTP that a client speaks, and that its app speaks at most.
type route struct{ client, app int }

var (
	http1Route  = route{1, 1}
	http2Route  = route{2, 2}
	routesNamed = map[string]route{"HTTP1": http1Route, "HTTP2": http2Route, "HTTP2 to HTTP1": {2, 1}}
)

// farm is a client, a dispatcher, a sidecar and an app, in memory and on virtual time.
type farm struct {
	testClient
	route                    route
	dispatcher, sidecar, app *memListener
	toSidecar, toApp         *Upstream
	front                    *Server
	atDispatcher, atSidecar  func(*Exchange) Failure // each stands for a queue, if set
	results                  chan Result
	retries                  atomic.Int64
}

// tuning changes the limits of a farm's two hops.
type tuning func(dispatcher, sidecar *Limits)

func eachRoute(t *testing.T, test func(*testing.T, *farm), tunings ...tuning) {
	t.Helper()
	for name, r := range routesNamed {
		t.Run(name, func(t *testing.T) { onRoute(t, r, test, tunings...) })
	}
}

func onRoute(t *testing.T, r route, test func(*testing.T, *farm), tunings ...tuning) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, startFarm(t, r, tunings)) })
}

// startFarm checks at the end that both hops have given back all that they took of their budgets.
func startFarm(t *testing.T, r route, tunings []tuning) *farm {
	t.Helper()
	limits, sidecarLimits := farmLimits, farmLimits
	sidecarLimits.Sidecar, sidecarLimits.WriteTimeout = true, 10*time.Minute
	limits.Budget, sidecarLimits.Budget = budget.Unlimited(), budget.Unlimited()
	for _, tune := range tunings {
		tune(&limits, &sidecarLimits)
	}
	t.Cleanup(func() {
		if left := limits.Budget.Used().Plus(sidecarLimits.Budget.Used()); left != (budget.Cost{}) {
			t.Errorf("the budgets were not given back %+v", left)
		}
	})
	t.Cleanup(func() { time.Sleep(24 * time.Hour) }) // time stops with the test, and apps may still be asleep
	f := &farm{
		testClient: newClient(t, r.client), route: r, results: make(chan Result, 10000),
		dispatcher: newMemListener(), sidecar: newMemListener(), app: newMemListener(), toSidecar: NewSidecar("sidecar:80"),
	}
	toApp := NewApp("app:80")
	f.DialContext, f.toSidecar.dialer, toApp.dialer = f.dispatcher.DialContext, f.sidecar, f.app
	servers := []*Server{
		Serve(f.dispatcher, limits, f.dispatch),
		Serve(f.sidecar, sidecarLimits, func(x *Exchange) {
			if result := forwardAfter(f.atSidecar, x, toApp); result.Status == 0 {
				x.HandBack(result)
			}
		}),
	}
	f.front, f.toApp = servers[0], toApp
	t.Cleanup(func() {
		for _, server := range servers {
			server.Shutdown(t.Context()) // which has ended
		}
		f.toSidecar.Close()
		toApp.Close()
		f.app.Close()
	})
	return f
}

// dispatch repeats a broken request for as long as it is allowed to.
func (f *farm) dispatch(x *Exchange) {
	result := forwardAfter(f.atDispatcher, x, f.toSidecar)
	for result.Status == 0 && result.Failure == Broken && x.CanRetry(result.Failure) {
		f.retries.Add(1)
		result = f.toSidecar.Forward(x, Attempt{Timeout: farmTimeout})
	}
	if result.Status == 0 {
		x.Refuse(result.Failure)
	}
	f.results <- result
}

func forwardAfter(queue func(*Exchange) Failure, x *Exchange, to *Upstream) Result {
	if queue != nil {
		if failure := queue(x); failure != "" {
			return Result{Failure: failure}
		}
	}
	if to.sidecar {
		return to.Forward(x, Attempt{Timeout: farmTimeout, Mark: "token"})
	}
	return to.Forward(x, Attempt{Timeout: farmTimeout})
}

func queueFor(wait time.Duration) func(*Exchange) Failure {
	return func(x *Exchange) Failure {
		select {
		case <-time.After(wait):
			return ""
		case <-x.Context().Done():
			return ClientLeft
		}
	}
}

// serve runs an app with net/http's defaults.
func (f *farm) serve(handler http.HandlerFunc) {
	server := &http.Server{Protocols: new(http.Protocols), Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != "PRI" { // the probe, which an HTTP/1.1 server takes for a request
			handler(w, r)
		}
	})}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(f.route.app == 2)
	go server.Serve(f.app) //nolint:errcheck // It ends with the test.
	f.t.Cleanup(func() { server.Close() })
}

// serveRaw runs an HTTP/1.1 app. The script gets each request with its body unread, and says whether to keep the connection.
func (f *farm) serveRaw(script func(*rawConn, *http.Request) bool) {
	go func() {
		for {
			conn, err := f.app.Accept()
			if err != nil {
				return
			}
			go func() {
				defer conn.Close()
				app := &rawConn{Conn: conn, in: bufio.NewReader(conn)}
				for {
					if request, err := http.ReadRequest(app.in); err != nil || request.Method == "PRI" || !script(app, request) {
						return
					}
				}
			}()
		}
	}()
}

func (f *farm) connect() *rawConn {
	conn, _ := f.dispatcher.DialContext(context.Background(), "", "")
	f.t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(24 * time.Hour))
	return &rawConn{Conn: conn, in: bufio.NewReader(conn)}
}

func (f *farm) request(method, path string, body io.Reader) *http.Request {
	ctx, cancel := context.WithTimeout(f.t.Context(), 24*time.Hour)
	f.t.Cleanup(cancel)
	request, _ := http.NewRequestWithContext(ctx, method, "http://shop"+path, body)
	return request
}

func (f *farm) call(method, path string, body io.Reader) answer {
	f.t.Helper()
	return f.do(f.t, f.request(method, path, body))
}

// timed also gives the time that the answer took.
func (f *farm) timed(request *http.Request) (answer, time.Duration) {
	f.t.Helper()
	began := time.Now()
	return f.do(f.t, request), time.Since(began)
}

// status may be called from any goroutine. It is zero after an error.
func (f *farm) status(request *http.Request) int {
	reply, err := f.RoundTrip(request)
	if err != nil {
		return 0
	}
	defer reply.Body.Close()
	if _, err := io.Copy(io.Discard, reply.Body); err != nil {
		return 0
	}
	return reply.StatusCode
}

// trickle yields pieces of a body, each after a pause.
type trickle struct {
	pieces, size int
	pause        time.Duration
	left         int // of the current piece
}

func (r *trickle) Read(p []byte) (int, error) {
	if r.left == 0 {
		if r.pieces == 0 {
			return 0, io.EOF
		}
		time.Sleep(r.pause)
		r.pieces, r.left = r.pieces-1, r.size
	}
	n := min(len(p), r.left)
	r.left -= n
	return copy(p, strings.Repeat("x", n)), nil
}

// sip reads a piece at a time with pauses between, and returns how much there was.
func sip(from io.Reader, size int64, pause time.Duration) (total int64) {
	for {
		n, err := io.CopyN(io.Discard, from, size)
		if total += n; err != nil {
			return total
		}
		time.Sleep(pause)
	}
}

func count(body io.Reader) int64 {
	n, _ := io.Copy(io.Discard, body)
	return n
}
