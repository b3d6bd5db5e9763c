package v1alpha1

// Policy is a way of choosing a server.
//
// +kubebuilder:validation:Enum=Auto;JSQ;JIQ
type Policy string

// The policies.
const (
	// PolicyAuto takes the cheapest policy that keeps the target.
	PolicyAuto Policy = "Auto"
	// PolicyJSQ joins the shortest queue.
	PolicyJSQ Policy = "JSQ"
	// PolicyJIQ joins a server that listed itself as idle.
	PolicyJIQ Policy = "JIQ"
)

// Routing says how dispatchers choose a server.
type Routing struct {
	// Policy is the way of choosing. Auto takes the cheapest that keeps the target.
	// +kubebuilder:default=Auto
	// +optional
	Policy Policy `json:"policy,omitempty"`

	// JIQ fixes options of that policy. The planner chooses the others.
	// +optional
	JIQ *JIQOptions `json:"jiq,omitempty"`

	// RequestTimeout bounds a request from its arrival at a dispatcher.
	// +kubebuilder:default="60s"
	// +optional
	RequestTimeout Duration `json:"requestTimeout,omitempty"`
}

// JIQOptions are the options of join-the-idle-queue.
type JIQOptions struct {
	// Threshold lets a server list itself this many requests before it has room.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=8
	// +optional
	Threshold *int32 `json:"threshold,omitempty"`

	// Choices is how many dispatchers a server compares before it lists with the one that has fewest listings.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=8
	// +optional
	Choices int32 `json:"choices,omitempty"`

	// Order says which listing a dispatcher uses first.
	// +kubebuilder:validation:Enum=FIFO;LIFO
	// +optional
	Order string `json:"order,omitempty"`

	// Fallback is what a dispatcher does when it has no listing.
	// +kubebuilder:validation:Enum=Random;LeastOutstanding
	// +optional
	Fallback string `json:"fallback,omitempty"`
}
