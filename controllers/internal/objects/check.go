package objects

import (
	"errors"
	"fmt"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/utils/ptr"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// lastReservedPort ends the range that the schema keeps for the sidecar.
const lastReservedPort = 17089

// CheckTemplate holds a template from another Deployment to the rules that the schema has for a farm's own.
func CheckTemplate(pod corev1.PodSpec, requestTimeout v1alpha1.Duration) error {
	if pod.HostNetwork {
		return errors.New("the sidecar needs the pod's own network: remove hostNetwork")
	}
	for _, container := range slices.Concat(pod.InitContainers, pod.Containers) {
		if container.Name == sidecarName {
			return fmt.Errorf("the container name %s belongs to the sidecar: rename the container", sidecarName)
		}
		for _, port := range container.Ports {
			if port.ContainerPort >= contract.TrafficPort && port.ContainerPort <= lastReservedPort {
				return fmt.Errorf("ports %d to %d belong to the sidecar: give container %s another port", contract.TrafficPort, lastReservedPort, container.Name)
			}
		}
	}
	timeout, err := time.ParseDuration(string(requestTimeout))
	if err == nil && int64(timeout.Seconds()) > max(drainSeconds, ptr.Deref(pod.TerminationGracePeriodSeconds, 0)) {
		return fmt.Errorf("a request of %v could outlast a stopping pod: set terminationGracePeriodSeconds to at least that", timeout)
	}
	return err
}
