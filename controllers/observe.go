package controllers

import (
	"context"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/controllers/internal/collect"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

// snapshot is a farm's pods at the start of a reconcile.
type snapshot struct {
	servers, dispatchers fleet
	dispatcherPods       []collect.Dispatcher
	// doorPods counts the pods that take clients' requests, whatever their state.
	doorPods map[objects.Role]int
}

// fleet is the state of one Deployment.
type fleet struct {
	// deployment is nil if the farm has none yet.
	deployment               *appsv1.Deployment
	desired, existing, ready int
	// hasDoor says that the template's pods take clients' requests, and rolledOut that only such pods are left, all ready.
	hasDoor, rolledOut bool
	// trouble is Kubernetes' own word on why pods aren't coming, if it has one.
	trouble string
}

func (r *farmReconciler) observe(ctx context.Context, build objects.Builder) (seen snapshot, err error) {
	if seen.servers, err = r.observeFleet(ctx, build, objects.Server); err != nil {
		return seen, err
	}
	if seen.dispatchers, err = r.observeFleet(ctx, build, objects.Dispatcher); err != nil {
		return seen, err
	}
	var pods corev1.PodList
	if err := r.client.List(ctx, &pods, client.InNamespace(build.Farm.Namespace),
		client.MatchingFields{objects.FarmLabel: build.Farm.Name}, client.UnsafeDisableDeepCopy); err != nil {
		return seen, err
	}
	seen.doorPods = map[objects.Role]int{}
	for i := range pods.Items {
		pod := &pods.Items[i]
		if pod.Labels[objects.DoorLabel] == "" {
			continue
		}
		seen.doorPods[objects.Role(pod.Labels[objects.RoleLabel])]++
		if dispatcher, running := dispatcherOf(pod); running {
			seen.dispatcherPods = append(seen.dispatcherPods, dispatcher)
		}
	}
	return seen, nil
}

func (r *farmReconciler) observeFleet(ctx context.Context, build objects.Builder, role objects.Role) (fleet, error) {
	var deployment appsv1.Deployment
	err := r.client.Get(ctx, client.ObjectKey{Namespace: build.Farm.Namespace, Name: build.Name(role)}, &deployment)
	if err != nil || !metav1.IsControlledBy(&deployment, build.Farm) {
		return fleet{}, client.IgnoreNotFound(err)
	}
	state := fleet{
		deployment: &deployment,
		desired:    int(ptr.Deref(deployment.Spec.Replicas, 1)),
		existing:   int(deployment.Status.Replicas), ready: int(deployment.Status.ReadyReplicas),
		hasDoor: deployment.Spec.Template.Labels[objects.DoorLabel] != "",
	}
	// Its conditions may still describe the template that a fix has just replaced.
	if deployment.Status.ObservedGeneration < deployment.Generation {
		return state, nil
	}
	state.rolledOut = int(deployment.Status.UpdatedReplicas) == state.existing && state.ready >= state.existing && state.existing >= state.desired
	for _, condition := range deployment.Status.Conditions {
		if condition.Type == appsv1.DeploymentReplicaFailure && condition.Status == corev1.ConditionTrue ||
			condition.Type == appsv1.DeploymentProgressing && condition.Status == corev1.ConditionFalse && state.trouble == "" {
			state.trouble = "Deployment " + deployment.Name + ": " + condition.Message
		}
	}
	return state, nil
}
