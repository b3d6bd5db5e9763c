package frontend_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/frontend"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/sidecar"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

func TestMain(m *testing.M) {
	slog.SetDefault(slog.New(slog.DiscardHandler))
	goleak.VerifyTestMain(m)
}

// patience bounds waits that a working farm ends at once.
const patience = 20 * time.Second

// farm is frontends, sidecars and apps in one process, joined by real sockets.
type farm struct {
	t        *testing.T
	key      control.KeyFile
	settings contract.Settings
	client   *http.Client
	pods     []*pod
	fronts   []*front
	// release ends, for each value sent, one request for /hold. Closing it ends all.
	release chan struct{}
}

type pod struct {
	*sidecar.Sidecar
	endpoint frontend.Endpoint
	app      *http.Server
	appPort  net.Listener
	handler  atomic.Pointer[http.HandlerFunc]
	seen     atomic.Int32
	holding  atomic.Int32
}

type front struct {
	*frontend.Frontend
	url string
}

func routing(name policy.Name) contract.Settings {
	return contract.Settings{Routing: policy.Config{Name: name}}
}

// newFarm returns once every control stream is open.
func newFarm(t *testing.T, settings contract.Settings, fronts, pods int) *farm {
	t.Helper()
	t.Parallel()
	f := &farm{t: t, key: writeKey(t, "the key of this farm"), settings: settings, release: make(chan struct{})}
	f.client = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 100}, Timeout: patience}
	for range pods {
		f.addPod()
	}
	for range fronts {
		f.addFront(frontend.Config{Key: f.key}, f.endpoints())
	}
	t.Cleanup(f.client.CloseIdleConnections)
	f.awaitStreams()
	return f
}

func writeKey(t *testing.T, key string) control.KeyFile {
	t.Helper()
	path := filepath.Join(t.TempDir(), "key")
	if err := os.WriteFile(path, []byte(key), 0o600); err != nil {
		t.Fatal(err)
	}
	return control.KeyFile(path)
}

// listen keeps a connection on the port until the test ends. Without one, the kernel could give
// a closed listener's port to another test, which would then answer in its place.
func (f *farm) listen() net.Listener {
	listener := closeAtEnd[net.Listener](f.t)(net.Listen("tcp", "127.0.0.1:0"))
	closeAtEnd[net.Conn](f.t)(net.Dial("tcp", listener.Addr().String()))
	closeAtEnd[net.Conn](f.t)(listener.Accept())
	return listener
}

// closeAtEnd takes the results of opening a socket.
func closeAtEnd[Socket io.Closer](t *testing.T) func(Socket, error) Socket {
	t.Helper()
	return func(socket Socket, err error) Socket {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { socket.Close() })
		return socket
	}
}

// addPod starts an app that answers with its pod's name and the request's body.
func (f *farm) addPod() *pod {
	app, traffic, controlPort := f.listen(), f.listen(), f.listen()
	p := &pod{appPort: app, endpoint: frontend.Endpoint{
		Name: fmt.Sprint("pod", len(f.pods)), Traffic: traffic.Addr().String(), Control: controlPort.Addr().String(), Ready: true,
	}}
	p.app = &http.Server{Addr: app.Addr().String(), Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.seen.Add(1)
		if handler := p.handler.Load(); handler != nil {
			(*handler)(w, r)
			return
		}
		body, _ := io.ReadAll(r.Body)
		if r.URL.Path == "/hold" {
			p.holding.Add(1)
			defer p.holding.Add(-1)
			select {
			case <-f.release:
			case <-r.Context().Done():
			}
		}
		work, _ := time.ParseDuration(r.URL.Query().Get("work"))
		time.Sleep(work)
		_, _ = io.WriteString(w, p.endpoint.Name+string(body))
	})}
	go p.app.Serve(app) //nolint:errcheck // It ends with the test.
	p.Sidecar = sidecar.Start(sidecar.Config{App: p.app.Addr, Key: f.key, Revision: p.endpoint.Name, Traffic: traffic, Control: controlPort})
	f.t.Cleanup(func() {
		p.stopApp()
		p.Shutdown()
	})
	f.pods = append(f.pods, p)
	return p
}

// stopApp closes the port itself, since a server that has not begun to serve doesn't know of it.
func (p *pod) stopApp() {
	p.app.Close()
	p.appPort.Close()
}

func (p *pod) handle(handler http.HandlerFunc) { p.handler.Store(&handler) }

func (f *farm) endpoints() (all []frontend.Endpoint) {
	for _, p := range f.pods {
		all = append(all, p.endpoint)
	}
	return all
}

