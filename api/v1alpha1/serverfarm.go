package v1alpha1

import (
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// ServerFarm runs the fewest servers and dispatchers that keep a response-time target.
//
// +kubebuilder:object:root=true
// +kubebuilder:resource:shortName=farm;farms
// +kubebuilder:subresource:status
// +kubebuilder:subresource:scale:specpath=.spec.replicas,statuspath=.status.replicas,selectorpath=.status.selector
// +kubebuilder:printcolumn:name="Target",type=string,JSONPath=`.status.target`
// +kubebuilder:printcolumn:name="Predicted",type=string,JSONPath=`.status.responseTime.predicted`
// +kubebuilder:printcolumn:name="Simulated",type=string,JSONPath=`.status.responseTime.simulated`
// +kubebuilder:printcolumn:name="Observed",type=string,JSONPath=`.status.responseTime.observed`
// +kubebuilder:printcolumn:name="RPS",type=string,JSONPath=`.status.workload.requestsPerSecond`
// +kubebuilder:printcolumn:name="Servers",type=string,JSONPath=`.status.servers.summary`
// +kubebuilder:printcolumn:name="Dispatchers",type=integer,JSONPath=`.status.dispatchers.desired`
// +kubebuilder:printcolumn:name="Policy",type=string,JSONPath=`.status.routing.policy`
// +kubebuilder:printcolumn:name="Ready",type=string,JSONPath=`.status.conditions[?(@.type=="Ready")].status`
// +kubebuilder:printcolumn:name="Age",type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:printcolumn:name="Reason",type=string,priority=1,JSONPath=`.status.plan.reason`
// +kubebuilder:validation:XValidation:rule=`self.metadata.name.size() <= 50 && self.metadata.name.matches('^[a-z]([-a-z0-9]*[a-z0-9])?$')`,message="metadata.name also names a Service: use at most 50 lower-case letters, digits and hyphens, starting with a letter"
type ServerFarm struct {
	metav1.TypeMeta   `json:",inline"`
	metav1.ObjectMeta `json:"metadata,omitempty"`

	Spec ServerFarmSpec `json:"spec"`
	// +kubebuilder:default={}
	// +optional
	Status ServerFarmStatus `json:"status,omitzero"`
}

// ServerFarmList is a list of ServerFarms.
//
// +kubebuilder:object:root=true
type ServerFarmList struct {
	metav1.TypeMeta `json:",inline"`
	metav1.ListMeta `json:"metadata,omitempty"`

	Items []ServerFarm `json:"items"`
}

// ServerFarmSpec says what to run and how quickly it must answer. The operator never writes it.
//
// +kubebuilder:validation:XValidation:rule=`self.minReplicas <= self.maxReplicas`,fieldPath=".minReplicas",message="must not be above maxReplicas: lower minReplicas or raise maxReplicas"
// +kubebuilder:validation:XValidation:rule=`self.minReplicas > 0 || self.dispatchers.placement != 'Sidecar'`,fieldPath=".minReplicas",message="with the Sidecar placement no pod would be left to hold requests: set it to 1 or more, or dispatchers.placement to Dedicated"
// +kubebuilder:validation:XValidation:rule=`[has(self.scaleTargetRef), has(self.template), has(self.workloadRef)].exists_one(given, given)`,message="needs exactly one of scaleTargetRef, template and workloadRef: name the workload to scale, or give the pod's template"
// +kubebuilder:validation:XValidation:rule=`!has(self.scaleTargetRef) || !has(self.pools) || self.pools.size() == 0`,fieldPath=".pools",message="a workload has one count and one template, so scaleTargetRef can't have pools: remove them, or give a template"
// +kubebuilder:validation:XValidation:rule=`!has(self.scaleTargetRef) || self.dispatchers.placement != 'Sidecar'`,fieldPath=".dispatchers.placement",message="with scaleTargetRef a pod may come up with no sidecar, and then nothing would route: set it to Dedicated, or give a template"
// +kubebuilder:validation:XValidation:rule=`!has(self.scaling.mode) || self.scaling.mode != 'Recommend' || has(self.scaleTargetRef) && !has(self.replicas)`,fieldPath=".scaling.mode",message="Recommend leaves the count to somebody else, so it needs scaleTargetRef and no replicas: name the workload, or remove the mode"
// +kubebuilder:validation:XValidation:rule=`!has(self.template) || type(self.routing.requestTimeout) != string || !self.routing.requestTimeout.matches('^([0-9]{1,5}([.][0-9]{1,9})?(us|µs|ms|s|m|h)){1,3}$') || duration(self.routing.requestTimeout).getSeconds() <= 60 || (has(self.template.spec) && has(self.template.spec.terminationGracePeriodSeconds) && duration(self.routing.requestTimeout).getSeconds() <= self.template.spec.terminationGracePeriodSeconds)`,fieldPath=".routing.requestTimeout",message="above 60s, a request could outlast a stopping pod: set template.spec.terminationGracePeriodSeconds to at least this timeout"
type ServerFarmSpec struct {
	// Target is the response time to keep, from a request's arrival at a dispatcher to the end of its reply.
	Target Target `json:"target"`

	// MinReplicas is the fewest servers to run. With 0, an idle farm has none, and its dispatchers hold
	// the next requests until one has started.
	// +kubebuilder:default=1
	// +kubebuilder:validation:Minimum=0
	// +optional
	MinReplicas int32 `json:"minReplicas,omitempty"`

	// MaxReplicas is the most servers to run.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=10000
	MaxReplicas int32 `json:"maxReplicas"`

	// Replicas pins the number of servers, whatever the bounds. The operator goes on predicting
	// and recommending. `kubectl scale` sets it; remove it to size by the target again.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=10000
	// +optional
	Replicas *int32 `json:"replicas,omitempty"`

	// Port is where the app serves HTTP. The sidecar reaches it on loopback or at the pod's address.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=65535
	// +kubebuilder:validation:XValidation:rule=`self < 17080 || self > 17089`,message="ports 17080 to 17089 belong to the ServerFarm sidecar: have the app listen on another port"
	Port int32 `json:"port"`

	// ScaleTargetRef names your own workload, of which the farm writes only the count. Its pod template
	// needs the label serverfarm.io/inject with the farm's name, by which its pods get the sidecar.
	// +optional
	ScaleTargetRef *ScaleTargetRef `json:"scaleTargetRef,omitempty"`

	// Template is the pod of one server. The operator adds a sidecar and a hook that drains it.
	// +kubebuilder:validation:XValidation:rule=`has(self.spec) && self.spec.containers.size() > 0`,message="needs the app's container under spec.containers"
	// +kubebuilder:validation:XValidation:rule=`!has(self.spec) || self.spec.containers.all(c, !has(c.ports) || c.ports.all(p, p.containerPort < 17080 || p.containerPort > 17089))`,message="ports 17080 to 17089 belong to the ServerFarm sidecar: give the container another port"
	// +kubebuilder:validation:XValidation:rule=`!has(self.spec) || !has(self.spec.initContainers) || self.spec.initContainers.all(c, c.name != 'serverfarm' && (!has(c.ports) || c.ports.all(p, p.containerPort < 17080 || p.containerPort > 17089)))`,message="the name serverfarm and ports 17080 to 17089 belong to the ServerFarm sidecar: give the init container others"
	// +kubebuilder:validation:XValidation:rule=`!has(self.spec) || self.spec.containers.all(c, c.name != 'serverfarm')`,message="the container name serverfarm belongs to the ServerFarm sidecar: rename the container"
	// +kubebuilder:validation:XValidation:rule=`!has(self.spec) || !has(self.spec.hostNetwork) || !self.spec.hostNetwork`,message="the sidecar needs the pod's own network: remove hostNetwork"
	// +optional
	Template corev1.PodTemplateSpec `json:"template,omitzero"`

	// WorkloadRef takes the template from a Deployment, and follows its changes. The operator never writes that Deployment.
	// +optional
	WorkloadRef *WorkloadRef `json:"workloadRef,omitempty"`

	// Pools are unlike kinds of server, each with a Deployment. The planner takes the cheapest mix.
	// +kubebuilder:validation:MaxItems=8
	// +listType=map
	// +listMapKey=name
	// +optional
	Pools []Pool `json:"pools,omitempty"`

	// Workload describes the traffic until it has been measured.
	// +optional
	Workload *Workload `json:"workload,omitempty"`

	// Routing says how dispatchers choose a server. A change restarts no server, except one of encryption.
	// +kubebuilder:default={}
	// +optional
	Routing Routing `json:"routing,omitzero"`

	// Dispatchers configures the pods that route requests.
	// +kubebuilder:default={}
	// +optional
	Dispatchers Dispatchers `json:"dispatchers,omitzero"`

	// Sidecar configures the container that the operator adds to each server.
	// +optional
	Sidecar Sidecar `json:"sidecar,omitzero"`

	// Scaling says how closely the count follows the traffic.
	// +kubebuilder:default={}
	// +optional
	Scaling Scaling `json:"scaling,omitzero"`

	// Validation says whether plans are checked by simulation.
	// +kubebuilder:default={}
	// +optional
	Validation Validation `json:"validation,omitzero"`

	// Simulations configures the pods of this farm's simulations.
	// +optional
	Simulations *SimulationPods `json:"simulations,omitempty"`

	// Service configures the Service that clients call. It has the farm's name.
	// +kubebuilder:default={}
	// +optional
	Service Service `json:"service,omitzero"`

	// NetworkPolicy, even if empty, closes the farm's pods to all but its clients, its own pods and the
	// operator. Any other port of the app then needs a policy of yours. Your own policies hold for the farm with or without it.
	// +optional
	NetworkPolicy *NetworkPolicy `json:"networkPolicy,omitempty"`
}

// WorkloadRef names a Deployment of the farm's namespace.
type WorkloadRef struct {
	// Name is the Deployment's name.
	// +kubebuilder:validation:MaxLength=253
	// +kubebuilder:validation:Pattern=`^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$`
	Name string `json:"name"`

	// Labels are added to the farm's pods. Those get the Deployment's labels too, except the ones
	// in its selector, so that its Service doesn't reach them past the sidecar.
	// +optional
	Labels map[string]string `json:"labels,omitempty"`
}

// Target is a bound on one statistic of the response time.
type Target struct {
	// ResponseTime is the bound, such as 200ms.
	ResponseTime Duration `json:"responseTime"`

	// Statistic is what must stay within the bound.
	// +kubebuilder:validation:Enum=mean;p50;p90;p95;p99;p99.9
	// +kubebuilder:default=p95
	// +optional
	Statistic string `json:"statistic,omitempty"`

	// Until says where in a reply's body the response time ends. The default is LastByte.
	// FirstByte suits a streamed reply, such as a language model's tokens.
	// +kubebuilder:validation:Enum=LastByte;FirstByte
	// +optional
	Until string `json:"until,omitempty"`
}

// Scaling says how closely the count follows the traffic. Growth is never delayed.
type Scaling struct {
	// Mode, if Recommend, has the farm route and measure but write no count. The status gives the one that it would run. The default is Auto.
	// +optional
	Mode ScalingMode `json:"mode,omitempty"`

	// HeadroomPercent plans for at least this much more traffic than is measured. Bursts and
	// uncertain estimates raise it. It isn't added to a rate whose source is Declared.
	// +kubebuilder:default=5
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=1000
	// +optional
	HeadroomPercent *int32 `json:"headroomPercent,omitempty"`

	// ScaleDownDelay is how long a smaller farm must have been enough before any pod is removed.
	// +kubebuilder:default="5m"
	// +optional
	ScaleDownDelay Duration `json:"scaleDownDelay,omitempty"`

	// ScaleDownPercent is the largest share of the pods that one step removes. A step may always remove one.
	// +kubebuilder:default=25
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=100
	// +optional
	ScaleDownPercent int32 `json:"scaleDownPercent,omitempty"`

	// ScaleDownInterval is the least time between such steps.
	// +kubebuilder:default="1m"
	// +optional
	ScaleDownInterval Duration `json:"scaleDownInterval,omitempty"`

	// IdleTime is how long a farm with minReplicas 0 keeps its servers after the last request has ended.
	// The default is scaleDownDelay, and at least 2m.
	// +optional
	IdleTime Duration `json:"idleTime,omitempty"`

	// ColdStartTimeout is how long a request waits for the servers of a farm with minReplicas 0. The
	// request timeout starts after that wait. The default is 5m.
	// +optional
	ColdStartTimeout Duration `json:"coldStartTimeout,omitempty"`

	// WarmUp is the time in which a server that has become ready goes from a tenth of its share
	// of the traffic to all of it. By default it gets its whole share at once.
	// +optional
	WarmUp Duration `json:"warmUp,omitempty"`

	// Schedules have servers ready for traffic that is known to come. Where they overlap, the largest holds.
	// +kubebuilder:validation:MaxItems=32
	// +listType=map
	// +listMapKey=name
	// +optional
	Schedules []Schedule `json:"schedules,omitempty"`
}

// Validation says whether plans are checked by simulation.
type Validation struct {
	// Enabled runs a FarmSimulation whenever the plan or the workload has changed materially.
	// +kubebuilder:default=true
	// +optional
	Enabled *bool `json:"enabled,omitempty"`

	// TolerancePercent is how far a simulation may miss the target before servers are added.
	// +kubebuilder:default=3
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=100
	// +optional
	TolerancePercent *int32 `json:"tolerancePercent,omitempty"`
}
