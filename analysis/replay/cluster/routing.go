package cluster

import (
	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// Routing is how requests reach the pods.
type Routing struct {
	simulator.Routes
	// The routing costs Pods that each request PodCores, and SidecarCores in each server.
	Pods                   int
	PodCores, SidecarCores float64
	// Parallelism, Lean and Speeds are as in the dispatchers' settings.
	Parallelism, Lean int
	Speeds            map[string]float64
	// Admission is zero for balancers that are not ours.
	Admission admission.Settings
	// FirstByte ends a response time at the reply's first byte.
	FirstByte bool
}

// Service routes at random, and costs nothing.
func Service() Routing {
	return Routing{Routes: simulator.Routes{Policy: policy.Config{Name: policy.Random}, Dispatchers: 1}}
}

// Farm routes as our dispatchers and sidecars do under the given settings. It costs nothing yet.
func Farm(settings contract.Settings) Routing {
	settings = settings.WithDefaults()
	return Routing{
		Routes:      simulator.Routes{Policy: settings.Routing, Dispatchers: max(settings.Dispatchers, 1)},
		Parallelism: settings.Parallelism, Lean: settings.Lean, Speeds: settings.Speeds,
		Admission: settings.Admission(), FirstByte: settings.Until == contract.UntilFirstByte,
	}
}

// Route changes the routing at once.
func (c *Cluster) Route(routing Routing) {
	c.routing = routing
	c.session.Route(routing.Routes)
	c.session.SetLimits(simulator.Limits{Settings: routing.Admission, Patience: c.config.Patience})
	c.describePods()
}
