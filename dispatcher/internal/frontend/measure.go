package frontend

import (
	"cmp"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

// Report returns all that has been measured.
func (d *Frontend) Report() telemetry.Report {
	now := d.lock()
	defer d.unlock()
	d.measureHeld(now)
	report := d.meter.Report(now)
	report.Encryption = d.encryption()
	report.Servers = d.loads(now)
	report.Active, report.ColdStarts = d.held.Len()+d.inFlight+d.streams, d.settings.Load().ColdStartTimeout > 0
	return report
}

func (d *Frontend) loads(now time.Duration) []telemetry.ServerLoad {
	warmUp := d.settings.Load().Routing.WarmUp
	loads := make([]telemetry.ServerLoad, 0, len(d.members))
	for _, m := range d.members {
		loads = append(loads, telemetry.ServerLoad{
			Name: m.Name, InFlight: m.requests.Len() + m.streams, Cold: now-m.availableAt < warmUp,
			Ejected: m.health.state != healthy,
		})
	}
	slices.SortFunc(loads, func(a, b telemetry.ServerLoad) int { return cmp.Compare(a.Name, b.Name) })
	return loads
}

// measureHeld must run before the queue changes. Counting waits as they pass shows a backlog while it stands.
func (d *Frontend) measureHeld(now time.Duration) {
	d.meter.Hold(time.Duration(d.held.Len()-d.cold.held) * (now - d.heldMeasuredAt))
	d.heldMeasuredAt = now
}

func (d *Frontend) measureFirstByte(v *visit) {
	if !v.measured {
		v.measured = true
		took := time.Since(v.exchange.Began())
		d.meter.Reply(took)
		d.metrics.firstBytes.Observe(took.Seconds())
	}
}

func (d *Frontend) measureSubscription(v *visit) {
	d.metrics.subscriptions.Inc()
	if !v.measured {
		v.measured = true
		d.meter.Subscribe()
	}
}

// measure counts how a request ended. One that fails after its first byte was timed counts
// as a failure too, or a farm whose every stream breaks would seem to keep its target.
func (d *Frontend) measure(v *visit) {
	switch result := v.result; {
	case result.Failure.ByClient():
		if !v.measured {
			d.meter.Abandon(time.Since(v.exchange.Began()))
		}
	case result.Failure != "":
		d.meter.Miss()
	case result.Verdict.Sheds(v.settings.TooManyRequests):
		d.meter.Shed()
		d.metrics.sheds.Inc()
	case result.Verdict == proxy.ServerError:
		d.meter.Fail()
	case result.Verdict == proxy.Served && !v.measured:
		d.meter.Reply(time.Since(v.exchange.Began()))
	}
}