func (f *farm) addFront(config frontend.Config, endpoints []frontend.Endpoint) *front {
	listener := f.listen()
	d := &front{Frontend: frontend.New(config), url: "http://" + listener.Addr().String()}
	d.Configure(control.Settings{Settings: f.settings})
	d.SetEndpoints(endpoints)
	server := proxy.Serve(listener, proxy.Limits{HeaderBytes: 4096, HeaderTimeout: patience, IdleTimeout: patience, WriteTimeout: patience}, d.Serve)
	f.t.Cleanup(func() {
		ended, cancel := context.WithCancel(context.Background())
		cancel()
		server.Shutdown(ended)
		d.Close()
	})
	f.fronts = append(f.fronts, d)
	return d
}

func (f *farm) awaitStreams() {
	f.t.Helper()
	for _, p := range f.pods {
		f.await("control streams at a sidecar", len(f.fronts), func() int { return p.Counts().ControlStreams })
		if len(f.fronts) > 0 {
			f.awaitPolicy(p, f.settings.WithDefaults().Routing.Name)
		}
	}
	for _, d := range f.fronts {
		f.await("control streams at a frontend", len(f.pods), func() int { return d.Counts().ControlStreams })
	}
}

func (f *farm) awaitPolicy(p *pod, name policy.Name) {
	f.t.Helper()
	f.until("the sidecar has the policy "+string(name), func() bool { return p.Counts().Policy == name })
}

func (f *farm) until(what string, holds func() bool) {
	f.t.Helper()
	if !comesTrue(holds) {
		f.t.Fatal("it never came true that", what)
	}
}

func comesTrue(holds func() bool) bool {
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

func (f *farm) await(what string, want int, count func() int) {
	f.t.Helper()
	if !comesTrue(func() bool { return count() == want }) {
		f.t.Fatalf("there are %d %s, want %d", count(), what, want)
	}
}

func (f *farm) sum(count func(frontend.Counts) int) func() int {
	return func() (total int) {
		for _, d := range f.fronts {
			total += count(d.Counts())
		}
		return total
	}
}

func (f *farm) awaitListings(want int) {
	f.t.Helper()
	f.await("listings", want, f.sum(func(c frontend.Counts) int { return c.Listings }))
}

func (f *farm) awaitHeld(want int) {
	f.t.Helper()
	f.await("requests held", want, f.sum(func(c frontend.Counts) int { return c.Held }))
}

func (f *farm) awaitHolding(want int) {
	f.t.Helper()
	f.await("requests in the apps", want, func() (total int) {
		for _, p := range f.pods {
			total += int(p.holding.Load())
		}
		return total
	})
}

func (f *farm) awaitRest() {
	f.t.Helper()
	f.await("counts left at the frontends", 0, f.sum(func(c frontend.Counts) int { return c.InFlight + c.Held + c.Streams }))
	for _, p := range f.pods {
		f.await("counts left at a sidecar", 0, func() int { c := p.Counts(); return c.InApp + c.Queued + c.Streams })
	}
}

type answer struct {
	status int
	body   string
}

// send reports a failure to connect as status 0. The header is names and values in turn.
func (f *farm) send(method, url, body string, header ...string) answer {
	request, _ := http.NewRequestWithContext(f.t.Context(), method, url, strings.NewReader(body))
	for i := 0; i < len(header); i += 2 {
		request.Header.Set(header[i], header[i+1])
	}
	reply, err := f.client.Do(request)
	if err != nil {
		return answer{body: err.Error()}
	}
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	if err != nil {
		return answer{body: err.Error()}
	}
	return answer{reply.StatusCode, string(text)}
}

func (f *farm) post(url string) answer { return f.send(http.MethodPost, url, "") }

func (f *farm) postLater(url string) <-chan answer {
	result := make(chan answer, 1)
	go func() { result <- f.post(url) }()
	return result
}

func (f *farm) expect(got answer, status int) {
	f.t.Helper()
	if got.status != status {
		f.t.Errorf("got %+v, want status %d", got, status)
	}
}

// load posts from several clients to every frontend, and fails the test if any request is lost.
// progress returns when more have been answered.
func (f *farm) load() (progress, stop func()) {
	var clients sync.WaitGroup
	var answered atomic.Int32
	ctx, cancel := context.WithCancel(context.Background())
	for i := range 6 {
		url := f.fronts[i%len(f.fronts)].url + fmt.Sprintf("/%d?work=%dms", i, 1+i)
		clients.Go(func() {
			for ctx.Err() == nil {
				f.expect(f.send(http.MethodPost, url, "order"), http.StatusOK)
				answered.Add(1)
			}
		})
	}
	stop = func() {
		cancel()
		clients.Wait()
	}
	f.t.Cleanup(stop)
	return func() {
		goal := answered.Load() + 30
		f.until("the load makes progress", func() bool { return answered.Load() >= goal })
	}, stop
}
