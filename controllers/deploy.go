package controllers

import (
	"cmp"
	"context"
	"errors"

	appsv1 "k8s.io/api/apps/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// deploy makes the farm's objects match a decision. It notes in the result whether that replaces pods.
func (r *farmReconciler) deploy(ctx context.Context, build objects.Builder, result *outcome, remembered *memory) (failures error) {
	decision, applier := result.decision, &remembered.applier
	settings, err := convert.Settings(result.goal, *decision)
	if err != nil {
		return stalledError{reasonInvalidSpec, err}
	}
	if result.handsOff {
		// The count isn't pinned: somebody else may raise it.
		settings.MaxServers = max(settings.MaxServers, result.goal.MaxServers)
	}
	frontends := doorsOf(*result)
	result.replacing = len(result.retiring) > 0 || result.servers.hasFrontend != result.goal.Dispatchers.InServers
	dispatchers := planDispatchers(&build, *result, frontends.dispatchers, settings)
	// noPods says why no pod of a new template may be made. A workload that sleeps and shows no template is no fault.
	noPods, unknown := result.noTemplate, remembered.source.scale != nil && remembered.source.template == nil
	if noPods == nil && !unknown {
		noPods = r.secure(ctx, build, result, frontends.serversRead, remembered)
	}

	var deployments []client.Object
	plan := func(wanted *appsv1.Deployment, live fleet, held bool) {
		// Whatever runs goes on as it is, and still follows the traffic.
		if held || noPods != nil || unknown {
			failures = errors.Join(failures, applier.keepScaling(ctx, build.Farm, wanted))
			return
		}
		result.replacing = result.replacing || live.deployment == nil || !objects.SamePods(live.deployment, wanted)
		deployments = append(deployments, wanted)
	}
	if build.Farm.Spec.ScaleTargetRef != nil {
		failures = r.scaleTarget(ctx, build.Farm, *result, &remembered.source)
	} else {
		for i, servers := range r.planServers(ctx, build, *result, frontends.inServers) {
			plan(servers, result.pools[i], noPods == nil && r.upgrades.holds(r.clock.Now(), servers, result.pools[i]))
		}
	}
	plan(dispatchers, result.dispatchers, false)
	if noPods != nil || unknown {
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

// planDispatchers replaces none for a new value of one of the app's labels, such as its version. They take that up when they are next replaced.
func planDispatchers(build *objects.Builder, result outcome, replicas int, settings contract.Settings) *appsv1.Deployment {
	// Those that stay on while the placement changes keep their size.
	cores := cmp.Or(result.decision.DispatcherCores, result.running().DispatcherCores, result.goal.Cores.Dispatcher)
	if live := result.dispatchers.deployment; live != nil {
		build.KeptLabels = live.Spec.Template.Labels
		if wanted := build.Dispatchers(replicas, cores, settings); objects.SamePods(live, wanted) {
			return wanted
		}
		build.KeptLabels = nil
	}
	return build.Dispatchers(replicas, cores, settings)
}

// planServers returns a Deployment for each pool.
func (r *farmReconciler) planServers(ctx context.Context, build objects.Builder, result outcome, withFrontend bool) (pools []*appsv1.Deployment) {
	for i, pool := range build.Pools() {
		count, live := result.decision.Pools[i], result.pools[i]
		if count < live.desired {
			r.chooseLeavers(ctx, result.serverPods[pool.Name], count, result.reported.Servers)
		}
		servers := build.Servers(pool, count, withFrontend)
		// A Deployment that is born paused would make no pod.
		servers.Spec.Paused = servers.Spec.Paused && live.existing > 0
		pools = append(pools, servers)
	}
	return pools
}

// retirePools removes the pools that have left the spec, once the others can take their traffic.
func retirePools(ctx context.Context, build objects.Builder, result outcome, applier *applier) (failures error) {
	ready := 0
	for _, pool := range result.pools {
		ready += pool.ready
	}
	// A count that isn't ours may be none, and says nothing of the traffic.
	if ready < result.decision.Servers || result.handsOff && ready == 0 || len(result.bare) > 0 {
		return nil
	}
	for _, pool := range result.retiring {
		failures = errors.Join(failures, applier.remove(ctx, build.Farm, pool.deployment))
	}
	return failures
}
