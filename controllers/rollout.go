package controllers

import (
	"slices"

	appsv1 "k8s.io/api/apps/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

const (
	reconciling = conditionType(v1alpha1.ConditionReconciling)
	// reasonRolloutStalled marks a rollout that isn't over. kstatus takes whichever of Reconciling
	// and Stalled it finds true first, so the two are never true together.
	reasonRolloutStalled = "Stalled"
)

// reconcilingCondition is true from a change of the pods until all are new and ready. A Deployment
// that lacks ready pods looks the same whether it grows or rolls, so the last condition tells which.
func reconcilingCondition(before []metav1.Condition, result outcome, stalled metav1.Condition, scalesTheirs bool) metav1.Condition {
	fleets := slices.Concat(result.pools, result.retiring, []fleet{result.dispatchers})
	if scalesTheirs {
		// The rollouts of a team's own workload are for its own gates to follow.
		fleets = fleets[len(result.pools):]
	}
	begun := result.replacing || slices.ContainsFunc(fleets, func(f fleet) bool { return f.outdated > 0 })
	last := meta.FindStatusCondition(before, v1alpha1.ConditionReconciling)
	wasRolling := last != nil && (last.Status == metav1.ConditionTrue || last.Reason == reasonRolloutStalled)
	unfinished := slices.DeleteFunc(fleets, fleet.hasFinished)

	switch {
	case !begun && (!wasRolling || len(unfinished) == 0):
		return reconciling.is(metav1.ConditionFalse, "RolledOut", "Every pod follows the spec.")
	case stalled.Status == metav1.ConditionTrue:
		return reconciling.is(metav1.ConditionFalse, reasonRolloutStalled, stalled.Message)
	case len(unfinished) == 0 || unfinished[0].deployment == nil:
		return reconciling.is(metav1.ConditionTrue, "RollingOut", "A change is being applied.")
	}
	first, reason := unfinished[0], "RollingOut"
	if first.deployment.Spec.Paused {
		reason = "Paused"
	}
	return reconciling.is(metav1.ConditionTrue, reason, result.obstacle.after("Deployment "+first.deployment.Name+" is being rolled out."))
}

// hasFinished says that no rollout is under way, though the Deployment may have begun to grow since.
func (f fleet) hasFinished() bool {
	if f.deployment == nil || f.deployment.Status.ObservedGeneration < f.deployment.Generation || f.outdated > 0 {
		return false
	}
	status := f.deployment.Status
	// The Deployment controller keeps this reason through any scaling.
	completed := slices.ContainsFunc(status.Conditions, func(c appsv1.DeploymentCondition) bool { return c.Reason == "NewReplicaSetAvailable" })
	return completed || f.rolledOut && (f.deployment.Spec.MinReadySeconds == 0 || int(status.AvailableReplicas) >= f.desired)
}
