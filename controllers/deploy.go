package controllers

import (
	"context"
	"errors"

	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
	"github.com/serverfarm-operator/serverfarm/internal/farmspec"
)

// deploy makes the farm's objects match a decision.
func (r *farmReconciler) deploy(ctx context.Context, build objects.Builder, result outcome, remembered *memory) error {
	decision, applier := result.decision, &remembered.applier
	settings, err := farmspec.Settings(build.Farm.Spec, result.goal, *decision)
	if err != nil {
		return stalledError{reasonInvalidSpec, err}
	}
	doors := doorsOf(result)
	servers, dispatchers := build.Servers(decision.Servers, doors.inServers), build.Dispatchers(doors.dispatchers, settings.RequestTimeout)
	if result.noTemplate != nil {
		// Whatever runs goes on as it is, and still follows the traffic.
		return errors.Join(result.noTemplate, applier.keepScaling(ctx, build.Farm, servers), applier.keepScaling(ctx, build.Farm, dispatchers))
	}
	r.upgrades.pace(r.clock.Now(), servers, result.servers)

	failures := r.ensureKey(ctx, build, result.snapshot, remembered)
	wanted := []client.Object{
		build.Account(), build.AccountRole(), build.AccountBinding(doors.serversRead), build.Settings(settings), build.Directory(),
	}
	for _, role := range []objects.Role{objects.Server, objects.Dispatcher} {
		wanted = append(wanted, build.Budget(role))
		if policy := build.NetworkPolicy(role); build.Farm.Spec.NetworkPolicy != nil {
			wanted = append(wanted, policy)
		} else {
			failures = errors.Join(failures, applier.remove(ctx, build.Farm, policy))
		}
	}
	return errors.Join(failures, applier.applyAll(ctx, build.Farm, append(wanted, servers, dispatchers, build.Front())))
}
