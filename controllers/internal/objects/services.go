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
			Ports:    []corev1.ServicePort{servicePort("http", cmp.Or(spec.Port, b.Farm.Spec.Port), intstr.FromString(frontendPortName))},
		},
	}
	service.Spec.Ports[0].AppProtocol = b.frontProtocol()
	service.Annotations = maps.Clone(spec.Annotations)
	return service
}

// Directory is the headless Service in whose EndpointSlices dispatchers find the sidecars.
func (b Builder) Directory() *corev1.Service {
	return &corev1.Service{
		ObjectMeta: b.meta(b.Name(Server), Server),
		Spec: corev1.ServiceSpec{
			Type:      corev1.ServiceTypeClusterIP,
			ClusterIP: corev1.ClusterIPNone,
			Selector:  b.Selector(Server),
			Ports: []corev1.ServicePort{
				servicePort(contract.TrafficPortName, contract.TrafficPort, intstr.FromInt32(contract.TrafficPort)),
				servicePort(contract.ControlPortName, contract.ControlPort, intstr.FromInt32(contract.ControlPort)),
			},
		},
	}
}

func servicePort(name string, port int32, target intstr.IntOrString) corev1.ServicePort {
	return corev1.ServicePort{Name: name, Protocol: corev1.ProtocolTCP, Port: port, TargetPort: target}
}
