package dataplane_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

func TestHookDrainsSoThatAnAppMayExitAtOnce(t *testing.T) {
	t.Parallel()
	hooks, socket, app := t.TempDir(), lab.Path("drain.sock"), startApp(t, "a")
	ending := launch.Started(t)(lab.Sidecar(addressOf(app), "--hook-dir", hooks, "--drain-socket", socket))
	other := launch.Started(t)(lab.Sidecar(addressOf(startApp(t, "b"))))
	d := launch.Started(t)(lab.Dispatcher("--sidecars", ending.Endpoint()+","+other.Endpoint(), "--policy", "jsq"))
	awaitAdmin(t, ending, "/readyz", "200")
	progress, stop := load(t, d.Address())
	progress()
	for range 2 {
		if output, code := run(t, filepath.Join(hooks, "drain"), "--socket", socket, "--", "sh", "-c", `echo "$0"; exit 3`, "a b"); output != "a b\n" || code != 3 {
			t.Errorf("the user's hook gave %q and %d", output, code)
		}
		app.CloseClientConnections()
		app.Close()
	}
	awaitAdmin(t, ending, "/readyz", "503 the pod is draining")
	if err := ending.Stop(); err != nil {
		t.Error(err)
	}
	progress()
	if failures := stop(); len(failures) > 0 {
		t.Error(failures)
	}
}

func TestUsersHookRunsWithoutASidecar(t *testing.T) {
	t.Parallel()
	seen := make(chan string, 2)
	handler := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { seen <- fmt.Sprint(r.Host, r.URL, r.Header["X-Why"]) })
	plain, secure := httptest.NewServer(handler), httptest.NewTLSServer(handler)
	defer plain.Close()
	defer secure.Close()
	for _, url := range []string{plain.URL, secure.URL, "https://" + addressOf(plain)} {
		began := time.Now()
		output, code := run(t, lab.Path("drain"), "--socket", lab.Path("none"), "--then-sleep", "100ms",
			"--then-get", url+"/stop?a=1", "--header", "Host: shop", "--header", "X-Why: a: b")
		if code != 0 || len(seen) != 1 || time.Since(began) < 100*time.Millisecond {
			t.Fatalf("%s: exit code %d, %d calls, %q", url, code, len(seen), output)
		}
		if got := <-seen; got != "shop/stop?a=1 [a: b]" {
			t.Errorf("%s: the app saw %s", url, got)
		}
	}
}

func TestSidecarIsLiveBeforeItsAppAndReadyOnlyWithIt(t *testing.T) {
	t.Parallel()
	sidecar := launch.Started(t)(lab.Sidecar(launch.FreeAddress()))
	awaitAdmin(t, sidecar, "/healthz", "200")
	awaitAdmin(t, sidecar, "/readyz", "503 the app does not accept connections")
}

// It runs alone: a program that another test starts holds our sockets until its exec, and would keep the closed app's open.
func TestSidecarsRouteAmongThemselves(t *testing.T) {
	var traffic, control, endpoints [2]string
	for i := range endpoints {
		traffic[i], control[i] = launch.FreeAddress(), launch.FreeAddress()
		endpoints[i] = launch.Endpoint(traffic[i], control[i])
	}
	var sidecars [2]*launch.Process
	apps := []*httptest.Server{startApp(t, "own"), startApp(t, "other")}
	for i, app := range apps {
		sidecars[i] = launch.Started(t)(lab.Sidecar(addressOf(app), "--listen", traffic[i], "--control-listen", control[i],
			"--door-listen", launch.AnyPort, "--sidecars", strings.Join(endpoints[:], ","), "--policy", "jiq"))
	}
	awaitMetric(t, sidecars[0], "dispatcher_control_streams", 2)
	frontend := sidecars[0].Addresses["door-listen"]
	for range 10 {
		if got := call(http.MethodPost, frontend); got != "200 own" {
			t.Errorf("with its own app free: %s", got)
		}
	}
	awaitAdmin(t, sidecars[0], "/measurements", `"arrivals":10,`)
	apps[0].Close()
	if got := call(http.MethodPost, frontend); got != "200 other" {
		t.Errorf("with its own app gone: %s", got)
	}
	if err := sidecars[0].Stop(); err != nil {
		t.Error(err)
	}
}
