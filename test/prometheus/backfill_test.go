//go:build e2e

// Package prometheus_test reads a day of each kind of metrics from a real Prometheus.
package prometheus_test

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

const (
	day = 24 * time.Hour
	// The rate swells from 40 to 160 a second and back. Times are exponential.
	meanRate, meanSeconds, pods = 100, 0.08, 12
	// One of each exporter's two replicas restarts, and nothing is scraped for half an hour.
	resetAt, gapFrom, gapTo = 14 * time.Hour, 6 * time.Hour, 6*time.Hour + 30*time.Minute
)

// start is a day that has passed, and is within a server's retention.
var start = time.Now().UTC().Truncate(day).Add(-2 * day)

// arrivedBy integrates the rate.
func arrivedBy(t time.Duration) float64 {
	const perDay = 2 * math.Pi / (24 * 60 * 60)
	return meanRate * (t.Seconds() - 0.6*math.Sin(perDay*t.Seconds())/perDay)
}

// An exporter writes one histogram, with the labels and bounds of its own manual. Each has a service of its name.
type exporter struct {
	name, metric string
	perSecond    float64
	scrape       time.Duration
	bounds       []float64
	// labels are of the service's requests, and decoy of others that must not be counted.
	labels, decoy string
}

var usualBounds = []float64{.005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10}

var exporters = []exporter{
	{"nginx", "nginx_ingress_controller_response_duration_seconds", 1, time.Minute, usualBounds,
		`namespace="ingress",service="metrics",exported_namespace="retail",exported_service="nginx",status="200"`,
		`namespace="ingress",service="metrics",exported_namespace="staging",exported_service="nginx",status="200"`},
	{"istio", "istio_request_duration_milliseconds", 1000, time.Minute, []float64{.5, 1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500},
		`reporter="destination",destination_workload="istio",destination_workload_namespace="retail"`,
		`reporter="source",destination_workload="istio",destination_workload_namespace="retail"`},
	{"linkerd", "response_latency_ms", 1000, time.Minute, []float64{5, 10, 20, 30, 40, 50, 100, 200, 300, 400, 500, 1000},
		`direction="inbound",namespace="retail",deployment="linkerd"`, `direction="outbound",namespace="retail",deployment="linkerd"`},
	{"envoy", "envoy_cluster_upstream_rq_time", 1000, time.Minute, []float64{.5, 1, 5, 10, 25, 50, 100, 250, 500, 1000, 2500},
		`envoy_cluster_name="httproute/retail/envoy/rule/0"`, `envoy_cluster_name="httproute/retail/envoy-admin/rule/0"`},
	{"traefik", "traefik_service_request_duration_seconds", 1, 30 * time.Second, []float64{.1, .3, 1.2, 5},
		`service="retail-traefik-80@kubernetes",code="200"`, `service="retail-traefik-api-80@kubernetes",code="200"`},
	{"otel", "http_server_request_duration_seconds", 1, time.Minute, usualBounds, `job="retail/otel",http_route="/"`, `job="staging/otel",http_route="/"`},
	{"spring", "http_server_requests_seconds", 1, 15 * time.Second, nil,
		`namespace="retail",service="spring",uri="/cart"`, `namespace="retail",service="spring",uri="/actuator/health"`},
	{"vllm", "vllm:e2e_request_latency_seconds", 1, time.Minute, []float64{.3, .5, .8, 1, 1.5, 2},
		`namespace="retail",job="vllm",model_name="m"`, `namespace="staging",job="vllm",model_name="m"`},
	{"farm", "serverfarm_dispatcher_request_duration_seconds", 1, time.Minute, usualBounds, `namespace="retail",farm="farm"`, `namespace="retail",farm="other"`},
}

func scrapes(every time.Duration, yield func(at time.Duration, stamp int64)) {
	for at := time.Duration(0); at <= day; at += every {
		if at < gapFrom || at > gapTo {
			yield(at, start.Add(at).Unix())
		}
	}
}

func (e exporter) write(w io.Writer) {
	for replica, labels := range []string{e.labels + `,instance="a"`, e.labels + `,instance="b"`, e.decoy} {
		series := func(suffix, more string, each float64) {
			scrapes(e.scrape, func(at time.Duration, stamp int64) {
				count := arrivedBy(at) / 2
				if replica == 0 && at > resetAt {
					count -= arrivedBy(resetAt) / 2
				}
				fmt.Fprintf(w, "%s%s{%s%s} %f %d\n", e.metric, suffix, labels, more, count*each, stamp)
			})
		}
		series("_count", "", 1)
		series("_sum", "", meanSeconds*e.perSecond)
		for _, bound := range e.bounds {
			// The replicas spell a whole bound in two ways, as Prometheus 2 and 3 store it.
			spelled := fmt.Sprint(bound)
			if replica == 1 && !strings.Contains(spelled, ".") {
				spelled += ".0"
			}
			series("_bucket", fmt.Sprintf(",le=%q", spelled), 1-math.Exp(-bound/e.perSecond/meanSeconds))
		}
		if e.bounds != nil {
			series("_bucket", `,le="+Inf"`, 1)
		}
	}
	deployment := e.name
	if e.name == "farm" {
		deployment += "-servers"
	}
	scrapes(time.Minute, func(_ time.Duration, stamp int64) {
		fmt.Fprintf(w, "kube_deployment_status_replicas_available{namespace=\"retail\",deployment=%q} %d %d\n", deployment, pods, stamp)
	})
}

// backfill returns a folder of blocks.
func backfill(tb testing.TB, write func(io.Writer)) string {
	tb.Helper()
	file, err := os.Create(filepath.Join(tb.TempDir(), "day.txt"))
	if err != nil {
		tb.Fatal(err)
	}
	defer file.Close()
	w := bufio.NewWriter(file)
	write(w)
	fmt.Fprintln(w, "# EOF")
	if err := w.Flush(); err != nil {
		tb.Fatal(err)
	}
	data := tb.TempDir()
	if out, err := exec.Command("promtool", "tsdb", "create-blocks-from", "openmetrics", "--max-block-duration", "54h", file.Name(), data).CombinedOutput(); err != nil {
		tb.Fatalf("%v: %s (`make test-inputs` finds promtool)", err, out)
	}
	return data
}

// serve starts a Prometheus on a folder, and returns its URL.
func serve(tb testing.TB, data, config string, flags ...string) string {
	tb.Helper()
	address := launch.FreeAddress()
	server, err := launch.Listening(address, "prometheus", append(flags,
		"--config.file", write(tb, config), "--storage.tsdb.path", data, "--web.listen-address", address)...)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = server.Stop() }) // its data is thrown away
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if reply, err := http.Get("http://" + address + "/-/ready"); err == nil && reply.Body.Close() == nil && reply.StatusCode != http.StatusServiceUnavailable {
			return "http://" + address
		}
	}
	tb.Fatal("Prometheus did not become ready")
	return ""
}

func write(tb testing.TB, text string) (path string) {
	tb.Helper()
	path = filepath.Join(tb.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}
