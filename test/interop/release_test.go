package interop_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

// lastRelease builds its programs, and gives them this lab's key.
func lastRelease(t *testing.T) launch.Lab {
	t.Helper()
	script := exec.Command("hack/released.sh")
	script.Stderr = os.Stderr
	source, err := script.Output()
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(strings.TrimSpace(string(source)))
	released, err := launch.NewLab()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(released.Dir) })
	if err := os.Remove(released.Path("key")); err != nil {
		t.Fatal(err)
	}
	if err := os.Link(lab.Path("key"), released.Path("key")); err != nil {
		t.Fatal(err)
	}
	return released
}

// post returns the status and the body, or the error. Nobody may repeat a POST to hide a loss.
func post(address string) string {
	reply, err := http.Post("http://"+address, "text/plain", strings.NewReader("an order"))
	if err != nil {
		return err.Error()
	}
	defer reply.Body.Close()
	body, _ := io.ReadAll(reply.Body)
	return fmt.Sprint(reply.StatusCode, " ", string(body))
}

// server is a place in --sidecars, at which one sidecar after another runs.
type server struct {
	app, traffic, control string
	sidecar               *launch.Process
}

func (s *server) replace(t *testing.T, from launch.Lab, flags ...string) {
	t.Helper()
	if s.sidecar != nil {
		if err := s.sidecar.Stop(); err != nil {
			t.Fatal(err)
		}
	}
	s.sidecar = launch.Started(t)(from.Sidecar(s.app, append(flags, "--listen", s.traffic, "--control-listen", s.control)...))
}

// keepBusy posts to each dispatcher until it is stopped, and fails the test if a request is lost.
func keepBusy(t *testing.T, dispatchers []*launch.Process) (stop func()) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	for i := range 2 * len(dispatchers) {
		clients.Go(func() {
			for ctx.Err() == nil {
				if got := post(dispatchers[i/2].Address()); !strings.HasPrefix(got, "200 ") {
					t.Errorf("dispatcher %d: %s", i/2, got)
					return
				}
			}
		})
	}
	return func() { cancel(); clients.Wait() }
}

func TestEncryptionGoesOnAndOffBesideTheLastRelease(t *testing.T) {
	released := lastRelease(t)
	var servers [3]server
	var endpoints []string
	for i := range servers {
		app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			time.Sleep(5 * time.Millisecond)
			fmt.Fprint(w, i)
		}))
		t.Cleanup(app.Close)
		servers[i] = server{app: app.Listener.Addr().String(), traffic: launch.FreeAddress(), control: launch.FreeAddress()}
		servers[i].replace(t, released)
		endpoints = append(endpoints, launch.Endpoint(servers[i].traffic, servers[i].control))
	}
	settings := filepath.Join(t.TempDir(), "settings.json")
	set := func(encryption string) {
		if err := os.WriteFile(settings, fmt.Appendf(nil, `{"routing": {"name": "random"}, "encryption": %q}`, encryption), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	set("none")
	dispatchers := []*launch.Process{
		launch.Started(t)(released.Dispatcher("--sidecars", strings.Join(endpoints, ","), "--settings-file", settings)),
		launch.Started(t)(lab.Dispatcher("--sidecars", strings.Join(endpoints, ","), "--settings-file", settings)),
	}
	defer keepBusy(t, dispatchers)()

	changes := 1
	change := func(encryption string) {
		set(encryption)
		changes++
		for _, dispatcher := range dispatchers {
			await(t, "the new settings", func() bool { return strings.Count(dispatcher.Log(), "applied the settings") == changes })
		}
	}
	for _, step := range []struct {
		name string
		take func()
	}{
		{"on, with only the release's sidecars", func() { change("mutual") }},
		{"one of the release's that requires it", func() { servers[2].replace(t, released, "--require-encryption") }},
		{"a sidecar that requires it", func() { servers[0].replace(t, lab, "--require-encryption") }},
		{"one that doesn't", func() { servers[1].replace(t, lab) }},
		{"off", func() { change("none") }},
		{"on again", func() { change("mutual") }},
		{"back to the release", func() { servers[0].replace(t, released) }},
	} {
		step.take()
		// A farm could lose nothing by avoiding the servers that it can't talk to.
		for d, dispatcher := range dispatchers {
			for s := range servers {
				await(t, fmt.Sprintf("a reply from server %d through dispatcher %d, after %q", s, d, step.name), func() bool {
					return post(dispatcher.Address()) == fmt.Sprint("200 ", s)
				})
			}
		}
	}
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("still waiting for", what)
		}
	}
}
