package controllers

import (
	"context"
	"encoding/json"
	"fmt"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

// report writes the status if it has changed materially, and tells of the changes in events.
func (r *farmReconciler) report(ctx context.Context, farm *v1alpha1.ServerFarm, result outcome, remembered *memory) error {
	before := farm.DeepCopy()
	if farm.ResourceVersion == remembered.replacedVersion {
		before.Status = remembered.reported
	}
	status := statusOf(before, result, r.clock.Now())
	remembered.latest.Store(&reading{
		target: result.goal.Target.ResponseTime, decision: result.decision, readyServers: result.servers.ready,
		advice: result.advice, conditions: status.Conditions, measuredAt: remembered.measuredAt,
	})
	if !remembered.throttle.admits(r.clock.Now(), r.options.Period, before.Status, status) {
		return nil
	}
	after := before.DeepCopy()
	after.Status = status
	if err := r.client.Status().Patch(ctx, after, wholeStatus(status)); err != nil {
		return client.IgnoreNotFound(fmt.Errorf("writing the status: %w", err))
	}
	remembered.reported, remembered.replacedVersion = status, farm.ResourceVersion
	r.announce(after, before.Status)
	return nil
}

// wholeStatus replaces the status. A patch of differences would be wrong if the cache were behind.
func wholeStatus[Status any](status Status) client.Patch {
	type operation struct {
		Op    string `json:"op"`
		Path  string `json:"path"`
		Value Status `json:"value"`
	}
	// API types always encode.
	data, _ := json.Marshal([]operation{{"add", "/status", status}})
	return client.RawPatch(types.JSONPatchType, data)
}

func (r *farmReconciler) announce(farm *v1alpha1.ServerFarm, before v1alpha1.ServerFarmStatus) {
	now := farm.Status
	tell := func(kind, reason, action, note string) { r.events.Eventf(farm, nil, kind, reason, action, "%s", note) }
	if before.Servers.Desired != now.Servers.Desired && farm.Spec.Scaling.Mode != v1alpha1.ModeRecommend {
		tell(corev1.EventTypeNormal, "ScaledServers", "Scale",
			fmt.Sprintf("From %d to %d. %s", before.Servers.Desired, now.Servers.Desired, now.Plan.Reason))
	}
	if before.Dispatchers.Desired != now.Dispatchers.Desired {
		tell(corev1.EventTypeNormal, "ScaledDispatchers", "Scale", fmt.Sprintf("From %d to %d.", before.Dispatchers.Desired, now.Dispatchers.Desired))
	}
	if before.Routing.Policy != now.Routing.Policy {
		tell(corev1.EventTypeNormal, "ChangedPolicy", "Route", fmt.Sprintf("Routing by %s.", now.Routing.Policy))
	}
	for _, condition := range now.Conditions {
		earlier := meta.FindStatusCondition(before.Conditions, condition.Type)
		if needsAttention(condition) && (earlier == nil || earlier.Reason != condition.Reason) {
			tell(corev1.EventTypeWarning, condition.Reason, "Reconcile", condition.Message)
		}
	}
}

func needsAttention(condition metav1.Condition) bool {
	switch condition.Type {
	case v1alpha1.ConditionStalled:
		return condition.Status == metav1.ConditionTrue
	case v1alpha1.ConditionTargetMet, v1alpha1.ConditionValidated, v1alpha1.ConditionModelFits, v1alpha1.ConditionPodsHealthy, v1alpha1.ConditionReachable:
		return condition.Status == metav1.ConditionFalse || condition.Reason == reasonSimulationFailed
	default:
		return condition.Reason == reasonDispatcherSilent || condition.Reason == reasonCertificateExpired
	}
}
