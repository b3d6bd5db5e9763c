package v1alpha1

import metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

// The types of a ServerFarm's conditions.
const (
	// ConditionReady is true while the farm serves. A missed target never clears it.
	ConditionReady = "Ready"
	// ConditionTargetMet is true while the observed response time is within the target.
	ConditionTargetMet = "TargetMet"
	// ConditionValidated is true when a simulation of the present plan has kept the target.
	ConditionValidated = "Validated"
	// ConditionMeasuring is true while every ready dispatcher's measurements arrive.
	ConditionMeasuring = "Measuring"
	// ConditionModelFits is false while something keeps the count from simply following the model.
	ConditionModelFits = "ModelFits"
	// ConditionEncrypted is true while all the encryption that the spec asks for is in force. Other farms don't have it.
	ConditionEncrypted = "Encrypted"
	// ConditionPodsHealthy is false while a pod can't be scheduled, can't start, crashes, is cut off or lacks its sidecar.
	ConditionPodsHealthy = "PodsHealthy"
	// ConditionReachable is false while NetworkPolicies admit no client, or a Service's port leads nowhere.
	ConditionReachable = "Reachable"
	// ConditionReconciling is true while pods are being replaced, as for a new template. Scaling never sets it.
	ConditionReconciling = "Reconciling"
	// ConditionStalled is true when the operator can't go on until someone changes something.
	ConditionStalled = "Stalled"
)

// ServerFarmStatus is what the operator measured and decided. Its figures are rounded, and
// rewritten only when they change materially.
type ServerFarmStatus struct {
	// ObservedGeneration is the generation of the spec that this status describes.
	// It starts at -1, so that a new farm doesn't look reconciled.
	// +kubebuilder:default=-1
	// +optional
	ObservedGeneration int64 `json:"observedGeneration,omitempty"`

	// Conditions are Ready, TargetMet, Validated, Measuring, ModelFits, Encrypted, PodsHealthy, Reachable, Reconciling and Stalled.
	// +listType=map
	// +listMapKey=type
	// +kubebuilder:validation:MaxItems=16
	// +optional
	Conditions []metav1.Condition `json:"conditions,omitempty"`

	// Target repeats the spec's target in one string, such as "p95 200ms".
	// +optional
	Target string `json:"target,omitempty"`

	// ResponseTime gives the target's statistic, by each way of knowing it.
	// +optional
	ResponseTime ResponseTimes `json:"responseTime,omitzero"`

	// Workload is what the plan was made for.
	// +optional
	Workload WorkloadEstimate `json:"workload,omitzero"`

	// Plan explains the number of servers.
	// +optional
	Plan PlanStatus `json:"plan,omitzero"`

	// Recommendation is given in the mode Recommend, once there is a plan.
	// +optional
	Recommendation *Recommendation `json:"recommendation,omitempty"`

	// Source is the workload of a scaleTargetRef or a workloadRef.
	// +optional
	Source *SourceStatus `json:"source,omitempty"`

	// Autoscaler is how the number of servers was decided, stage by stage.
	// +optional
	Autoscaler AutoscalerStatus `json:"autoscaler,omitzero"`

	// Routing is the policy in force.
	// +optional
	Routing RoutingStatus `json:"routing,omitzero"`

	// Servers counts the server pods.
	// +optional
	Servers PodCount `json:"servers,omitzero"`

	// Pools divides the servers.
	// +listType=map
	// +listMapKey=name
	// +optional
	Pools []PoolStatus `json:"pools,omitempty"`

	// Dispatchers counts the dispatcher pods.
	// +optional
	Dispatchers PodCount `json:"dispatchers,omitzero"`

	// Replicas is the number of server pods that exist, for the scale subresource.
	// +optional
	Replicas int32 `json:"replicas,omitempty"`

	// Selector matches the server pods, for the scale subresource.
	// +optional
	Selector string `json:"selector,omitempty"`
}

