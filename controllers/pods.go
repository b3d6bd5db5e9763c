package controllers

import (
	"net"
	"strconv"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/collect"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

// slimPod keeps only what the controllers read, since the cache holds every pod of every farm.
func slimPod(pod *corev1.Pod) *corev1.Pod {
	slim := &corev1.Pod{
		ObjectMeta: metav1.ObjectMeta{
			Name: pod.Name, Namespace: pod.Namespace, UID: pod.UID, ResourceVersion: pod.ResourceVersion, Labels: pod.Labels,
			CreationTimestamp: pod.CreationTimestamp, DeletionTimestamp: pod.DeletionTimestamp,
		},
		Spec:   corev1.PodSpec{NodeName: pod.Spec.NodeName},
		Status: corev1.PodStatus{Phase: pod.Status.Phase, PodIP: pod.Status.PodIP, StartTime: pod.Status.StartTime},
	}
	if cost, ok := pod.Annotations[corev1.PodDeletionCost]; ok {
		slim.Annotations = map[string]string{corev1.PodDeletionCost: cost}
	}
	for _, condition := range pod.Status.Conditions {
		if condition.Type == corev1.PodReady || condition.Type == corev1.PodScheduled ||
			condition.Type == corev1.PodReadyToStartContainers && condition.Status == corev1.ConditionFalse {
			slim.Status.Conditions = append(slim.Status.Conditions, condition)
		}
	}
	if !isReady(pod) {
		slim.Status.InitContainerStatuses, slim.Status.ContainerStatuses = pod.Status.InitContainerStatuses, pod.Status.ContainerStatuses
	}
	if port, ok := adminPort(pod); ok && pod.Labels[objects.FrontendLabel] != "" {
		slim.Spec.Containers = []corev1.Container{{Ports: []corev1.ContainerPort{port}}}
	}
	if pod.Labels[objects.RoleLabel] == string(objects.Simulation) {
		slim.OwnerReferences, slim.Annotations, slim.Status.ContainerStatuses = pod.OwnerReferences, pod.Annotations, pod.Status.ContainerStatuses
	}
	return slim
}

func adminPort(pod *corev1.Pod) (corev1.ContainerPort, bool) {
	for _, containers := range [][]corev1.Container{pod.Spec.InitContainers, pod.Spec.Containers} {
		for i := range containers {
			for _, port := range containers[i].Ports {
				if port.Name == objects.AdminPortName {
					return port, true
				}
			}
		}
	}
	return corev1.ContainerPort{}, false
}

// conditionOf returns a zero condition for one that the pod lacks.
func conditionOf(pod *corev1.Pod, kind corev1.PodConditionType) corev1.PodCondition {
	for _, condition := range pod.Status.Conditions {
		if condition.Type == kind {
			return condition
		}
	}
	return corev1.PodCondition{}
}

// isActive says that a pod counts towards its Deployment's replicas.
func isActive(pod *corev1.Pod) bool {
	return pod.DeletionTimestamp.IsZero() && pod.Status.Phase != corev1.PodFailed && pod.Status.Phase != corev1.PodSucceeded
}

func isReady(pod *corev1.Pod) bool {
	return pod.DeletionTimestamp.IsZero() && conditionOf(pod, corev1.PodReady).Status == corev1.ConditionTrue
}

func whyUnschedulable(pod *corev1.Pod) string {
	if scheduled := conditionOf(pod, corev1.PodScheduled); scheduled.Reason == corev1.PodReasonUnschedulable {
		return scheduled.Message
	}
	return ""
}

// wasReady says that a pod's readiness has changed since it started. That needs no memory, so a restarted operator knows it too.
func wasReady(pod *corev1.Pod) bool {
	// The kubelet stamps both in its first report, each to a whole second.
	const slack = 2 * time.Second
	started := pod.Status.StartTime
	return started != nil && conditionOf(pod, corev1.PodReady).LastTransitionTime.Sub(started.Time) >= slack
}

// count tallies a pool's servers. Dispatchers know of a lost node most of a minute before Kubernetes does.
func count(servers []*corev1.Pod, loads map[string]telemetry.ServerLoad) (pods autoscale.Pods) {
	// A node is in doubt if it has lost a server, and has none that serves.
	losing, serving := map[string]bool{}, map[string]bool{}
	for _, pod := range servers {
		if conditionOf(pod, corev1.PodScheduled).Status == corev1.ConditionTrue {
			pods.Scheduled++
		}
		switch {
		case conditionOf(pod, corev1.PodScheduled).Reason == corev1.PodReasonUnschedulable:
			pods.Unschedulable++
		case isReady(pod) && !loads[pod.Name].Ejected:
			pods.Ready, serving[pod.Spec.NodeName] = pods.Ready+1, true
		case isReady(pod) || wasReady(pod):
			pods.Lost, losing[pod.Spec.NodeName] = pods.Lost+1, true
		}
	}
	// The scheduler goes on using a lost node until that is marked so, and no kubelet takes those pods up.
	for _, pod := range servers {
		if node := pod.Spec.NodeName; node != "" && losing[node] && !serving[node] && pod.Status.StartTime == nil && !isReady(pod) {
			pods.Lost++
		}
	}
	return pods
}

// dispatcherOf returns where to read a pod that takes clients' requests, if it runs.
func dispatcherOf(pod *corev1.Pod) (collect.Dispatcher, bool) {
	port, ok := adminPort(pod)
	if !ok || pod.Status.PodIP == "" || pod.Status.Phase != corev1.PodRunning {
		return collect.Dispatcher{}, false
	}
	address := net.JoinHostPort(pod.Status.PodIP, strconv.Itoa(int(port.ContainerPort)))
	return collect.Dispatcher{Name: pod.Name, Address: address, Ready: isReady(pod)}, true
}
