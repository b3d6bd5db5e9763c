package controllers

import (
	"context"
	"net"
	"slices"
	"strconv"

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
}

// fleet is the state of one Deployment.
type fleet struct {
	desired, existing, ready int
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
	for i := range pods.Items {
		if dispatcher, running := dispatcherOf(&pods.Items[i]); running {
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
		desired:  int(ptr.Deref(deployment.Spec.Replicas, 1)),
		existing: int(deployment.Status.Replicas), ready: int(deployment.Status.ReadyReplicas),
	}
	// Its conditions may still describe the template that a fix has just replaced.
	if deployment.Status.ObservedGeneration < deployment.Generation {
		return state, nil
	}
	for _, condition := range deployment.Status.Conditions {
		if condition.Type == appsv1.DeploymentReplicaFailure && condition.Status == corev1.ConditionTrue ||
			condition.Type == appsv1.DeploymentProgressing && condition.Status == corev1.ConditionFalse && state.trouble == "" {
			state.trouble = "Deployment " + deployment.Name + ": " + condition.Message
		}
	}
	return state, nil
}

func dispatcherOf(pod *corev1.Pod) (collect.Dispatcher, bool) {
	if pod.Status.PodIP == "" || pod.Status.Phase != corev1.PodRunning {
		return collect.Dispatcher{}, false
	}
	ready := pod.DeletionTimestamp.IsZero() && slices.ContainsFunc(pod.Status.Conditions, func(c corev1.PodCondition) bool {
		return c.Type == corev1.PodReady && c.Status == corev1.ConditionTrue
	})
	for _, container := range pod.Spec.Containers {
		for _, port := range container.Ports {
			if port.Name == objects.AdminPortName {
				address := net.JoinHostPort(pod.Status.PodIP, strconv.Itoa(int(port.ContainerPort)))
				return collect.Dispatcher{Name: pod.Name, Address: address, Ready: ready}, true
			}
		}
	}
	return collect.Dispatcher{}, false
}
