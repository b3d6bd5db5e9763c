package door

import (
	"cmp"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/internal/dataplane"
)

// leanAdvantage makes a server seem just fast enough for its listings to be used first.
const leanAdvantage = 1.01

// Configure applies valid settings, here and at the sidecars. Requests in flight keep their counts.
func (d *Door) Configure(settings control.Settings) {
	settings.Settings = settings.WithDefaults()
	d.lock()
	defer d.unlock()
	d.settings.Store(&settings)
	d.router.Configure(settings.Routing, settings.Parallelism)
	d.leaned = d.bestToLeanOn()
	for _, m := range d.members {
		d.applySettings(m)
	}
}

// Settings returns the settings in force.
func (d *Door) Settings() dataplane.Settings { return d.settings.Load().Settings }

func (d *Door) speedOf(m *member) float64 {
	return cmp.Or(d.settings.Load().Speeds[m.status.Revision], m.Speed, 1)
}

// applySettings acts on a change in the settings, or in what a sidecar says of itself.
func (d *Door) applySettings(m *member) {
	settings := *d.settings.Load()
	settings.Speed = d.speedOf(m)
	speed := settings.Speed
	if m == d.leaned {
		speed, settings.Parallelism = speed*leanAdvantage, settings.Lean
	}
	if speed != m.speed {
		m.speed = speed
		d.router.SetSpeed(m.id, speed)
	}
	if m.stream != nil {
		m.stream.SendSettings(settings)
	}
}

// chooseLeaned acts on a change in the servers.
func (d *Door) chooseLeaned() {
	before := d.leaned
	if d.leaned = d.bestToLeanOn(); d.leaned == before {
		return
	}
	for _, m := range []*member{before, d.leaned} {
		if m != nil && !m.removed {
			d.applySettings(m)
		}
	}
}

// bestToLeanOn ignores health, which each dispatcher judges for itself, so that all choose the same server.
func (d *Door) bestToLeanOn() (best *member) {
	if settings := d.settings.Load(); settings.Routing.Name != policy.JIQ || settings.Lean <= settings.Parallelism {
		return nil
	}
	for _, m := range d.members {
		if m.serving() && (best == nil || cmp.Or(cmp.Compare(d.speedOf(best), d.speedOf(m)), cmp.Compare(m.Name, best.Name)) < 0) {
			best = m
		}
	}
	return best
}
