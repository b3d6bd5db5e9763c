package objects

import (
	"slices"
	"strconv"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// The annotations that list the ports which Istio's and Linkerd's proxies leave alone.
var (
	uncapturedInbound  = []string{"traffic.sidecar.istio.io/excludeInboundPorts", "config.linkerd.io/skip-inbound-ports"}
	uncapturedOutbound = []string{"traffic.sidecar.istio.io/excludeOutboundPorts", "config.linkerd.io/skip-outbound-ports"}
)

// keepHopFromMeshes leaves a mesh the clients' traffic, and keeps from it that of a dispatcher to the server
// which it chose, and the operator's readings. A pod may route, serve, or both.
func keepHopFromMeshes(pod *metav1.ObjectMeta, routes, serves bool) {
	addPorts(pod, uncapturedInbound, contract.AdminPort)
	if serves {
		addPorts(pod, uncapturedInbound, contract.TrafficPort, contract.ControlPort)
	}
	if routes {
		addPorts(pod, uncapturedOutbound, contract.TrafficPort, contract.ControlPort)
	}
}

func addPorts(pod *metav1.ObjectMeta, annotations []string, ports ...int) {
	for _, annotation := range annotations {
		listed := strings.FieldsFunc(pod.Annotations[annotation], func(r rune) bool { return r == ',' || r == ' ' })
		for _, port := range ports {
			if text := strconv.Itoa(port); !slices.Contains(listed, text) {
				listed = append(listed, text)
			}
		}
		metav1.SetMetaDataAnnotation(pod, annotation, strings.Join(listed, ","))
	}
}