// ResponseTimes gives one statistic of the response time. Each is a duration such as 171ms,
// or "unbounded" if the farm can't keep up, or absent while unknown.
type ResponseTimes struct {
	// Predicted is the model's figure for the desired servers at the current traffic.
	// +optional
	Predicted string `json:"predicted,omitempty"`

	// PredictedWithOneFewer is the same for one server fewer.
	// +optional
	PredictedWithOneFewer string `json:"predictedWithOneFewer,omitempty"`

	// PredictedWithOneMore is the same for one server more.
	// +optional
	PredictedWithOneMore string `json:"predictedWithOneMore,omitempty"`

	// Simulated is a simulation's figure for the model's plan, before any correction. It is absent
	// from when the plan changes until the new one has been simulated.
	// +optional
	Simulated string `json:"simulated,omitempty"`

	// Observed is the dispatchers' figure for recent requests. A request that failed counts as endless.
	// +optional
	Observed string `json:"observed,omitempty"`
}

// WorkloadEstimate describes the traffic and the app, as far as they are known.
type WorkloadEstimate struct {
	// Source is Measured once the service time comes from the sidecars.
	// +optional
	Source WorkloadSource `json:"source,omitempty"`

	// Revision identifies the pod template that was measured.
	// +optional
	Revision string `json:"revision,omitempty"`

	// RequestsPerSecond is the arrival rate, as a decimal number.
	// +optional
	RequestsPerSecond string `json:"requestsPerSecond,omitempty"`

	// ServiceTime is the mean time of a request on an idle server.
	// +optional
	ServiceTime string `json:"serviceTime,omitempty"`

	// Parallelism is how many requests one server has been seen to run at full speed.
	// +optional
	Parallelism int32 `json:"parallelism,omitempty"`

	// Discipline is what a server does with further requests.
	// +optional
	Discipline Discipline `json:"discipline,omitempty"`

	// Variability is the squared coefficient of variation of request sizes, as a decimal number.
	// +optional
	Variability string `json:"variability,omitempty"`

	// Profile is given for servers that a service time and a parallelism don't describe. Those figures then follow from it.
	// +optional
	Profile *Profile `json:"profile,omitempty"`

	// ConcurrencyLimit is the number in flight beyond which the app has been seen to refuse requests, or to collapse. It is given no more.
	// +optional
	ConcurrencyLimit int32 `json:"concurrencyLimit,omitempty"`

	// ErrorPercent is the share of recent requests that the app failed whatever its load, as a decimal number.
	// +optional
	ErrorPercent string `json:"errorPercent,omitempty"`
}

// PlanStatus explains the number of servers.
type PlanStatus struct {
	// RecommendedServers is the fewest servers that keep the target with headroom. The farm has
	// more while it waits to shrink, and any number while it is pinned.
	// +optional
	RecommendedServers int32 `json:"recommendedServers,omitempty"`

	// WithOneServerFewer is the response time that one server fewer than that would give.
	// +optional
	WithOneServerFewer string `json:"withOneServerFewer,omitempty"`

	// ServersPerDispatcher is a decimal number. JIQ routes better as it rises.
	// +optional
	ServersPerDispatcher string `json:"serversPerDispatcher,omitempty"`

	// Model names the method of the prediction.
	// +optional
	Model string `json:"model,omitempty"`

	// Reason says in a sentence why the farm has this many servers.
	// +optional
	Reason string `json:"reason,omitempty"`
}

// RoutingStatus is the policy in force.
type RoutingStatus struct {
	// Policy is never Auto.
	// +optional
	Policy Policy `json:"policy,omitempty"`

	// JIQ holds that policy's options while it is in force.
	// +optional
	JIQ *JIQOptions `json:"jiq,omitempty"`
}

// PodCount counts pods of one kind.
type PodCount struct {
	// Desired is how many the operator asks for.
	Desired int32 `json:"desired"`

	// Ready is how many take traffic.
	Ready int32 `json:"ready"`

	// Summary is both, as "ready/desired".
	// +optional
	Summary string `json:"summary,omitempty"`
}
