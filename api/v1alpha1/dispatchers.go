package v1alpha1

import corev1 "k8s.io/api/core/v1"

// Placement says where requests are routed.
//
// +kubebuilder:validation:Enum=Dedicated;Sidecar
type Placement string

// The placements.
const (
	// PlacementDedicated routes in dispatcher pods.
	PlacementDedicated Placement = "Dedicated"
	// PlacementSidecar routes in every server's sidecar, which keeps a request if its own pod has room.
	PlacementSidecar Placement = "Sidecar"
)

// Dispatchers configures the pods that route requests.
//
// +kubebuilder:validation:XValidation:rule=`!has(self.maxReplicas) || self.minReplicas <= self.maxReplicas`,fieldPath=".minReplicas",message="must not be above maxReplicas: lower minReplicas (2 by default) or raise maxReplicas"
type Dispatchers struct {
	// Placement says where requests are routed. With Sidecar there are no dispatcher pods, and the
	// other fields here, but for stopDelay, are unused. Changing it replaces the servers.
	// +kubebuilder:default=Dedicated
	// +optional
	Placement Placement `json:"placement,omitempty"`

	// MinReplicas is the fewest dispatchers to run.
	// +kubebuilder:default=2
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=100
	// +optional
	MinReplicas int32 `json:"minReplicas,omitempty"`

	// MaxReplicas is the most dispatchers to run. The default is 100.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=100
	// +optional
	MaxReplicas int32 `json:"maxReplicas,omitempty"`

	// RequestsPerSecond is the traffic that one dispatcher is planned to carry. The default
	// of 2000 suits the default resources.
	// +kubebuilder:validation:Minimum=1
	// +optional
	RequestsPerSecond int32 `json:"requestsPerSecond,omitempty"`

	// Resources replaces a dispatcher's default requests of 96Mi of memory and, by its traffic, 50m, 125m or 250m CPU,
	// and its limits of 512Mi and of 1 CPU for each 2000 of requestsPerSecond.
	// +optional
	Resources *corev1.ResourceRequirements `json:"resources,omitempty"`

	// NodeSelector limits dispatchers to nodes with these labels.
	// +optional
	NodeSelector map[string]string `json:"nodeSelector,omitempty"`

	// Tolerations lets dispatchers run on tainted nodes.
	// +kubebuilder:validation:MaxItems=64
	// +listType=atomic
	// +optional
	Tolerations []corev1.Toleration `json:"tolerations,omitempty"`

	// PriorityClassName is the dispatchers' priority class. The default is that of the template.
	// +kubebuilder:validation:MaxLength=253
	// +optional
	PriorityClassName string `json:"priorityClassName,omitempty"`

	// StopDelay is how long a stopping dispatcher still takes new connections. The default is 5s, which suits
	// kube-proxy, or 45s for a Service of the type LoadBalancer. Behind another balancer, give the time that it takes to drop a target.
	// +optional
	StopDelay Duration `json:"stopDelay,omitempty"`

	PodOptions `json:",inline"`
}

// Sidecar configures the container that the operator adds to each server.
type Sidecar struct {
	// Resources replaces the sidecar's default requests of 25m CPU and 32Mi of memory, and its limits of 500m and 256Mi.
	// In a Guaranteed pod the sidecar requests all of its limits, which by default are then 200m and 128Mi.
	// +optional
	Resources *corev1.ResourceRequirements `json:"resources,omitempty"`

	// SecurityContext overrides fields of the sidecar's, which passes the restricted Pod Security level.
	// +optional
	SecurityContext *corev1.SecurityContext `json:"securityContext,omitempty"`
}
