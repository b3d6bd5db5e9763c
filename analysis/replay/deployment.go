package replay

import (
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay/cluster"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// Release is a new version of the app.
type Release struct {
	// At is the time in the trace, in whole seconds.
	At time.Duration
	// Work multiplies what a request asks of a pod. Zero means that there is no release.
	Work float64
	// App, if set, replaces the pods' app.
	App *simulator.App
	// Rolling replaces a quarter of the pods at a time. Otherwise the new take the old ones' places at once, at no cost to any autoscaler.
	Rolling bool
}

// deployment is the one kind of server in a replay. During a rollout it has pods of the old template too.
type deployment struct {
	*cluster.Cluster
	template, old cluster.Template
	rolling       bool
	wanted        int
}

func newDeployment(s Scenario, config cluster.Config) *deployment {
	w := s.Workload
	template := cluster.Template{App: simulator.App{WaitTime: w.WaitTime, Waits: w.Sizes, Profile: w.Profile}}
	if s.Pod != nil {
		template = *s.Pod
	}
	template.Revision = "first"
	return &deployment{Cluster: cluster.New(config), template: template}
}

func (d *deployment) count() (wanted, ready int) {
	if wanted, ready = d.Count(d.template.Revision); !d.rolling {
		return wanted, ready
	}
	_, old := d.Count(d.old.Revision)
	return d.wanted, ready + old
}

func (d *deployment) scale(count int) {
	if d.wanted = count; !d.rolling {
		d.Scale(d.template, count)
	}
}

func (d *deployment) release(r Release) {
	wanted, ready := d.count()
	d.old, d.wanted, d.rolling = d.template, wanted, true
	d.template.Revision, d.template.Speed = "second", 1/r.Work
	if r.App != nil {
		d.template.App = *r.App
	}
	if !r.Rolling {
		d.Fill(d.template, ready)
		d.Scale(d.template, wanted)
		d.Scale(d.old, 0)
		d.rolling = false
	}
}

// roll starts new pods up to a quarter beyond the count, and removes an old one for each that is ready.
func (d *deployment) roll() {
	if !d.rolling {
		return
	}
	_, ready := d.Count(d.template.Revision)
	old, _ := d.Count(d.old.Revision)
	old = min(old, max(d.wanted-ready, 0))
	d.Scale(d.old, old)
	d.Scale(d.template, min(d.wanted, d.wanted+(d.wanted+3)/4-old))
	d.rolling = old > 0
}
