package objects

import (
	"cmp"
	"maps"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/intstr"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// Front is the Service that clients call.
func (b Builder) Front() *corev1.Service {
	spec := b.Farm.Spec.Service
	service := &corev1.Service{
		ObjectMeta: b.meta(b.Farm.Name, Dispatcher),
		Spec: corev1.ServiceSpec{
			Type:     spec.Type,
			Selector: b.frontendSelector(),
			Ports:    []corev1.ServicePort{servicePort(cmp.Or(spec.PortName, "http"), cmp.Or(spec.Port, b.Farm.Spec.Port), intstr.FromString(frontendPortName))},
		},
	}
	service.Spec.Ports[0].AppProtocol = cmp.Or(optional(spec.AppProtocol), b.frontProtocol())
	for _, passed := range spec.PassThrough {
		// The Service then selects servers too, and sends each port to the pods that have its name.
		port := servicePort(passed.Name, passed.Port, intstr.FromString(passed.Name))
		port.AppProtocol = optional(passed.AppProtocol)
		service.Spec.Selector, service.Spec.Ports = map[string]string{FarmLabel: b.Farm.Name}, append(service.Spec.Ports, port)
	}
	service.Annotations = maps.Clone(spec.Annotations)
	return service
}

func optional(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}

// Directory is the headless Service in whose EndpointSlices dispatchers find the servers.
func (b Builder) Directory() *corev1.Service {
	service := &corev1.Service{
		ObjectMeta: b.meta(b.Name(Server), Server),
		Spec:       corev1.ServiceSpec{Type: corev1.ServiceTypeClusterIP, ClusterIP: corev1.ClusterIPNone, Selector: b.ServerSelector()},
	}
	for i, name := range []string{contract.TrafficPortName, contract.ControlPortName} {
		target := intstr.FromInt32(hopPorts[i].ContainerPort)
		if b.servesBarePods() {
			// Kubernetes itself then lists the pods with no sidecar apart, even while no operator runs.
			target = intstr.FromString(hopPorts[i].Name)
		}
		service.Spec.Ports = append(service.Spec.Ports, servicePort(name, hopPorts[i].ContainerPort, target))
	}
	if b.reachesBarePods() {
		service.Spec.Ports = append(service.Spec.Ports, servicePort(contract.AppPortName, b.Farm.Spec.Port, intstr.FromInt32(b.Farm.Spec.Port)))
	}
	return service
}

func servicePort(name string, port int32, target intstr.IntOrString) corev1.ServicePort {
	return corev1.ServicePort{Name: name, Protocol: corev1.ProtocolTCP, Port: port, TargetPort: target}
}
