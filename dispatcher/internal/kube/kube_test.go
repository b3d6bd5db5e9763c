package kube

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"math/big"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/frontend"
)

func TestEndpointsOfSlices(t *testing.T) {
	const ports = `"ports":[{"name":"control","port":2},{"name":"traffic","port":1}]`
	var all map[string]endpointSlice
	err := json.Unmarshal([]byte(`{
		"a": {"addressType":"IPv6",`+ports+`,"endpoints":[
			{"addresses":["fd00::1"],"targetRef":{"name":"both"}}, {"addresses":["fd00::4"],"targetRef":{"name":"six"}}]},
		"b": {"addressType":"IPv4",`+ports+`,"endpoints":[
			{"addresses":["10.0.0.1"],"conditions":{"ready":true},"targetRef":{"name":"both"}},
			{"addresses":["10.0.0.2"],"conditions":{"ready":false},"targetRef":{"name":"starting"}},
			{"addresses":["10.0.0.3"],"conditions":{"ready":true,"terminating":true}}]},
		"c": {"addressType":"IPv4","ports":null,"endpoints":null},
		"d": {"addressType":"IPv4","ports":[{"name":"app","port":80}],"endpoints":[{"addresses":["10.0.0.5"],"targetRef":{"name":"bare"}}]}}`), &all)
	want := []frontend.Endpoint{
		{Name: "both", Traffic: "10.0.0.1:1", Control: "10.0.0.1:2", Ready: true},
		{Name: "starting", Traffic: "10.0.0.2:1", Control: "10.0.0.2:2"},
		{Name: "10.0.0.3", Traffic: "10.0.0.3:1", Control: "10.0.0.3:2"},
		{Name: "bare", Traffic: "10.0.0.5:80", Ready: true},
		{Name: "six", Traffic: "[fd00::4]:1", Control: "[fd00::4]:2", Ready: true},
	}
	if diff := cmp.Diff(want, endpointsOf(all)); err != nil || diff != "" {
		t.Error(err, diff)
	}
}

// The end-to-end tests meet the real API server. This one plays the faults that it rarely shows.
func TestFollowerResumesRelistsAndKeepsItsCopy(t *testing.T) {
	settings := func(version, text string) string {
		return fmt.Sprintf(`{"metadata":{"name":"shop","resourceVersion":%q},"data":{"settings.json":%q}}`, version, text)
	}
	script := []struct{ from, reply string }{
		{"", `{"metadata":{"resourceVersion":"5"},"items":[` + settings("4", "listed") + `]}`},
		{"5", `{"type":"MODIFIED","object":` + settings("6", "changed") + `}{"type":"BOOKMARK","object":{"metadata":{"resourceVersion":"8"}}}`},
		{"8", `{"type":"DELETED","object":` + settings("9", "changed") + `}{"type":"ERROR","object":{"code":410}}`},
		{"", ""},
		{"", `{"metadata":{"resourceVersion":"21"},"items":[` + settings("20", "relisted") + `]}`},
	}
	dir, step := t.TempDir(), 0
	writeToken := func() { _ = os.WriteFile(filepath.Join(dir, "token"), fmt.Append(nil, "token", step), 0o600) }
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		query, now := r.URL.Query(), script[step]
		got := []string{r.URL.Path, query.Get("fieldSelector"), query.Get("resourceVersion"), r.Header.Get("Authorization")}
		if diff := cmp.Diff([]string{"/api/v1/namespaces/team/configmaps", "metadata.name=shop", now.from, fmt.Sprint("Bearer token", step)}, got); diff != "" {
			t.Errorf("call %d:\n%s", step, diff)
		}
		step++
		writeToken()
		if now.reply == "" {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		fmt.Fprint(w, now.reply)
	}))
	defer server.Close()
	writeToken()
	trust(dir, server.Certificate().Raw)
	client := clientOf(t, server, dir)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var seen []string
	client.FollowSettings(ctx, "shop", func(text []byte, version uint64) {
		if seen = append(seen, fmt.Sprint(string(text), version)); len(seen) == 3 {
			cancel()
		}
	})
	if got := strings.Join(seen, " "); got != "listed4 changed6 relisted20" {
		t.Errorf("got %s", got)
	}
}

func trust(dir string, certificate []byte) {
	_ = os.WriteFile(filepath.Join(dir, "ca.crt"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), 0o600)
}

func clientOf(t *testing.T, server *httptest.Server, dir string) *Client {
	t.Helper()
	host, port, _ := net.SplitHostPort(server.Listener.Addr().String())
	t.Setenv("KUBERNETES_SERVICE_HOST", host)
	t.Setenv("KUBERNETES_SERVICE_PORT", port)
	client, err := NewClient("team", dir)
	if err != nil {
		t.Fatal(err)
	}
	return client
}

func TestClientSaysThatItIsCutOffUntilItHasReadTheNewAuthority(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ProtoMajor != 2 {
			t.Errorf("%s has no pings by which to notice a silent API server", r.Proto)
		}
		if r.URL.Query().Has("watch") {
			<-r.Context().Done()
		}
		fmt.Fprint(w, `{"metadata":{"resourceVersion":"5"}}`)
	}))
	server.EnableHTTP2 = true
	server.StartTLS()
	defer server.Close()
	dir := t.TempDir()
	_ = os.WriteFile(filepath.Join(dir, "token"), []byte("token"), 0o600)
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	retired, _ := x509.CreateCertificate(rand.Reader, template, template, public, private)
	trust(dir, retired)
	client := clientOf(t, server, dir)

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	var following sync.WaitGroup
	defer following.Wait()
	defer cancel()
	following.Go(func() { client.FollowEndpoints(ctx, "shop", func([]frontend.Endpoint) {}) })
	await := func(holds func(time.Duration, string) bool) {
		for !holds(client.Staleness()) {
			if time.Sleep(5 * time.Millisecond); ctx.Err() != nil {
				t.Fatal(client.Staleness())
			}
		}
	}
	// That is longer than the first pauses, so the time has run on through several tries.
	await(func(age time.Duration, cause string) bool {
		return age > 3*firstPause && strings.Contains(cause, "certificate")
	})
	trust(dir, server.Certificate().Raw)
	await(func(age time.Duration, cause string) bool { return age == 0 && cause == "" })
}
