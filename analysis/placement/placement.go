// Package placement finds whether a farm would request less CPU with its routing in the sidecars.
package placement

import (
	"cmp"
	"fmt"

	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Saving is a farm under the Sidecar placement. Cores are all that its pods request.
type Saving struct {
	Servers        int     `json:"servers"`
	Cores          float64 `json:"cores"`
	DedicatedCores float64 `json:"dedicatedCores"`
}

func (s Saving) String() string {
	return fmt.Sprintf("spec.dispatchers.placement: Sidecar would keep the target on %.4g cores in place of %.4g, with a server count of %d and no dispatchers.",
		s.Cores, s.DedicatedCores, s.Servers)
}

// leastSaving is the share of the cores that is worth a change of placement, which replaces every server.
const leastSaving = 0.01

// Sidecar plans the goal's workload under both placements. It returns nil unless Sidecar keeps the target for less.
// A server whose CPU is unknown is taken to request a core for each request that it runs at full speed.
func Sidecar(goal autoscale.Goal) *Saving {
	if goal.Dispatchers.InServers || len(goal.Pools) > 0 {
		return nil
	}
	request := goal.Request
	request.Pinned, request.CompareRandom = 0, false
	dedicated, err := predictor.Plan(request)
	request.Dispatchers.InServers = true
	sidecar, sidecarErr := predictor.Plan(request)
	if err != nil || sidecarErr != nil || sidecar.Outcome != predictor.Met {
		return nil
	}
	server := cmp.Or(goal.Cores.Server, float64(max(goal.Workload.Parallelism, 1))) + goal.Cores.Sidecar
	farm := dedicated.Farm
	saving := Saving{
		Servers: sidecar.Farm.Servers, Cores: server * float64(sidecar.Farm.Servers),
		DedicatedCores: server*float64(farm.Servers) + float64(farm.Dispatchers)*goal.DispatcherCores(farm.Rate, farm.Dispatchers),
	}
	if saving.Cores > (1-leastSaving)*saving.DedicatedCores {
		return nil
	}
	return &saving
}
