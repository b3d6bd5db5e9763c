package objects

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"
)

// revisionLabels are those by which Deployments, Argo's Rollouts and StatefulSets tell their templates apart.
var revisionLabels = []string{appsv1.DefaultDeploymentUniqueLabelKey, "rollouts-pod-template-hash", appsv1.ControllerRevisionHashLabelKey}

// Inject makes a new pod of the team's own workload into a server.
func (b Builder) Inject(pod *corev1.Pod) {
	template, revision := corev1.PodTemplateSpec{ObjectMeta: pod.ObjectMeta, Spec: pod.Spec}, revisionOfPod(pod)
	template.Labels = labels.Merge(labels.Merge(template.Labels, b.Selector(Server)), labels.Set{RevisionLabel: revision})
	b.addSidecar(&template, revision, false)
	// The directory tells a pod with a sidecar by these names, which before Kubernetes 1.33 it finds only on a plain container.
	sidecar, app := &template.Spec.InitContainers[len(template.Spec.InitContainers)-1], &template.Spec.Containers[0]
	app.Ports = append(app.Ports, hopPorts...)
	sidecar.Ports = slices.DeleteFunc(sidecar.Ports, func(port corev1.ContainerPort) bool { return slices.Contains(hopPorts, port) })
	pod.ObjectMeta, pod.Spec = template.ObjectMeta, template.Spec
}

// revisionOfPod is the workload's own name for the pod's template, which a rollout tool's analysis knows too.
func revisionOfPod(pod *corev1.Pod) string {
	for _, key := range revisionLabels {
		if revision := pod.Labels[key]; revision != "" {
			return revision
		}
	}
	// Mounts and variables may differ from one pod to the next.
	var runs []corev1.Container
	for _, container := range pod.Spec.Containers {
		runs = append(runs, corev1.Container{Image: container.Image, Command: container.Command, Args: container.Args, Resources: container.Resources})
	}
	return Digest(runs)
}

// TemplateOfPod stands in for that of a workload which shows none. It takes out what Inject put in, as far as a farm reads it.
func TemplateOfPod(pod *corev1.Pod) corev1.PodTemplateSpec {
	template := corev1.PodTemplateSpec{Spec: *pod.Spec.DeepCopy()}
	template.Labels = maps.Clone(pod.Labels)
	maps.DeleteFunc(template.Labels, func(key, _ string) bool { return strings.HasPrefix(key, labelPrefix) && key != InjectLabel })
	if pod.Labels[RoleLabel] == "" {
		return template
	}
	spec := &template.Spec
	spec.InitContainers = slices.DeleteFunc(spec.InitContainers, func(c corev1.Container) bool { return c.Name == sidecarName })
	spec.Containers[0].Ports = slices.DeleteFunc(spec.Containers[0].Ports, func(port corev1.ContainerPort) bool {
		return slices.ContainsFunc(hopPorts, func(ours corev1.ContainerPort) bool { return ours.Name == port.Name })
	})
	spec.TerminationGracePeriodSeconds = new(*cmp.Or(spec.TerminationGracePeriodSeconds, new(int64(drainSeconds))) - drainSeconds)
	return template
}
