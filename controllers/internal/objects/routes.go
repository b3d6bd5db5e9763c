package objects

import (
	"fmt"
	"slices"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/intstr"
	"k8s.io/utils/ptr"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// Routes is where the Services of a farm's namespace lead. Each field is the first by name of its kind, or empty.
type Routes struct {
	// Through names a Service of the team's that leads to the farm's dispatchers.
	Through string
	// Past names one that reaches the app's port directly.
	Past string
	// Nowhere says which Service's port no pod would answer.
	Nowhere string
}

func selects(service *corev1.Service, pod labels.Set) bool {
	return len(service.Spec.Selector) > 0 && labels.SelectorFromSet(service.Spec.Selector).Matches(pod)
}

func isFor(port corev1.ServicePort, listening corev1.ContainerPort) bool {
	if port.TargetPort.Type == intstr.String {
		return port.TargetPort.StrVal == listening.Name
	}
	return port.TargetPort.IntVal == listening.ContainerPort
}

// Routes follows the team's Services, and the farm's own.
func (b Builder) Routes() (routes Routes) {
	first := func(kept *string, found string) {
		if found != "" && (*kept == "" || found < *kept) {
			*kept = found
		}
	}
	dispatcher, server := b.dispatcherLabels(), labels.Merge(b.Farm.Spec.Template.Labels, b.Selector(Server))
	frontend := dispatcher
	if b.Farm.Spec.Dispatchers.Placement == v1alpha1.PlacementSidecar {
		server = labels.Merge(server, b.frontendSelector())
		dispatcher, frontend = nil, server
	}
	first(&routes.Nowhere, b.deadEnd(b.Front(), dispatcher, server))
	for i := range b.Neighbours.Services {
		service := &b.Neighbours.Services[i]
		has := func(listening ...corev1.ContainerPort) bool {
			return slices.ContainsFunc(service.Spec.Ports, func(port corev1.ServicePort) bool {
				return slices.ContainsFunc(listening, func(l corev1.ContainerPort) bool { return isFor(port, l) })
			})
		}
		if selects(service, frontend) && has(doorPort, numbered(contract.FrontendPort)) {
			first(&routes.Through, service.Name)
		}
		// A headless Service gives pods their names, as a StatefulSet's does.
		if selects(service, server) && has(b.appPort()) && service.Spec.ClusterIP != corev1.ClusterIPNone {
			first(&routes.Past, service.Name)
		}
		first(&routes.Nowhere, b.deadEnd(service, dispatcher, server))
	}
	return routes
}

// deadEnd finds a port that leads nowhere because of the farm. A Service leaves out the pods that lack a named
// port, and sends a numbered one to all that it selects.
func (b Builder) deadEnd(service *corev1.Service, dispatcher, server labels.Set) string {
	toDispatchers, toServers := dispatcher != nil && selects(service, dispatcher), selects(service, server)
	if source := b.Source; source != nil && !toServers && ptr.Equal(source.Replicas, new(int32(0))) && selects(service, source.Template.Labels) {
		return fmt.Sprintf("Service %s selects only the pods of Deployment %s, which has none. Give it the selector %s: %s.",
			service.Name, b.Farm.Spec.WorkloadRef.Name, FarmLabel, b.Farm.Name)
	}
	if service.Spec.Selector[FarmLabel] != b.Farm.Name || !toDispatchers && !toServers {
		return ""
	}
	var listening []corev1.ContainerPort
	if toDispatchers {
		listening = []corev1.ContainerPort{doorPort, adminPort}
	}
	for _, port := range service.Spec.Ports {
		answers := func(l corev1.ContainerPort) bool { return isFor(port, l) }
		where := fmt.Sprintf("Port %d of Service %s leads to the port %s", port.Port, service.Name, &port.TargetPort)
		switch {
		case slices.ContainsFunc(listening, answers):
		case port.TargetPort.Type == intstr.Int && toDispatchers:
			return fmt.Sprintf("%s of dispatchers, where nothing listens. Give it the targetPort %s, or the name of one of the app's ports.", where, frontendPortName)
		case port.TargetPort.Type == intstr.Int:
		case !toServers:
			return fmt.Sprintf("%s, which no dispatcher has. Select the servers too, by the label %s alone.", where, FarmLabel)
		case !slices.ContainsFunc(b.serversPorts(server), answers):
			return where + ", which no container of the farm's pods names."
		}
	}
	return ""
}

func (b Builder) serversPorts(server labels.Set) []corev1.ContainerPort {
	ports := slices.Concat(portsOf(&b.Farm.Spec.Template.Spec), hopPorts, []corev1.ContainerPort{adminPort})
	if server.Has(FrontendLabel) {
		return append(ports, doorPort)
	}
	return ports
}
