package frontend

import (
	"cmp"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// Configure applies valid settings, here and at the sidecars. Requests in flight keep their counts.
func (d *Frontend) Configure(settings control.Settings) {
	settings.Settings = settings.WithDefaults()
	now := d.lock()
	defer d.unlock()
	d.settings.Store(&settings)
	d.router.Configure(settings.Routing, settings.Parallelism)
	d.gate.Configure(settings.Admission())
	d.probed = d.bestToProbe()
	for _, m := range d.members {
		d.applySettings(m)
		d.refresh(now, m)
	}
}

// Settings returns the settings in force.
func (d *Frontend) Settings() contract.Settings { return d.settings.Load().Settings }

func (d *Frontend) speedOf(m *member) float64 {
	return cmp.Or(d.settings.Load().Speeds[m.status.Revision], m.Speed, 1)
}

// applySettings acts on a change in the settings, or in what a sidecar says of itself.
func (d *Frontend) applySettings(m *member) {
	d.chooseTransport(m)
	settings := *d.settings.Load()
	settings.Speed = d.speedOf(m)
	speed := settings.Speed
	if m == d.probed {
		speed, settings.Parallelism = settings.AsProbed(speed)
	}
	if speed != m.speed {
		m.speed = speed
		d.router.SetSpeed(m.id, speed)
	}
	if m.stream != nil {
		m.stream.SendSettings(settings)
	}
}

// chooseProbed acts on a change in the servers.
func (d *Frontend) chooseProbed() {
	before := d.probed
	if d.probed = d.bestToProbe(); d.probed == before {
		return
	}
	for _, m := range []*member{before, d.probed} {
		if m != nil && !m.removed {
			d.applySettings(m)
		}
	}
}

func (d *Frontend) bestToProbe() *member {
	var serving []*member
	var described []policy.Server
	for _, m := range d.members {
		if m.serving() {
			serving, described = append(serving, m), append(described, policy.Server{Name: m.Name, Speed: d.speedOf(m)})
		}
	}
	if at := d.settings.Load().ProbedServer(described); at >= 0 {
		return serving[at]
	}
	return nil
}
