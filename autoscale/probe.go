package autoscale

import (
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// probePause follows a probe during which the target was missed, so that probing costs few minutes of any hour.
const probePause = 10 * time.Minute

// prober is the concurrency probe: it keeps one server busier than has been seen. Good routing
// otherwise keeps every server of an oversized farm nearly idle, and so hides how much more it could take.
type prober struct {
	probing     bool
	pausedUntil time.Duration
}

// follow returns the requests to keep at that server, or 0.
func (p *prober) follow(farm snapshot) int {
	healthy := farm.measuring && !farm.missing() && farm.backlog == 0
	if p.probing && !healthy && farm.measuring {
		p.pausedUntil = farm.now + probePause
	}
	goal := farm.goal
	byListings := goal.Routing.Name == "" || goal.Routing.Name == predictor.AutoPolicy || goal.Routing.Name == policy.JIQ
	useful := byListings && !goal.Declared && !goal.Dispatchers.InServers && farm.servers > max(goal.MinServers, 1)
	probe := min(farm.service.Probe, contract.DefaultMaxConcurrency)
	if p.probing = useful && healthy && (probe > farm.workload.Parallelism || probe > 0 && farm.workload.Profile != nil) && farm.now >= p.pausedUntil; !p.probing {
		return 0
	}
	return probe
}
