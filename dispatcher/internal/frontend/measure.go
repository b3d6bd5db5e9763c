package frontend

import (
	"cmp"
	"net/http"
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
	report.Active, report.ColdStarts = d.gate.Held()+d.inFlight+d.streams, d.settings.Load().ColdStartTimeout > 0
	return report
}

// TurnedAway counts a request that was refused for want of memory, and so never came to Serve.
func (d *Frontend) TurnedAway() {
	d.metrics.count(proxy.Result{Status: http.StatusServiceUnavailable, Failure: proxy.Overloaded})
	d.lock()
	defer d.unlock()
	d.meter.Arrive()
	d.meter.Miss()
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

// measureHeld must follow each change of the queue. Counting waits as they pass shows a backlog while it stands.
func (d *Frontend) measureHeld(now time.Duration) {
	held := time.Duration(d.heldMeasured) * (now - d.heldMeasuredAt)
	d.meter.Hold(held)
	d.metrics.held.Add(held.Seconds())
	d.heldMeasured, d.heldMeasuredAt = d.gate.Held()-d.gate.HeldCold(), now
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
