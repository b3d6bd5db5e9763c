package cluster

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// Template describes the pods of one Deployment.
type Template struct {
	Revision string
	// Speed is the true one. Zero means 1.
	Speed float64
	// App is the plain server of the Config by default.
	App simulator.App
	// Nodes multiply the speed of the pods in turn, as unlike nodes do.
	Nodes []float64
	// A new pod takes 1 + Cold times as long. That fades as it spends WarmUp on requests.
	Cold   float64
	WarmUp time.Duration
}

type phase int

const (
	starting phase = iota
	serving
	// lost is not ready, though wanted.
	lost
	draining
)

type pod struct {
	Template
	phase            phase
	readyAt          time.Duration
	server, inFlight int
	meter            *telemetry.Meter
	// supposed is the parallelism that its sidecar has been told.
	supposed int
	// node is its place in Nodes, and practice the time that it has spent on requests until practisedAt.
	node                  int
	practice, practisedAt time.Duration
}

func (p *pod) speed() float64 {
	speed := cmp.Or(p.Speed, 1)
	if len(p.Nodes) > 0 {
		speed *= p.Nodes[p.node%len(p.Nodes)]
	}
	if p.practice < p.WarmUp {
		speed /= 1 + p.Cold*(1-p.practice.Seconds()/p.WarmUp.Seconds())
	}
	return speed
}

// Count returns how many pods of a revision are wanted, and how many of them are ready.
func (c *Cluster) Count(revision string) (wanted, ready int) {
	for _, p := range c.pods {
		if p.Revision == revision && p.phase != draining {
			wanted++
			if p.phase == serving {
				ready++
			}
		}
	}
	return wanted, ready
}

// Scale sets a Deployment's count. Lost pods are the first to go, and then the newest.
func (c *Cluster) Scale(template Template, count int) {
	wanted, _ := c.Count(template.Revision)
	for ; wanted < count; wanted++ {
		c.pods = append(c.pods, &pod{Template: template, node: wanted, readyAt: c.now + c.config.Startup})
	}
	for _, p := range c.pods {
		if wanted > count && p.Revision == template.Revision && p.phase == lost {
			p.phase = draining
			wanted--
		}
	}
	for i := len(c.pods) - 1; wanted > count; i-- {
		p := c.pods[i]
		if p.Revision != template.Revision || p.phase == draining {
			continue
		}
		if p.phase == serving {
			c.session.Drain(p.server)
			c.ready--
		}
		p.phase = draining
		wanted--
	}
	c.settlePods()
}

// Fill is like Scale, but all pods that are starting become ready at once.
func (c *Cluster) Fill(template Template, count int) {
	c.Scale(template, count)
	for _, p := range c.pods {
		if p.phase == starting {
			p.readyAt = min(p.readyAt, c.now)
		}
	}
	c.settlePods()
}

// Change gives the pods of a revision another speed and app, with no restart: say, because their database slows down.
// Pass the same template to Scale from then on.
func (c *Cluster) Change(template Template) {
	for _, p := range c.pods {
		if p.Revision != template.Revision {
			continue
		}
		p.Template = template
		if p.phase == serving || p.inFlight > 0 {
			c.session.SetApp(p.server, p.speed(), p.App)
		}
	}
}

// Lose crashes up to so many ready pods of a revision, with their requests. They stay wanted, and are ready again after the outage.
func (c *Cluster) Lose(revision string, count int, outage time.Duration) {
	for _, p := range c.pods {
		if count > 0 && p.Revision == revision && p.phase == serving {
			c.session.Crash(p.server)
			c.meter(p)
			p.phase, p.readyAt, p.meter, c.byServer[p.server] = lost, c.now+outage, nil, nil
			c.ready--
			count--
		}
	}
	c.describePods()
}

// Lost counts the wanted pods of a revision that were ready, and are not now.
func (c *Cluster) Lost(revision string) (count int) {
	for _, p := range c.pods {
		if p.Revision == revision && p.phase == lost {
			count++
		}
	}
	return count
}

func (c *Cluster) settlePods() {
	c.pods = slices.DeleteFunc(c.pods, func(p *pod) bool { return p.phase == draining && p.inFlight == 0 })
	before := c.ready
	for _, p := range c.pods {
		if (p.phase == starting || p.phase == lost) && p.readyAt <= c.now {
			c.start(p)
		} else if p.phase == serving && p.practice < p.WarmUp {
			p.practice, p.practisedAt = p.practice+time.Duration(p.inFlight)*(c.now-p.practisedAt), c.now
			c.session.SetApp(p.server, p.speed(), p.App)
		}
	}
	if c.ready != before {
		c.describePods()
	}
}

func (c *Cluster) start(p *pod) {
	if c.sidecars {
		p.meter, p.supposed = telemetry.NewMeter(c.now, p.Revision), max(c.routing.Parallelism, 1)
		c.meter(p)
	}
	// Held requests may reach the pod before AddApp has told its number.
	c.joining, p.practice, p.practisedAt = p, 0, c.now
	p.server = c.session.AddApp(p.speed(), p.App)
	c.seat(p.server)
	p.phase = serving
	c.ready++
}

// seat returns the pod that has a server's number.
func (c *Cluster) seat(server int) *pod {
	if server == len(c.byServer) {
		c.byServer = append(c.byServer, c.joining)
	} else if p := c.byServer[server]; p == nil || p.phase == draining && p.inFlight == 0 {
		c.byServer[server] = c.joining
	}
	return c.byServer[server]
}

func (c *Cluster) describePods() {
	var pods []*pod
	var described []policy.Server
	for age, p := range c.pods {
		if p.phase == serving {
			// Names that sort by age keep the probe on one pod while others come and go.
			name := fmt.Sprintf("%09d", age)
			pods, described = append(pods, p), append(described, policy.Server{Name: name, Speed: cmp.Or(c.routing.Speeds[p.Revision], 1)})
		}
	}
	settings := contract.Settings{Routing: c.routing.Policy, Parallelism: c.routing.Parallelism, Lean: c.routing.Lean}
	probed := settings.ProbedServer(described)
	for i, p := range pods {
		speed, parallelism := described[i].Speed, max(c.routing.Parallelism, 1)
		if i == probed {
			speed, parallelism = settings.AsProbed(speed)
		}
		c.session.Describe(p.server, speed, parallelism)
		if parallelism != p.supposed {
			p.supposed = parallelism
			c.meter(p)
		}
	}
}
