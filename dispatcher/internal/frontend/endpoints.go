package frontend

import (
	"cmp"
	"container/list"
	"context"
	"sync/atomic"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// Endpoint is one server, as discovery reports it.
type Endpoint struct {
	// Name is the same at every dispatcher.
	Name    string
	Traffic string
	// Control is empty for a plain server, which has no sidecar.
	Control string
	Ready   bool
	// Speed holds unless the settings give one for the server's revision. Zero means 1.
	Speed float64
}

// memberKey includes the name because a new pod may get an old one's address.
type memberKey struct{ name, traffic, control string }

type member struct {
	Endpoint
	id       policy.ServerID
	upstream *proxy.Upstream // chooseTransport replaces it, under the lock
	hangUp   context.CancelFunc
	local    bool
	heardAt  atomic.Int64 // see heard; replies set it without the lock

	stream    *control.Stream // nil until the sidecar has sent its status
	status    control.Status
	owesDrain bool // the sidecar waits to hear that we have nothing there
	transport transport
	health    health
	silence   silence // see givenUp
	speed     float64
	requests  list.List // of *visit, oldest first, subscriptions aside
	streams   int
	available bool
	removed   bool

	addedAt      time.Duration
	availableAt  time.Duration
	answeredSent time.Duration // when the newest request that it has answered was sent
}

// SetEndpoints replaces the set of servers. Requests at a server that has gone run to their end.
func (d *Frontend) SetEndpoints(endpoints []Endpoint) {
	now := d.lock()
	defer d.unlock()
	present := make(map[memberKey]bool, len(endpoints))
	for _, endpoint := range endpoints {
		key := memberKey{endpoint.Name, endpoint.Traffic, endpoint.Control}
		present[key] = true
		m := d.members[key]
		if m == nil {
			m = d.add(now, endpoint)
			d.members[key] = m
		}
		m.Ready = endpoint.Ready
		d.refresh(now, m)
	}
	for key, m := range d.members {
		if !present[key] {
			delete(d.members, key)
			d.remove(now, m)
		}
	}
	d.chooseProbed()
}

func (d *Frontend) add(now time.Duration, endpoint Endpoint) *member {
	m := &member{Endpoint: endpoint, speed: cmp.Or(endpoint.Speed, 1), available: true, addedAt: now, availableAt: now, health: health{servedAt: now}}
	m.id = d.router.Add(now, policy.Server{Name: endpoint.Name, Speed: m.speed})
	d.byID[m.id] = m
	if local := d.config.Local; local != nil && local.Is(endpoint) {
		d.self, m.local = m, true
	}
	if endpoint.Control == "" {
		m.upstream, m.hangUp = proxy.NewApp(endpoint.Traffic), func() {}
		d.chooseTransport(m)
		return m
	}
	ctx, hangUp := context.WithCancel(d.ctx)
	m.upstream, m.hangUp = proxy.NewSidecar(endpoint.Traffic), hangUp
	d.chooseTransport(m)
	d.tasks.Go(func() { d.keepStream(ctx, m) })
	return m
}

func (d *Frontend) remove(now time.Duration, m *member) {
	m.Ready = false
	d.refresh(now, m)
	m.removed = true
	d.router.Remove(m.id)
	delete(d.byID, m.id)
	delete(d.out, m)
	m.hangUp()
	m.upstream.Close()
}

// serving says whether the server would get requests if it were healthy.
func (m *member) serving() bool { return m.Ready && !m.status.Draining && !m.transport.barred }

// refresh acts on a change in a member's state.
func (d *Frontend) refresh(now time.Duration, m *member) {
	if m.removed {
		return
	}
	if available := m.serving() && m.health.state == healthy; available != m.available {
		m.available = available
		d.router.SetAvailable(now, m.id, available)
		if available {
			m.availableAt = now
		}
	}
	if m.available && m.stream == nil {
		d.unheard[m] = struct{}{}
	} else {
		delete(d.unheard, m)
	}
	// Answering only now covers the requests that are still on their way to the sidecar.
	if m.owesDrain && m.requests.Len() == 0 {
		m.owesDrain = false
		m.stream.SendDrained()
	}
}
