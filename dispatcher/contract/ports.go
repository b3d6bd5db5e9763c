// Package contract holds what the operator and the pods it deploys must agree on.
package contract

import "time"

// The ports of a dispatcher or a sidecar in Kubernetes. They avoid those of Istio, Linkerd and Knative.
const (
	TrafficPort = 17080
	ControlPort = 17081
	AdminPort   = 17082
	// FrontendPort takes clients' requests in a sidecar that is also a dispatcher.
	FrontendPort = 17083
)

// The routes of the admin port.
const (
	LivePath         = "/healthz"
	ReadyPath        = "/readyz"
	MetricsPath      = "/metrics"
	MeasurementsPath = "/measurements"
	// WakePath answers 200 as soon as a request waits for a cold start, or 204 after WakeWait.
	WakePath = "/wake"
	// DrainedPath answers once a sidecar has drained. A duration may follow it, to wait that much longer.
	DrainedPath = "/drained"
)

// WakeWait is short enough for no idle connection to be dropped on the way.
const WakeWait = 8 * time.Second

// The names of the ports of a farm's headless Service.
const (
	TrafficPortName = "traffic"
	ControlPortName = "control"
	// AppPortName is the app's own port, at which a pod that lacks its sidecar is served.
	AppPortName = "app"
)

// DrainSocket is where a sidecar takes the order to drain. An abstract socket can be reached only from inside the pod.
const DrainSocket = "@serverfarm-drain"
