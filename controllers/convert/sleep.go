package convert

import (
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
)

// Sleep reads when a farm may have no server. The spec must come from an API server: only its default tells a minReplicas of 0 from none.
func Sleep(spec v1alpha1.ServerFarmSpec, goal autoscale.Goal) (autoscale.Sleep, error) {
	keepsSome := func(pool v1alpha1.Pool) bool { return pool.MinReplicas > 0 }
	if spec.MinReplicas > 0 || spec.Replicas != nil || goal.Dispatchers.InServers || slices.ContainsFunc(spec.Pools, keepsSome) {
		return autoscale.Sleep{}, nil
	}
	var r reader
	// Two minutes let a request a minute keep the farm awake. Five are enough to pull most images, or to add a node.
	return autoscale.Sleep{
		After:            r.duration("scaling.idleTime", spec.Scaling.IdleTime, max(goal.Shrink.Delay, 2*time.Minute)),
		ColdStartTimeout: r.duration("scaling.coldStartTimeout", spec.Scaling.ColdStartTimeout, 5*time.Minute),
	}, r.err
}
