package prometheus

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// family is the histogram of response times that one proxy or library exports.
type family struct {
	name string
	// metrics and selectors are in order of preference. Each pair is tried until one has series.
	metrics, selectors []string
	// unit is in seconds.
	unit float64
	// always is added to each selector, and caveat says what the figures leave out.
	always, caveat string
	// backends are the labels in which a proxy names where a request went, in words of its own.
	backends []string
	// sizes are the counters of the bytes in each direction.
	sizes []string
}

// namedByRoute matches the backends that Envoy Gateway and Traefik name by a route's rule, and not by a service.
var namedByRoute = regexp.MustCompile(`^(http|grpc)route/|-[0-9a-f]{20}(-wrr)?@kubernetes`)

// scraped finds the series of an app's own pods, by the labels that usual scrape configurations add.
var scraped = []string{
	`namespace=$namespace,service=$name`, `namespace=$namespace,job=$name`, `namespace=$namespace,app=$name`,
	`namespace=$namespace,application=$name`, `namespace=$namespace,pod=~"<name>-[a-z0-9]+-[a-z0-9]{5}"`,
	`kubernetes_namespace=$namespace,app=$name`, `job="{namespace}/{name}"`, `namespace="",job=$name`, `namespace="",application=$name`,
}

// families begins with what is nearest to the client's view. A selector has $x for a quoted value, and
// inside quotes {x} for a value and <x> for a pattern. A scrape prefixes a label that clashes with its own with exported_.
var families = []family{
	{name: "serverfarm", metrics: []string{"serverfarm_dispatcher_request_duration_seconds"}, unit: 1, selectors: []string{`namespace=$namespace,farm=$name`}},
	{
		name: "ingress-nginx", unit: 1,
		sizes: []string{"nginx_ingress_controller_request_size_sum", "nginx_ingress_controller_response_size_sum"},
		// The second includes slow clients.
		metrics: []string{"nginx_ingress_controller_response_duration_seconds", "nginx_ingress_controller_request_duration_seconds"},
		selectors: []string{
			`exported_namespace=$namespace,exported_service=$name`, `exported_namespace=$namespace,service=$name`, `namespace=$namespace,service=$name`,
		},
	},
	{
		// Both ends report each request, so a selector takes one.
		name: "istio", metrics: []string{"istio_request_duration_milliseconds"}, unit: 1e-3,
		sizes: []string{"istio_request_bytes_sum", "istio_response_bytes_sum"},
		selectors: each([]string{`reporter="destination",`, `reporter="waypoint",`, `reporter="source",`},
			`destination_service_namespace=$namespace,destination_service_name=$name`, `destination_workload_namespace=$namespace,destination_workload=$name`),
	},
	{
		name: "linkerd", metrics: []string{"response_latency_ms"}, unit: 1e-3,
		always:    `direction="inbound",route_name!="probe",target_port!="4191"`,
		selectors: []string{`namespace=$namespace,deployment=$name`, `namespace=$namespace,statefulset=$name`},
		caveat:    "Linkerd times a reply to its first byte, so long replies take more than these figures say",
	},
	{
		name: "envoy", metrics: []string{"envoy_cluster_upstream_rq_time"}, unit: 1e-3,
		backends: []string{"envoy_cluster_name"}, sizes: []string{"envoy_cluster_upstream_cx_tx_bytes_total", "envoy_cluster_upstream_cx_rx_bytes_total"},
		caveat: "Envoy's times have no status or path, so any failures, health checks and streams are in them",
		// As Envoy Gateway, Contour and a configuration of one's own name a cluster.
		selectors: []string{
			`envoy_cluster_name=~"(http|grpc)route/<namespace>/<name>/rule/.+"`, `envoy_cluster_name=~"<namespace>[_/]<name>[_/][0-9]+.*"`, `envoy_cluster_name=$name`,
		},
	},
	{
		name: "traefik", metrics: []string{"traefik_service_request_duration_seconds"}, unit: 1,
		backends: []string{"exported_service", "service"}, sizes: []string{"traefik_service_requests_bytes_total", "traefik_service_responses_bytes_total"},
		// A Gateway's route, an IngressRoute's rule, and a Service's port.
		selectors: each([]string{"exported_", ""}, `service=~"((http|grpc)route-<namespace>-<name>-gw-.+|<namespace>-<name>-[0-9a-f]{20}|`+
			`<namespace>-<name>-((https?|grpc)-)?([0-9]+|[a-z][a-z0-9]*))@kubernetes.*"`),
	},
	{name: "opentelemetry", metrics: []string{"http_server_request_duration_seconds"}, unit: 1, selectors: openTelemetry,
		sizes: []string{"http_server_request_body_size_bytes_sum", "http_server_response_body_size_bytes_sum"}},
	{name: "opentelemetry", metrics: []string{"http_server_duration_milliseconds"}, unit: 1e-3, selectors: openTelemetry},
	{
		name: "micrometer", metrics: []string{"http_server_requests_seconds"}, unit: 1, selectors: scraped, always: `uri!~"/actuator(/.*)?"`,
		caveat: "Micrometer doesn't time the wait for a thread, so clients may wait longer than these figures say",
	},
	{name: "vllm", metrics: []string{"vllm:e2e_request_latency_seconds"}, unit: 1, selectors: append(slices.Clone(scraped), `namespace=$namespace,model_name=$name`)},
}

var openTelemetry = append([]string{
	`exported_job="{namespace}/{name}"`, `service_namespace=$namespace,service_name=$name`, `k8s_namespace_name=$namespace,service_name=$name`,
}, scraped...)

// each joins every start to every end.
func each(starts []string, ends ...string) (joined []string) {
	for _, start := range starts {
		for _, end := range ends {
			joined = append(joined, start+end)
		}
	}
	return joined
}

// Families names the kinds of metrics that can be found.
func Families() (names []string) {
	for _, f := range families {
		names = append(names, f.name)
	}
	return slices.Compact(names)
}

// fill puts the user's names in a selector, where they stay text. PromQL quotes strings as Go does.
func fill(selector, namespace, name string) string {
	inner := func(text string) string {
		quoted := strconv.Quote(text)
		return quoted[1 : len(quoted)-1]
	}
	return strings.NewReplacer(
		"$namespace", strconv.Quote(namespace), "{namespace}", inner(namespace), "<namespace>", inner(regexp.QuoteMeta(namespace)),
		"$name", strconv.Quote(name), "{name}", inner(name), "<name>", inner(regexp.QuoteMeta(name)),
	).Replace(selector)
}
