package dataplane_test

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

// wiretap relays a sidecar's traffic port, and keeps all that passes.
type wiretap struct {
	endpoint string
	mu       sync.Mutex
	seen     bytes.Buffer
}

func tap(t *testing.T, sidecar *launch.Process) *wiretap {
	t.Helper()
	listener, err := net.Listen("tcp", launch.AnyPort)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	w := &wiretap{endpoint: launch.Endpoint(listener.Addr().String(), sidecar.Addresses["control-listen"])}
	relay := func(to, from net.Conn) {
		_, _ = io.Copy(to, io.TeeReader(from, w))
		to.Close()
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := net.Dial("tcp", sidecar.Address()); err == nil {
				go relay(far, near)
				go relay(near, far)
			}
		}
	}()
	return w
}

func (w *wiretap) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.seen.Write(p)
}

// reveals says whether a reply through the dispatcher could be read on the wire, over HTTP/1.1 and over HTTP/2.
func (w *wiretap) reveals(t *testing.T, dispatcher, reply string) (revealed [2]bool) {
	t.Helper()
	var prior http.Protocols
	prior.SetUnencryptedHTTP2(true)
	for i, protocols := range []*http.Protocols{nil, &prior} {
		w.mu.Lock()
		w.seen.Reset()
		w.mu.Unlock()
		if got := fetch(&http.Transport{Protocols: protocols}, "http://"+dispatcher); got != fmt.Sprint("HTTP/", i+1, " 200 ", reply) {
			t.Fatal(got)
		}
		w.mu.Lock()
		revealed[i] = strings.Contains(w.seen.String(), reply)
		w.mu.Unlock()
	}
	return revealed
}

// fetch returns the version, the status and the body, or the error.
func fetch(transport *http.Transport, url string) string {
	defer transport.CloseIdleConnections()
	reply, err := (&http.Client{Timeout: patience, Transport: transport}).Get(url)
	if err != nil {
		return err.Error()
	}
	defer reply.Body.Close()
	body, _ := io.ReadAll(reply.Body)
	return fmt.Sprint("HTTP/", reply.ProtoMajor, " ", reply.StatusCode, " ", string(body))
}

func TestEncryptionSwitchesOnTheWireAndLosesNothing(t *testing.T) {
	t.Parallel()
	const secret = "a card number"
	sidecar := launch.Started(t)(lab.Sidecar(addressOf(startApp(t, secret))))
	wire, path := tap(t, sidecar), writeFile(t, filepath.Join(t.TempDir(), "settings.json"), `{}`)
	d := launch.Started(t)(lab.Dispatcher("--sidecars", wire.endpoint, "--settings-file", path, "--admin-listen", launch.AnyPort))
	awaitMetric(t, d, "dispatcher_control_streams", 1)
	for round, mode := range []string{"Mutual", "none", "mutual"} {
		progress, stop := load(t, d.Address())
		progress()
		writeFile(t, path, `{"encryption": "`+mode+`"}`)
		until(t, "it applies them", func() bool { return strings.Count(d.Log(), "applied the settings") == round+2 })
		progress()
		if failures := stop(); len(failures) > 0 {
			t.Error(mode, failures)
		}
		if got, plain := wire.reveals(t, d.Address(), secret), mode == "none"; got != [2]bool{plain, plain} {
			t.Errorf("%s: the wire shows the reply: %v", mode, got)
		}
	}
	awaitMetric(t, d, "dispatcher_retries_total", 0)
	awaitAdmin(t, d, "/measurements", `"encryption":{"mutual":true,"openServers":1}`)
}

func TestSidecarThatRequiresEncryptionServesOnlyItsFarm(t *testing.T) {
	t.Parallel()
	const secret = "a card number"
	sidecar := launch.Started(t)(lab.Sidecar(addressOf(startApp(t, secret)), "--require-encryption"))
	refusesStrangers := func(when string) {
		forged, _ := http.NewRequest(http.MethodGet, "http://"+sidecar.Address(), nil)
		forged.Header.Set("Serverfarm-Mark", strings.Repeat("0", 32))
		reply, err := client.Do(forged)
		if err != nil {
			t.Fatal(err)
		}
		reply.Body.Close()
		if got := call(http.MethodGet, sidecar.Address()); got != "502 " || reply.StatusCode != http.StatusBadGateway {
			t.Errorf("%s, a stranger got %q, and with a mark %s", when, got, reply.Status)
		}
	}
	refusesStrangers("before any dispatcher")

	// A dispatcher that was not told to encrypt does so too, or turning it off would cut off the old pods.
	for _, mode := range []string{"mutual", "none"} {
		wire := tap(t, sidecar)
		d := launch.Started(t)(lab.Dispatcher("--sidecars", wire.endpoint, "--encryption", mode, "--admin-listen", launch.AnyPort))
		awaitMetric(t, d, "dispatcher_control_streams", 1)
		if got := wire.reveals(t, d.Address(), secret); got != [2]bool{} {
			t.Errorf("%s: the wire shows the reply: %v", mode, got)
		}
		refusesStrangers("beside a dispatcher with " + mode)
	}

	otherKey := writeFile(t, filepath.Join(t.TempDir(), "key"), "the key of another farm")
	other := launch.Started(t)(lab.Dispatcher("--sidecars", sidecar.Endpoint(), "--encryption", "mutual", "--key-file", otherKey, "--queue-timeout", "100ms"))
	if got := call(http.MethodGet, other.Address()); !strings.HasPrefix(got, "50") {
		t.Errorf("another farm's dispatcher got %s", got)
	}
}

func TestNothingLeavesInClearForAServerThatHasNotProvedItself(t *testing.T) {
	t.Parallel()
	// Some other pod has the address of a server that has gone.
	squatter := addressOf(startApp(t, "squatter"))
	d := launch.Started(t)(lab.Dispatcher("--sidecars", launch.Endpoint(squatter, squatter), "--encryption", "mutual", "--queue-timeout", "100ms"))
	if got := call(http.MethodPost, d.Address()); !strings.HasPrefix(got, "50") {
		t.Errorf("got %s", got)
	}
}

func TestSidecarsThatRouteEncryptAmongThemselves(t *testing.T) {
	t.Parallel()
	const secret = "a card number"
	other := launch.Started(t)(lab.Sidecar(addressOf(startApp(t, secret)), "--require-encryption"))
	wire, certificate := tap(t, other), newCertificate(t)
	traffic, control := launch.FreeAddress(), launch.FreeAddress()
	// Its own app is down, so it passes every request on.
	routing := launch.Started(t)(lab.Sidecar(launch.FreeAddress(), append(certificate.Flags(),
		"--tls-allow-plain", "--require-encryption", "--encryption", "mutual", "--listen", traffic, "--control-listen", control,
		"--door-listen", launch.AnyPort, "--sidecars", launch.Endpoint(traffic, control)+","+wire.endpoint)...))
	awaitMetric(t, routing, "dispatcher_control_streams", 2)
	frontend := routing.Addresses["door-listen"]
	if got := wire.reveals(t, frontend, secret); got != [2]bool{} {
		t.Errorf("the wire shows the reply: %v", got)
	}
	if got := fetch(&http.Transport{TLSClientConfig: certificate.Trust()}, "https://"+frontend); got != "HTTP/1 200 "+secret {
		t.Error(got)
	}
	awaitAdmin(t, routing, "/measurements", `"encryption":{"mutual":true,"certificateExpires":`)
}
