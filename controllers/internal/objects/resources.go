package objects

import (
	"fmt"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// size is a container's default resources. It has limits, since a quota on limits admits no container
// without them. They are several times the requests, because a throttled proxy delays every request.
type size struct {
	cores                         float64
	memory, cpuLimit, memoryLimit string
}

var (
	sidecarSize = size{contract.SidecarCores, "32Mi", "500m", "256Mi"}
	// A replication runs on one core.
	simulationSize = size{0.25, "64Mi", "1", "512Mi"}
)

func (s size) unless(stated *corev1.ResourceRequirements) corev1.ResourceRequirements {
	if stated != nil {
		return *stated.DeepCopy()
	}
	list := func(cpu, memory string) corev1.ResourceList {
		return corev1.ResourceList{corev1.ResourceCPU: resource.MustParse(cpu), corev1.ResourceMemory: resource.MustParse(memory)}
	}
	return corev1.ResourceRequirements{Requests: list(fmt.Sprintf("%.0fm", 1000*s.cores), s.memory), Limits: list(s.cpuLimit, s.memoryLimit)}
}

// dispatcherResources raises the default limit in step with the traffic that the spec asks of one dispatcher.
func (b Builder) dispatcherResources(cores float64) corev1.ResourceRequirements {
	spec := b.Farm.Spec.Dispatchers
	resources := size{cores, fmt.Sprintf("%dMi", contract.DispatcherMemoryMiB), "1", "512Mi"}.unless(spec.Resources)
	if spec.Resources == nil && spec.RequestsPerSecond > contract.DispatcherRate {
		resources.Limits[corev1.ResourceCPU] = *resource.NewMilliQuantity(1000*int64(spec.RequestsPerSecond)/contract.DispatcherRate, resource.DecimalSI)
	}
	return resources
}

// DispatcherCores is what each pod of the dispatchers' Deployment requests, or 0 if there is none.
func DispatcherCores(deployment *appsv1.Deployment) float64 {
	if deployment == nil {
		return 0
	}
	for _, container := range deployment.Spec.Template.Spec.Containers {
		if container.Name == dispatcherContainer {
			return float64(container.Resources.Requests.Cpu().MilliValue()) / 1000
		}
	}
	return 0
}

// sidecarResources also adds the sidecar's requests to any pod-level resources, which must cover all containers'.
func (b Builder) sidecarResources(pod *corev1.ResourceRequirements) corev1.ResourceRequirements {
	stated := b.Farm.Spec.Sidecar.Resources
	sidecar := sidecarSize.unless(stated)
	if pod == nil {
		return sidecar
	}
	for _, name := range []corev1.ResourceName{corev1.ResourceCPU, corev1.ResourceMemory} {
		_, requested := pod.Requests[name]
		if _, limited := pod.Limits[name]; limited && stated == nil {
			delete(sidecar.Limits, name)
			// A pod with only a limit requests all of it, unless a container requests something.
			if !requested {
				delete(sidecar.Requests, name)
			}
		}
		share, ok := sidecar.Requests[name]
		if !ok {
			share = sidecar.Limits[name]
		}
		for _, totals := range []corev1.ResourceList{pod.Requests, pod.Limits} {
			if total, ok := totals[name]; ok {
				total.Add(share)
				totals[name] = total
			}
		}
	}
	return sidecar
}
