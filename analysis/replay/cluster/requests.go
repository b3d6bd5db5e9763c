package cluster

import (
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// request is what the data plane knows of one that has reached a pod.
type request struct {
	telemetry.Request
	// metered is set once a sidecar has given it to the app, and replied once its response time is counted.
	metered, replied bool
	admittedAt       time.Duration
}

// observer keeps the Session's callbacks out of a Cluster's methods.
type observer Cluster

func (o *observer) Admitted(now time.Duration, server, number int, held time.Duration) {
	c := (*Cluster)(o)
	c.frontend.Hold(held)
	c.seat(server).inFlight++
	for len(c.requests) <= number {
		c.requests = append(c.requests, new(request))
	}
	*c.requests[number] = request{admittedAt: now}
}

func (o *observer) Completed(now time.Duration, server, number int, responseTime time.Duration) {
	c, p, r := (*Cluster)(o), o.byServer[server], o.requests[number]
	c.end(now)
	p.inFlight--
	if r.metered {
		p.meter.Finish(now, &r.Request)
	}
	c.reply(now, r, responseTime)
}

func (c *Cluster) follow(event simulator.Event) {
	if event.Server < 0 {
		c.end(event.Now)
		c.frontend.Hold(event.Elapsed)
		c.fail(event)
		return
	}
	p, r := c.byServer[event.Server], c.requests[event.Request]
	if !r.metered && p.meter != nil && event.Now > r.admittedAt {
		p.meter.Hold(event.Now - r.admittedAt)
	}
	switch event.Kind {
	case simulator.Started:
		if r.metered = p.meter != nil; r.metered {
			p.meter.Start(event.Now, &r.Request)
		}
	case simulator.FirstByte:
		// A profile gives a first byte only if that is where its times end.
		if !c.routing.FirstByte && p.App.Profile == nil {
			return
		}
		if r.metered {
			p.meter.Answer(event.Now, &r.Request)
		}
		c.reply(event.Now, r, event.Elapsed)
	default:
		c.end(event.Now)
		p.inFlight--
		if r.metered && event.Kind == simulator.Shed {
			p.meter.Shed(event.Now, &r.Request)
		} else if r.metered {
			p.meter.Abandon(event.Now, &r.Request)
		}
		if !r.replied {
			c.fail(event)
		}
	}
}

func (c *Cluster) end(now time.Duration) {
	c.account(now)
	c.inFlight--
}

func (c *Cluster) reply(now time.Duration, r *request, responseTime time.Duration) {
	if r.replied {
		return
	}
	r.replied = true
	c.frontend.Reply(responseTime)
	if c.config.Replied != nil {
		c.config.Replied(now, responseTime)
	}
}

func (c *Cluster) fail(event simulator.Event) {
	switch event.Kind {
	case simulator.Shed:
		c.frontend.Shed()
	case simulator.Failed:
		c.frontend.Fail()
	case simulator.Abandoned:
		c.frontend.Abandon(event.Elapsed)
	default:
		c.frontend.Miss()
	}
	if c.config.Failed != nil {
		c.config.Failed(event.Now, event.Elapsed)
	}
}
