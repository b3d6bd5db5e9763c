package replay

import (
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay/cluster"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// Release is a new version of the app. Its pods take the old ones' places at once, at no cost to any autoscaler.
type Release struct {
	// At is the time in the trace, in whole seconds.
	At time.Duration
	// Work multiplies what a request asks of a pod. Zero means that there is no release.
	Work float64
}

// deployment is the one kind of server in a replay.
type deployment struct {
	*cluster.Cluster
	template cluster.Template
}

func newDeployment(s Scenario, config cluster.Config) *deployment {
	w := s.Workload
	app := simulator.App{WaitTime: w.WaitTime, Waits: w.Sizes, Profile: w.Profile}
	return &deployment{cluster.New(config), cluster.Template{Revision: "first", App: app}}
}

func (d *deployment) count() (wanted, ready int) { return d.Count(d.template.Revision) }

func (d *deployment) scale(count int) { d.Scale(d.template, count) }

func (d *deployment) release(r Release) {
	old := d.template
	wanted, ready := d.count()
	d.template.Revision, d.template.Speed = "second", 1/r.Work
	d.Fill(d.template, ready)
	d.scale(wanted)
	d.Scale(old, 0)
}
