//go:build e2e

package prometheus_test

import (
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"math"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

var program string

func TestMain(m *testing.M) {
	folder, err := os.MkdirTemp("", "serverfarm")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(folder)
	program = filepath.Join(folder, "serverfarm")
	if out, err := exec.Command("go", "build", "-o", program, "../../cmd/serverfarm").CombinedOutput(); err != nil {
		log.Panicf("%v: %s", err, out)
	}
	m.Run()
}

// run returns standard output, and all that was printed.
func run(t *testing.T, args ...string) (stdout, all string, err error) {
	t.Helper()
	var out, errs strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stdout, cmd.Stderr = &out, &errs
	err = cmd.Run()
	return out.String(), out.String() + errs.String(), err
}

func wantTheDay(t *testing.T, hasBuckets bool, args ...string) {
	t.Helper()
	stdout, all, err := run(t, append([]string{"fit", "-o", "json"}, args...)...)
	var got struct {
		RequestsPerSecond float64
		Peak              struct{ RequestsPerSecond float64 }
		ResponseTime      struct{ Mean, P95 float64 }
		Pods              struct{ Peak int }
	}
	if err != nil || json.Unmarshal([]byte(stdout), &got) != nil {
		t.Fatal(all)
	}
	within := func(name string, got, want, share float64) {
		if !(math.Abs(got/want-1) <= share) {
			t.Errorf("%s is %.4g, want %.4g within %.0f%%", name, got, want, 100*share)
		}
	}
	within("the rate", got.RequestsPerSecond, meanRate, 0.02)
	within("the peak", got.Peak.RequestsPerSecond, 1.6*meanRate, 0.02)
	within("the mean time", got.ResponseTime.Mean, meanSeconds, 0.03)
	if hasBuckets {
		within("the p95", got.ResponseTime.P95, meanSeconds*math.Log(20), 0.1)
	} else if got.ResponseTime.P95 != 0 {
		t.Errorf("the p95 is given as %.3g, from means alone", got.ResponseTime.P95)
	}
	within("the number of pods", float64(got.Pods.Peak), pods, 0)
}

func wantError(t *testing.T, want string, args ...string) (printed string) {
	t.Helper()
	_, all, err := run(t, append([]string{"fit", "-n", "retail"}, args...)...)
	if err == nil || !strings.Contains(all, want) {
		t.Errorf("%v gave %q, want an error with %q", args, all, want)
	}
	return all
}

func TestBackfilledDay(t *testing.T) {
	server := serve(t, backfill(t, func(w io.Writer) {
		for _, e := range exporters {
			e.write(w)
		}
	}), "")
	for _, e := range exporters {
		t.Run(e.name, func(t *testing.T) {
			wantTheDay(t, e.bounds != nil, "--prometheus", server, "-n", "retail", "--service", e.name)
		})
	}
	t.Run("own queries", func(t *testing.T) {
		const rate = `sum(rate(http_server_requests_seconds_count{uri="/cart"}[1m]))`
		wantTheDay(t, false, "--prometheus", server, "--rate-query", rate, "--duration-query", strings.Replace(rate, "_count", "_sum", 1)+"/"+rate,
			"--pods-query", `kube_deployment_status_replicas_available{deployment="spring"}`)
		wantError(t, "several series", "--prometheus", server, "--rate-query", "rate(http_server_requests_seconds_count[1m])")
		wantError(t, "parse error", "--prometheus", server, "--rate-query", "rate(")
	})
	t.Run("other commands", func(t *testing.T) {
		page, hour := filepath.Join(t.TempDir(), "report.html"), []string{"--since", start.Add(11 * time.Hour).Format(time.RFC3339), "--until", start.Add(12 * time.Hour).Format(time.RFC3339)}
		for _, args := range [][]string{{"report", "-o", page, "--parallelism", "2"}, {"plan"}, append([]string{"replay"}, hour...)} {
			if _, all, err := run(t, append(args, "--prometheus", server, "-n", "retail", "--service", "nginx", "--target", "400ms")...); err != nil {
				t.Error(all)
			}
		}
		// Twelve pods ran for the day.
		if text, _ := os.ReadFile(page); !strings.Contains(string(text), "ingress-nginx metrics") || !strings.Contains(string(text), "288") {
			t.Errorf("the report names neither its source nor today's pod-hours:\n%.2000s", text)
		}
	})
	t.Run("empty", func(t *testing.T) {
		wantError(t, `has no metrics`, "--prometheus", server, "--service", `nginx",x=~".*`)
		wantError(t, "empty answer", "--prometheus", server, "--rate-query", "absent_metric")
		wantError(t, "empty answer", "--prometheus", server, "--service", "nginx", "--deployment", "absent")
	})
	t.Run("behind a gateway", func(t *testing.T) { testGateway(t, server) })
}

// testGateway puts TLS, a token, a tenant and a path prefix before the server.
func testGateway(t *testing.T, server string) {
	t.Helper()
	target, _ := url.Parse(server)
	proxy := http.StripPrefix("/prometheus", httputil.NewSingleHostReverseProxy(target))
	gateway := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer right-token" || r.Header.Get("X-Scope-OrgID") != "tenant-key" {
			http.Error(w, fmt.Sprint("not allowed: ", r.Header["Authorization"], r.Header.Get("X-Scope-OrgID")), http.StatusForbidden)
			return
		}
		proxy.ServeHTTP(w, r)
	}))
	defer gateway.Close()
	authority := write(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: gateway.Certificate().Raw})))
	args := []string{"--prometheus", gateway.URL + "/prometheus", "-n", "retail", "--service", "istio", "--prometheus-header", "X-Scope-OrgID: tenant-key"}
	wantError(t, "--prometheus-ca", args...)
	args = append(args, "--prometheus-ca", authority, "--prometheus-token-file")
	if printed := wantError(t, "refused access", append(args, write(t, "wrong-token"))...); strings.Contains(printed, "wrong-token") || strings.Contains(printed, "tenant-key") {
		t.Errorf("a credential was printed: %s", printed)
	}
	wantTheDay(t, true, append(args, write(t, "right-token\n"))...)
}

