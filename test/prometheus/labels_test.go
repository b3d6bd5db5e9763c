//go:build e2e

package prometheus_test

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strings"
	"testing"
	"time"
)

// A flow is steady requests with one set of labels. Its times are exponential.
type flow struct {
	metric, labels string
	rate, seconds  float64
}

func (f flow) write(w io.Writer, length time.Duration) {
	unit := 1.0
	if strings.HasPrefix(f.metric, "envoy") {
		unit = 1000
	}
	counter(w, length, f.metric+"_count{"+f.labels+"}", f.rate)
	counter(w, length, f.metric+"_sum{"+f.labels+"}", f.rate*f.seconds*unit)
	for _, bound := range []float64{.025, .1, .25, 1, math.Inf(1)} {
		counter(w, length, fmt.Sprintf(`%s_bucket{%s,le="%g"}`, f.metric, f.labels, bound*unit), f.rate*(1-math.Exp(-bound/f.seconds)))
	}
}

func counter(w io.Writer, length time.Duration, series string, rate float64) {
	for at := time.Duration(0); at <= length; at += time.Minute {
		fmt.Fprintf(w, "%s %f %d\n", series, rate*at.Seconds(), start.Add(at).Unix())
	}
}

func gauge(w io.Writer, length time.Duration, series string, value float64) {
	for at := time.Duration(0); at <= length; at += time.Minute {
		fmt.Fprintf(w, "%s %g %d\n", series, value, start.Add(at).Unix())
	}
}

const (
	nginx   = "nginx_ingress_controller_response_duration_seconds"
	otel    = "http_server_request_duration_seconds"
	envoy   = "envoy_cluster_upstream_rq_time"
	traefik = "traefik_service_request_duration_seconds"
	hash    = "0123456789abcdef0123"
)

// Each service has 100 requests a second of 80 ms, and something else beside them.
var flows = []flow{
	{nginx, `namespace="web",service="sockets",status="200"`, 100, 0.08},
	{nginx, `namespace="web",service="sockets",status="101"`, 0.1, 600},
	{nginx, `namespace="web",service="failing",status="200"`, 60, 0.08},
	{nginx, `namespace="web",service="failing",status="500"`, 40, 0.002},
	{otel, `job="web/probed",http_route="/cart"`, 100, 0.08},
	{otel, `job="web/probed",http_route="/healthz"`, 100, 0.001},
	{otel, `job="web/probed",http_route="/v1.0/events/(\"all\")"`, 0.2, 90},
	{nginx, `namespace="web",service="twice",prometheus_replica="a"`, 100, 0.08},
	{nginx, `namespace="web",service="twice",prometheus_replica="b"`, 100, 0.08},
	{nginx, `namespace="web",service="spread",cluster="east"`, 100, 0.08},
	{nginx, `namespace="web",service="spread",cluster="west"`, 300, 0.02},
	{envoy, `envoy_cluster_name="httproute/web/routed/rule/0"`, 100, 0.08},
	{envoy, `envoy_cluster_name="httproute/web/routed/rule/1"`, 399, 0.005},
	{traefik, `service="web-crd-` + hash + `@kubernetescrd",protocol="http"`, 100, 0.08},
	{traefik, `service="web-crd-` + hash + `@kubernetescrd",protocol="sse"`, 1, 20},
	{traefik, `service="web-crd-api-` + hash + `@kubernetescrd"`, 50, 0.01},
	{traefik, `service="web-gate-http-80@kubernetesgateway"`, 100, 0.08},
	{traefik, `service="httproute-web-route-gw-infra-main-ep-web-0-` + hash + `-wrr@kubernetesgateway"`, 100, 0.08},
}

const brief = 2 * time.Hour

func period(length time.Duration) []string {
	return []string{"--since", start.Format(time.RFC3339), "--until", start.Add(length).Format(time.RFC3339)}
}

func TestOnlyTheServicesWorkCounts(t *testing.T) {
	server := serve(t, backfill(t, func(w io.Writer) {
		for _, f := range flows {
			f.write(w, brief)
		}
		gauge(w, brief, `kube_deployment_status_replicas_available{namespace="web",deployment="spread",cluster="east"}`, 12)
		gauge(w, brief, `kube_deployment_status_replicas_available{namespace="web",deployment="spread",cluster="west"}`, 30)
	}), "")
	from := append(period(brief), "--prometheus", server, "-n", "web", "--service")
	wantError(t, `--selector 'cluster="east"' (25%`, append(from, "spread")...)
	wantError(t, `--selector 'envoy_cluster_name="httproute/web/routed/rule/0"' (20%`, append(from, "routed")...)
	wantError(t, "write it as in PromQL", append(from, "spread", "--selector", `cluster="east"} or up{job="a"`)...)
	for _, c := range []struct {
		args         string
		failed, pods float64
	}{
		{args: "sockets"}, {args: "failing", failed: 0.4}, {args: "probed"}, {args: "twice"}, {args: "crd"}, {args: "gate"}, {args: "route"},
		{args: "spread --selector cluster=east", pods: 12},
		{args: `unlike-its-route --selector envoy_cluster_name="httproute/web/routed/rule/0"`},
	} {
		stdout, all, err := run(t, append(append([]string{"fit", "-o", "json"}, from...), strings.Fields(c.args)...)...)
		var got struct {
			Requests, Failed, RequestsPerSecond float64
			ServiceTime                         struct{ Mean float64 }
			Pods                                struct{ Peak float64 }
		}
		if err != nil || json.Unmarshal([]byte(stdout), &got) != nil {
			t.Errorf("%s: %s", c.args, all)
		} else if math.Abs(got.RequestsPerSecond/100-1) > 0.02 || math.Abs(got.ServiceTime.Mean/0.08-1) > 0.05 ||
			math.Abs(got.Failed/got.Requests-c.failed) > 0.01 || got.Pods.Peak != c.pods {
			t.Errorf("%s gives %+v", c.args, got)
		}
	}
}
