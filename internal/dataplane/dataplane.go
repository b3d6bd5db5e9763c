// Package dataplane holds what the operator and the pods it deploys must agree on.
package dataplane

import (
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// The ports of a dispatcher or a sidecar in Kubernetes. They avoid those of Istio, Linkerd and Knative.
const (
	TrafficPort = 17080
	ControlPort = 17081
	AdminPort   = 17082
)

// The routes of the admin port.
const (
	LivePath         = "/healthz"
	ReadyPath        = "/readyz"
	MetricsPath      = "/metrics"
	MeasurementsPath = "/measurements"
)

// SettingsKey is the entry of a farm's ConfigMap that holds its Settings, as JSON.
const SettingsKey = "settings.json"

// Settings is what can change in a running farm with no restart. Dispatchers pass it on to sidecars.
type Settings struct {
	Routing policy.Config `json:"routing"`
	// Parallelism is how many requests a server is taken to run at full speed.
	Parallelism int `json:"parallelism"`
	// RequestTimeout bounds a request from its arrival at a dispatcher.
	RequestTimeout time.Duration `json:"requestTimeoutNanoseconds"`
}
