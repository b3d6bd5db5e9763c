package controllers

import (
	"cmp"
	"context"
	"errors"

	appsv1 "k8s.io/api/apps/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

// deploy makes the farm's objects match a decision. It notes in the result whether that replaces pods.
func (r *farmReconciler) deploy(ctx context.Context, build objects.Builder, result *outcome, remembered *memory) (failures error) {
	decision, applier := result.decision, &remembered.applier
	settings, err := convert.Settings(build.Farm.Spec, result.goal, *decision)
	if err != nil {
		return stalledError{reasonInvalidSpec, err}
	}
	build.Source = remembered.reference.source
	frontends := doorsOf(*result)
	result.replacing = len(result.retiring) > 0 || result.servers.hasFrontend != result.goal.Dispatchers.InServers
	// noPods says why no pod of a new template may be made.
	noPods := result.noTemplate
	if noPods == nil {
		noPods = r.secure(ctx, build, result, frontends.serversRead, remembered)
	}

	var deployments []client.Object
	plan := func(wanted *appsv1.Deployment, live fleet, held bool) {
		// Whatever runs goes on as it is, and still follows the traffic.
		if held || noPods != nil {
			failures = errors.Join(failures, applier.keepScaling(ctx, build.Farm, wanted))
			return
		}
		result.replacing = result.replacing || live.deployment == nil || !objects.SamePods(live.deployment, wanted)
		deployments = append(deployments, wanted)
	}
	for i, pool := range build.Pools() {
		servers, live := build.Servers(pool, decision.Pools[i], frontends.inServers), result.pools[i]
		if decision.Pools[i] < live.desired {
			r.chooseLeavers(ctx, result.serverPods[pool.Name], decision.Pools[i], result.reported.Servers)
		}
		// A Deployment that is born paused would make no pod.
		servers.Spec.Paused = servers.Spec.Paused && live.existing > 0
		plan(servers, live, noPods == nil && r.upgrades.holds(r.clock.Now(), servers, live))
	}
	// Those that stay on while the placement changes keep their size.
	cores := cmp.Or(decision.DispatcherCores, result.running().DispatcherCores, result.goal.Cores.Dispatcher)
	plan(build.Dispatchers(frontends.dispatchers, cores, settings), result.dispatchers, false)
	if noPods != nil {
		return errors.Join(noPods, failures)
	}
	keyErr := r.ensureKey(ctx, build, result.snapshot, remembered)
	if keyErr != nil && result.keyName == "" {
		return keyErr
	}

	wanted := []client.Object{
		build.Account(), build.AccountRole(), build.AccountBinding(frontends.serversRead), build.Settings(settings), build.Directory(),
	}
	for _, role := range []objects.Role{objects.Server, objects.Dispatcher} {
		if budget, needed := build.Budget(role, result.podLabels[role]); needed {
			wanted = append(wanted, budget)
		} else {
			failures = errors.Join(failures, applier.remove(ctx, build.Farm, budget))
		}
	}
	wanted = append(append(wanted, deployments...), build.Front())
	return errors.Join(failures, keyErr, applier.applyAll(ctx, build.Farm, wanted), retirePools(ctx, build, *result, applier))
}

// retirePools removes the pools that have left the spec, once the others can take their traffic.
func retirePools(ctx context.Context, build objects.Builder, result outcome, applier *applier) (failures error) {
	ready := 0
	for _, pool := range result.pools {
		ready += pool.ready
	}
	if ready < result.decision.Servers {
		return nil
	}
	for _, pool := range result.retiring {
		failures = errors.Join(failures, applier.remove(ctx, build.Farm, pool.deployment))
	}
	return failures
}