func TestRefusal(t *testing.T) {
	// This is a bcrypt hash of right-password.
	web := write(t, `basic_auth_users: {reader: "$2b$04$AxhbSNZkvwZE97WukZ2Jze0tCymazMoV.kYGI1GMdxzKD7O0CO78."}`)
	server := serve(t, t.TempDir(), "", "--web.config.file", web)
	withUser := strings.Replace(server, "//", "//reader:wrong-password@", 1)
	if printed := wantError(t, "refused access", "--prometheus", withUser, "--service", "shop"); strings.Contains(printed, "wrong-password") {
		t.Errorf("the password was printed: %s", printed)
	}
	wantError(t, "has no metrics", "--prometheus", server, "--service", "shop", "--prometheus-user", "reader", "--prometheus-password-file", write(t, "right-password"))
	wantError(t, "can't be reached", "--prometheus", "http://"+launch.FreeAddress(), "--service", "shop")
}

func TestTimeout(t *testing.T) {
	server := serve(t, t.TempDir(), "", "--query.timeout", "1ms")
	const slow = "max_over_time(vector(1)[1d:1s])"
	wantError(t, "timed out", "--prometheus", server, "--rate-query", slow)
	wantError(t, "timed out after 1ns", "--prometheus", server, "--rate-query", slow, "--prometheus-timeout", "1ns")
}

func TestPartialAnswer(t *testing.T) {
	server := serve(t, t.TempDir(), fmt.Sprintf(`remote_read: [{url: "http://%s/read", read_recent: true}]`, launch.FreeAddress()))
	wantError(t, "partial answer", "--prometheus", server, "--rate-query", "sum(requests)")
}
