package dataplane_test

import (
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

func TestPlainServersNeedOnlyThreeFlagsAndSIGTERMLosesNothing(t *testing.T) {
	t.Parallel()
	servers := addressOf(startApp(t, "app")) + ", " + addressOf(startApp(t, "app"))
	// Two at once, since they must share no port.
	var d *launch.Process
	for range 2 {
		d = launch.Started(t)(launch.Announcing(lab.Path("dispatcher"), "--listen", launch.AnyPort, "--servers", servers, "--policy", "least-outstanding"))
		if got := call(http.MethodGet, d.Address()); got != "200 app" {
			t.Fatal(got)
		}
	}
	arrived := make(chan struct{})
	slowApp := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		close(arrived)
		until(t, "the dispatcher is ending", func() bool { return strings.Contains(d.Log(), "finishing") })
		fmt.Fprint(w, "slow")
	}))
	defer slowApp.Close()
	d = launch.Started(t)(lab.Dispatcher("--servers", addressOf(slowApp)))
	slow := make(chan string)
	go func() { slow <- call(http.MethodPost, d.Address()) }()
	<-arrived
	if err, got := d.Stop(), <-slow; err != nil || got != "200 slow" {
		t.Errorf("it ended with %v, and the request got %s", err, got)
	}
}

func TestBadCommandLinesSayWhatToFix(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	key := " --key-file " + lab.Path("key")
	file := func(name, text string) string { return writeFile(t, filepath.Join(dir, name), text) }
	const plain = "--servers 127.0.0.1:1 "
	for args, want := range map[string]string{
		"":                                                          "--servers HOST:PORT",
		"--servers 127.0.0.1":                                       `--servers: "127.0.0.1" is not HOST:PORT`,
		"--servers http://127.0.0.1:1":                              "is not HOST:PORT",
		"--servers 127.0.0.1:99999":                                 "is not HOST:PORT",
		"--servers 127.0.0.1:1,127.0.0.1:1":                         "twice",
		"--sidecars 127.0.0.1:1" + key:                              "HOST:PORT/CONTROL_PORT",
		"--sidecars 127.0.0.1:1/2":                                  "--key-file is missing",
		plain + "--sidecars 127.0.0.1:1/2":                          "in one way",
		plain + "--policy fastest":                                  "least-outstanding",
		plain + "--policy jiq --fallback wait":                      "use --sidecars",
		plain + "--speeds 1,0":                                      "--speeds: 0",
		plain + "--request-timeout 5":                               "missing unit",
		plain + "--request-timeout 0":                               "--request-timeout is 0",
		plain + "--memory-limit 512":                                "--memory-limit is 512 bytes",
		plain + "--grace-period -1s":                                "--grace-period is -1s",
		plain + "--max-queue 0":                                     "--max-queue is 0",
		plain + "--max-queue -1":                                    "max queue is -1",
		plain + "--listen 127.0.0.1":                                "--listen",
		plain + "--settings-file f --policy jiq":                    "--policy would be ignored",
		plain + "--settings-file " + dir + "/none":                  "no such file",
		plain + "--settings-file " + file("typo", `{"rooting":{}}`): `unknown field "rooting"`,
		plain + "--settings-file " + file("huge", strings.Repeat(" ", 2<<20)): "larger than 1 MiB",
		"--server-service s --namespace n --settings-configmap c" + key:       "outside Kubernetes, use --servers",
		"sidecar" + key: "--app",
		"sidecar --app 127.0.0.1:1 --key-file " + file("short", "abc"):           "at least 16",
		"sidecar --app 127.0.0.1:1 --policy jiq" + key:                           "--policy would be ignored",
		"sidecar --app 127.0.0.1:1 --hook-dir " + filepath.Join(dir, "no") + key: "--hook-dir",
	} {
		if output, code := run(t, lab.Path("dispatcher"), strings.Fields(args)...); code != 1 || !strings.Contains(output, want) {
			t.Errorf("%s: exit code %d and %q, want %q", args, code, output, want)
		}
	}
}

