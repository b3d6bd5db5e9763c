package v1alpha1

import (
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
)

// Service configures the Service that clients call.
//
// +kubebuilder:validation:XValidation:rule=`!has(self.passThrough) || self.passThrough.all(p, p.name != (has(self.portName) ? self.portName : 'http'))`,fieldPath=".passThrough",message="has a port with the name of the routed one: rename it, or set portName"
type Service struct {
	// Type is the Service's type.
	// +kubebuilder:validation:Enum=ClusterIP;NodePort;LoadBalancer
	// +kubebuilder:default=ClusterIP
	// +optional
	Type corev1.ServiceType `json:"type,omitempty"`

	// Port is the Service's port. The default is the app's port.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=65535
	// +optional
	Port int32 `json:"port,omitempty"`

	// PortName is the name of that port. The default is http.
	// +kubebuilder:validation:MaxLength=63
	// +kubebuilder:validation:Pattern=`^[a-z0-9]([-a-z0-9]*[a-z0-9])?$`
	// +optional
	PortName string `json:"portName,omitempty"`

	// AppProtocol tells gateways and meshes what that port speaks, such as grpc or kubernetes.io/h2c. The default is https if it takes only TLS.
	// +kubebuilder:validation:MaxLength=253
	// +optional
	AppProtocol string `json:"appProtocol,omitempty"`

	// PassThrough are further TCP ports, whose connections go straight to the servers. They aren't routed or measured.
	// +kubebuilder:validation:MaxItems=16
	// +listType=map
	// +listMapKey=name
	// +optional
	PassThrough []PassThroughPort `json:"passThrough,omitempty"`

	// Annotations are put on the Service.
	// +optional
	Annotations map[string]string `json:"annotations,omitempty"`

	// TLS makes the Service's port take HTTPS, which the dispatchers end.
	// +optional
	TLS *ServiceTLS `json:"tls,omitempty"`
}

// PassThroughPort is a port of the Service that the dispatchers have no part in.
type PassThroughPort struct {
	// Name is that of the Service's port, and of the container's port that it leads to.
	// +kubebuilder:validation:MaxLength=15
	// +kubebuilder:validation:Pattern=`^([a-z0-9]+-)*[0-9]*[a-z][a-z0-9]*(-[a-z0-9]+)*$`
	Name string `json:"name"`

	// Port is the Service's port.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=65535
	Port int32 `json:"port"`

	// AppProtocol tells gateways and meshes what it speaks.
	// +kubebuilder:validation:MaxLength=253
	// +optional
	AppProtocol string `json:"appProtocol,omitempty"`
}

// ServiceTLS is the TLS between clients and dispatchers.
type ServiceTLS struct {
	// SecretName names a Secret in the farm's namespace that has tls.crt and tls.key. A renewal needs no restart.
	// +kubebuilder:validation:MaxLength=253
	// +kubebuilder:validation:Pattern=`^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$`
	SecretName string `json:"secretName"`

	// AllowPlain serves plain HTTP too on the same port, so that clients can change over one by one.
	// +optional
	AllowPlain bool `json:"allowPlain,omitempty"`
}

// NetworkPolicy says who may reach the farm's pods. Peers are written as in a Kubernetes NetworkPolicy.
type NetworkPolicy struct {
	// Clients may call the farm, beside those whom your own policies admit to the app's port. With neither, anyone may,
	// unless a policy of yours closes the app's pods.
	// +kubebuilder:validation:MaxItems=64
	// +listType=atomic
	// +optional
	Clients []networkingv1.NetworkPolicyPeer `json:"clients,omitempty"`

	// Monitors may read the metrics of dispatchers and sidecars. By default only the operator may.
	// +kubebuilder:validation:MaxItems=64
	// +listType=atomic
	// +optional
	Monitors []networkingv1.NetworkPolicyPeer `json:"monitors,omitempty"`
}
