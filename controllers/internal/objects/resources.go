package objects

import (
	"fmt"
	"slices"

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
	// A Guaranteed pod requests all of its limits, so they are lower. Less than a whole core takes none of the pinned ones.
	guaranteedSidecarSize = size{0.2, "128Mi", "200m", "128Mi"}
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

// SidecarCores is what each sidecar requests.
func (b Builder) SidecarCores() float64 {
	return requestOf(b.sidecarResources(b.Farm.Spec.Template.Spec.DeepCopy()), corev1.ResourceCPU).AsApproximateFloat64()
}

// qualityResources are those that decide a pod's quality of service.
var qualityResources = []corev1.ResourceName{corev1.ResourceCPU, corev1.ResourceMemory}

// sidecarResources keeps a Guaranteed pod so. It also adds the sidecar's requests to any pod-level resources, which must cover all containers'.
func (b Builder) sidecarResources(pod *corev1.PodSpec) corev1.ResourceRequirements {
	stated, containers := b.Farm.Spec.Sidecar.Resources, slices.Concat(pod.InitContainers, pod.Containers)
	sidecar, guaranteed := sidecarSize.unless(stated), len(containers) > 0 && !slices.ContainsFunc(containers, isBurstable)
	if guaranteed {
		sidecar = guaranteedSidecar(stated)
	}
	if pod.Resources == nil {
		return sidecar
	}
	for _, name := range qualityResources {
		if limit, limited := pod.Resources.Limits[name]; limited {
			if stated == nil && !guaranteed {
				delete(sidecar.Limits, name)
			}
			// A pod with only a limit requests what its containers do, or all of the limit if they request nothing.
			_, requested := pod.Resources.Requests[name]
			if !requested && !slices.ContainsFunc(containers, func(c corev1.Container) bool { return !requestOf(c.Resources, name).IsZero() }) {
				pod.Resources.Requests = with(pod.Resources.Requests, name, limit)
			}
		}
		for _, totals := range []corev1.ResourceList{pod.Resources.Requests, pod.Resources.Limits} {
			if total, ok := totals[name]; ok {
				total.Add(*requestOf(sidecar, name))
				totals[name] = total
			}
		}
	}
	return sidecar
}

// guaranteedSidecar requests all of its limits. One that isn't stated is the default, or a stated request above that.
func guaranteedSidecar(stated *corev1.ResourceRequirements) corev1.ResourceRequirements {
	sidecar, usual := guaranteedSidecarSize.unless(stated), guaranteedSidecarSize.unless(nil)
	for _, name := range qualityResources {
		limit := sidecar.Limits[name]
		if limit.IsZero() {
			if limit = usual.Limits[name]; requestOf(sidecar, name).Cmp(limit) > 0 {
				limit = sidecar.Requests[name]
			}
		}
		sidecar.Requests, sidecar.Limits = with(sidecar.Requests, name, limit), with(sidecar.Limits, name, limit)
	}
	return sidecar
}

func isBurstable(container corev1.Container) bool {
	return slices.ContainsFunc(qualityResources, func(name corev1.ResourceName) bool {
		limit := container.Resources.Limits[name]
		return limit.IsZero() || !requestOf(container.Resources, name).Equal(limit)
	})
}

// requestOf takes the limit for a request that is left out, as Kubernetes does.
func requestOf(resources corev1.ResourceRequirements, name corev1.ResourceName) *resource.Quantity {
	if request, ok := resources.Requests[name]; ok {
		return &request
	}
	return new(resources.Limits[name])
}

func with(list corev1.ResourceList, name corev1.ResourceName, quantity resource.Quantity) corev1.ResourceList {
	if list == nil {
		list = corev1.ResourceList{}
	}
	list[name] = quantity.DeepCopy()
	return list
}
