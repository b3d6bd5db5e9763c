// Package cluster is a simulated farm whose pods take time to start, and drain when they go.
// It offers what autoscalers can see of a real one, and nothing more.
package cluster

import (
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// Config is what stays the same throughout a run.
type Config struct {
	simulator.SessionOptions
	// Startup is the time from asking for a pod to its readiness.
	Startup time.Duration
	// Replied, if set, is told of every reply.
	Replied func(now, responseTime time.Duration)
	// Failed, if set, is told of every request that was taken and got no good reply.
	Failed func(now, waited time.Duration)
	// Patience, if set, is how long clients wait for their whole reply.
	Patience time.Duration
}

// Usage holds integrals over time since the start, in seconds.
type Usage struct {
	// Servers counts pods from when they are asked for until they have drained, and Ready while they take requests.
	Servers, Ready, Dispatchers float64
	// RoutingCores is the CPU that dispatchers and sidecars request.
	RoutingCores float64
	// Busy counts pods by the share of their parallelism in use, as a CPU metric does. A wait uses none.
	Busy float64
	// InFlight counts requests, wherever they wait.
	InFlight float64
}

// Cluster runs one farm. Pods become ready and vanish only in [Cluster.RunUntil].
type Cluster struct {
	config  Config
	session *simulator.Session
	routing Routing
	now     time.Duration

	pods     []*pod // oldest first
	byServer []*pod
	joining  *pod
	ready    int

	inFlight int
	usage    Usage
	// The integral of inFlight, in nanoseconds, reaches up to eventAt.
	requestTime float64
	eventAt     time.Duration

	sidecars bool
	frontend *telemetry.Frontend
	readAt   time.Duration
	counts   []*telemetry.Service
	requests []*request
}

// New returns a farm with no pods, behind a plain Service.
func New(config Config) *Cluster {
	config.Parallelism = max(config.Parallelism, 1)
	c := &Cluster{config: config}
	c.resetFrontend()
	c.session = simulator.NewSession(config.SessionOptions, (*observer)(c))
	c.session.Watch(c.follow)
	c.Route(Service())
	return c
}

// AddSidecars measures the service of the pods that become ready from now on.
func (c *Cluster) AddSidecars() { c.sidecars = true }

// Now is the time that the farm has reached.
func (c *Cluster) Now() time.Duration { return c.now }

// listenBacklog is where an app stops accepting. Only balancers that hold nothing themselves fill it.
const listenBacklog = 1024

// Offer brings a request at a time that is not past, and reports false if the farm is too full to take it.
func (c *Cluster) Offer(at, size time.Duration) bool {
	c.session.RunUntil(at)
	c.frontend.Arrive()
	if c.routing.Admission.MaxQueue == 0 && c.inFlight >= max(listenBacklog, c.config.Parallelism)*max(c.ready, 1) {
		c.frontend.Miss()
		return false
	}
	c.account(at)
	c.inFlight++
	c.session.Offer(size)
	return true
}

// RunUntil lets time pass.
func (c *Cluster) RunUntil(now time.Duration) {
	c.session.RunUntil(now)
	c.account(now)
	elapsed := (now - c.now).Seconds()
	c.now = now
	c.usage.Servers += elapsed * float64(len(c.pods))
	c.usage.Ready += elapsed * float64(c.ready)
	c.usage.Dispatchers += elapsed * float64(c.routing.Pods)
	c.usage.RoutingCores += elapsed * (float64(c.routing.Pods)*c.routing.PodCores + float64(len(c.pods))*c.routing.SidecarCores)
	c.usage.Busy = c.session.Busy()
	c.usage.InFlight = c.requestTime / float64(time.Second)
	c.settlePods()
}

// Usage is up to date as of the last RunUntil.
func (c *Cluster) Usage() Usage { return c.usage }

// InFlight is the number of requests that have been taken and not yet answered.
func (c *Cluster) InFlight() int { return c.inFlight }

// Read returns what the dispatchers have counted since the last call.
func (c *Cluster) Read() estimate.Round {
	taken := c.counts
	c.counts = nil
	for _, p := range c.pods {
		c.meter(p)
	}
	for _, counts := range taken {
		c.frontend.Collect(*counts)
	}
	// A fresh frontend for each reading spares the difference of two ever larger reports.
	elapsed := c.now - c.readAt
	interval := c.frontend.Report(elapsed)
	c.resetFrontend()
	return estimate.Round{Intervals: []telemetry.Report{interval}, Elapsed: elapsed, Complete: true}
}

func (c *Cluster) resetFrontend() {
	c.frontend, c.readAt = telemetry.NewFrontend(""), c.now
	c.frontend.NoteControlDelay(c.config.ControlDelay)
}

// meter points a pod's meter at the open counts of its group. Sharing them spares a histogram for each pod.
func (c *Cluster) meter(p *pod) {
	if p.meter == nil {
		return
	}
	group := telemetry.Group{Revision: p.Revision, Parallelism: p.supposed, Young: p.meter.Young()}
	at := slices.IndexFunc(c.counts, func(s *telemetry.Service) bool { return s.Group == group })
	if at < 0 {
		at, c.counts = len(c.counts), append(c.counts, &telemetry.Service{Group: group})
	}
	p.meter.CountInto(c.now, c.counts[at])
}

func (c *Cluster) account(now time.Duration) {
	elapsed := float64(now - c.eventAt)
	c.eventAt = now
	c.requestTime += elapsed * float64(c.inFlight)
}