func TestSettingsFileSwitchesThePolicyAndABadOneIsIgnored(t *testing.T) {
	t.Parallel()
	path := writeFile(t, filepath.Join(t.TempDir(), "settings.json"), "\ufeff{\r\n\"routing\": {\"name\": \"JSQ\"}\r\n}\r\n")
	sidecar := launch.Started(t)(lab.Sidecar(addressOf(startApp(t, "app"))))
	d := launch.Started(t)(lab.Dispatcher("--sidecars", sidecar.Endpoint(), "--settings-file", path, "--admin-listen", launch.AnyPort))
	progress, stop := load(t, d.Address())
	progress()
	writeFile(t, path, `{"routing": {"name": "jiq"}, "parallelism": 9}`)
	until(t, "it applies them", func() bool { return strings.Contains(d.Log(), `"policy":"jiq"`) })
	writeFile(t, path, `{"routing": {"name": "fastest"}}`)
	until(t, "it complains", func() bool { return strings.Contains(d.Log(), "fastest") })
	progress()
	if failures := stop(); len(failures) > 0 {
		t.Error(failures)
	}
	awaitMetric(t, d, "dispatcher_listings", 9)
}

func TestKilledSidecarLosesOnlyWhatItHeld(t *testing.T) {
	t.Parallel()
	victim, other := launch.Started(t)(lab.Sidecar(addressOf(startApp(t, "a")))), launch.Started(t)(lab.Sidecar(addressOf(startApp(t, "b"))))
	d := launch.Started(t)(lab.Dispatcher("--sidecars", victim.Endpoint()+","+other.Endpoint(), "--policy", "jiq", "--admin-listen", launch.AnyPort))
	progress, stop := load(t, d.Address())
	progress()
	victim.Kill()
	progress()
	if failures := stop(); len(failures) > clients {
		t.Error(failures)
	}
	awaitMetric(t, d, "dispatcher_requests_in_flight", 0)
	awaitMetric(t, d, "dispatcher_listings", 1)
}

// startAPIServer lists one sidecar, and the settings once they are released. Its watches stay silent.
func startAPIServer(t *testing.T, sidecar *launch.Process, settings <-chan struct{}) (credentials string) {
	t.Helper()
	_, traffic, _ := net.SplitHostPort(sidecar.Address())
	_, control, _ := net.SplitHostPort(sidecar.Addresses["control-listen"])
	api := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Query().Has("watch"):
			<-r.Context().Done()
		case r.URL.Query().Get("labelSelector") == "kubernetes.io/service-name=shop-servers":
			fmt.Fprintf(w, `{"items":[{"ports":[{"name":"traffic","port":%s},{"name":"control","port":%s}],"endpoints":[{"addresses":["127.0.0.1"]}]}]}`, traffic, control)
		default:
			select {
			case <-settings:
				fmt.Fprint(w, `{"items":[{"metadata":{"name":"shop"},"data":{"settings.json":"{\"routing\":{\"name\":\"jiq\"},\"novelty\":1}"}}]}`)
			case <-r.Context().Done():
			}
		}
	}))
	t.Cleanup(api.Close)
	credentials = t.TempDir()
	writeFile(t, filepath.Join(credentials, "token"), "token")
	writeFile(t, filepath.Join(credentials, "ca.crt"), string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: api.Certificate().Raw})))
	host, port, _ := net.SplitHostPort(addressOf(api))
	t.Setenv("KUBERNETES_SERVICE_HOST", host)
	t.Setenv("KUBERNETES_SERVICE_PORT", port)
	return credentials
}

func TestInKubernetesItIsReadyOnceSyncedAndServesOnAfterSIGTERM(t *testing.T) {
	settings := make(chan struct{})
	credentials := startAPIServer(t, launch.Started(t)(lab.Sidecar(addressOf(startApp(t, "app")))), settings)
	d := launch.Started(t)(lab.Dispatcher("--namespace", "team", "--server-service", "shop-servers", "--settings-configmap", "shop",
		"--credentials-dir", credentials, "--admin-listen", launch.AnyPort))
	awaitAdmin(t, d, "/healthz", "200")
	awaitAdmin(t, d, "/readyz", "503 no valid settings")
	close(settings)
	awaitAdmin(t, d, "/readyz", "200")
	awaitMetric(t, d, "dispatcher_listings", 1)

	ended := make(chan error)
	go func() { ended <- d.Stop() }()
	until(t, "it is ending", func() bool { return strings.Contains(d.Log(), "finishing") })
	reply, err := client.Get("http://" + d.Address())
	if err != nil {
		t.Fatal(err)
	}
	reply.Body.Close()
	if reply.StatusCode != http.StatusOK || !reply.Close {
		t.Errorf("got %s, and close is %v", reply.Status, reply.Close)
	}
	awaitAdmin(t, d, "/measurements", `"arrivals":1,`)
	if err := <-ended; err != nil {
		t.Error(err)
	}
}
