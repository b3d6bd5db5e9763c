package autoscale

import (
	"cmp"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// policyChoice changes the running policy when its owner says so, or for a lasting gain.
type policyChoice struct {
	running policy.Config
	// planned says that a plan has confirmed the running policy. Until then it is only a default.
	planned bool
	// informed says that the planner has been free to hold requests, since the last release.
	informed   bool
	rival      policy.Config
	rivalSince time.Duration
}

// require keeps as much of the running policy as the owner's wishes allow.
// A new release ends a wait that they did not ask for, since it may have another parallelism.
func (c *policyChoice) require(request predictor.Request, released bool) {
	routing := request.Routing
	kept := policy.Config{Name: cmp.Or(c.running.Name, policy.JIQ)}
	// The wait fallback has a model only for like servers behind dispatchers, with no threshold.
	modelled := len(request.Pools) == 0 && !request.Dispatchers.InServers && (routing.Threshold == nil || *routing.Threshold == 0)
	if c.running.Fallback == policy.FallbackWait && modelled && !released {
		kept.Fallback = policy.FallbackWait
	}
	routing.Threshold = cmp.Or(routing.Threshold, &c.running.Threshold)
	wanted := routing.Config(kept)
	wanted = wanted.WithDefaults()
	c.running, c.planned, c.informed = wanted, wanted == c.running, c.informed && !released
}

// stopWaiting ends a wait that the owner didn't ask for. A server with a profile gains from more requests than its parallelism.
func (c *policyChoice) stopWaiting(asked predictor.Routing) {
	if c.running.Fallback == policy.FallbackWait && asked.Fallback == "" {
		c.running.Fallback = ""
		c.running, c.planned = c.running.WithDefaults(), false
	}
}

// follow is told the planner's favourite, and returns the policy to run. Patience is for noise,
// so the first favourite that rests on a settled estimate needs none.
func (c *policyChoice) follow(now time.Duration, best policy.Config, settled bool, patience time.Duration) policy.Config {
	if settled && !c.informed {
		c.informed, c.planned = true, false
	}
	if best != c.rival {
		c.rival, c.rivalSince = best, now
	}
	if !c.planned || now-c.rivalSince >= patience {
		c.running, c.planned = best, true
	}
	return c.running
}
