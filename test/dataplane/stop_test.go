package dataplane_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

func openStream(t *testing.T, method, address string, body io.Reader) io.Reader {
	t.Helper()
	request, _ := http.NewRequestWithContext(t.Context(), method, "http://"+address, body)
	reply, err := http.DefaultClient.Do(request)
	if err != nil || reply.StatusCode != http.StatusOK {
		t.Fatal(reply, err)
	}
	t.Cleanup(func() { reply.Body.Close() })
	return reply.Body
}

func TestStopOutlastsTheRequestTimeoutForWorkButNotForSubscriptions(t *testing.T) {
	t.Parallel()
	for _, role := range []string{"dispatcher", "sidecar"} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			finish := make(chan struct{})
			app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				_, _ = io.Copy(io.Discard, r.Body)
				w.Header().Set("Content-Type", "text/event-stream")
				_ = http.NewResponseController(w).Flush()
				select {
				case <-finish:
					fmt.Fprint(w, "the last token")
				case <-r.Context().Done():
				}
			}))
			t.Cleanup(app.Close)
			sidecar := launch.Started(t)(lab.Sidecar(addressOf(app), "--grace-period", "300s"))
			d := launch.Started(t)(lab.Dispatcher("--sidecars", sidecar.Endpoint(), "--request-timeout", "3s", "--grace-period", "300s"))
			awaitMetric(t, sidecar, "sidecar_control_streams", 1)
			watch := openStream(t, http.MethodGet, d.Address(), nil)
			work := openStream(t, http.MethodPost, d.Address(), strings.NewReader("a prompt"))
			stopped := make(chan error)
			go func() { stopped <- map[string]*launch.Process{"dispatcher": d, "sidecar": sidecar}[role].Stop() }()
			if _, err := io.ReadAll(watch); err == nil {
				t.Error("the subscription ended as if it were whole")
			}
			close(finish)
			if text, err := io.ReadAll(work); string(text) != "the last token" || err != nil {
				t.Errorf("the work got %q, %v", text, err)
			}
			if err := <-stopped; err != nil {
				t.Error(err)
			}
		})
	}
}

func TestHeldRequestGetsAReplyBeforeTheGracePeriodEnds(t *testing.T) {
	t.Parallel()
	d := launch.Started(t)(lab.Dispatcher("--servers", launch.FreeAddress(), "--queue-timeout", "1m", "--grace-period", "3s", "--admin-listen", launch.AnyPort))
	reply := make(chan string)
	go func() { reply <- call(http.MethodPost, d.Address()) }()
	awaitMetric(t, d, "dispatcher_requests_held", 1)
	if err, got := d.Stop(), <-reply; err != nil || !strings.HasPrefix(got, "503 the dispatcher is stopping") {
		t.Errorf("it ended with %v, and the request got %s", err, got)
	}
}

func TestAppOnLoopbackSeesThePodsAddress(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has a second loopback address to stand for the pod's")
	}
	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host, _, _ := net.SplitHostPort(r.RemoteAddr)
		fmt.Fprint(w, host)
	}))
	defer app.Close()
	sidecar := launch.Started(t)(lab.Sidecar(addressOf(app), "--pod-ip", "127.0.0.9"))
	awaitAdmin(t, sidecar, "/readyz", "200")
	if got := call(http.MethodGet, sidecar.Address()); got != "200 127.0.0.9" {
		t.Error(got)
	}
}
