package v1alpha1

// Policy is a way of choosing a server.
//
// +kubebuilder:validation:Enum=Auto;JSQ;GJSQ;JIQ;LeastOutstanding;PowerOfTwo;RoundRobin;Random;LeastWorkLeft;OPT0;EQUILOAD;LARD
type Policy string

// The policies.
const (
	// PolicyAuto takes the cheapest policy that keeps the target.
	PolicyAuto Policy = "Auto"
	// PolicyJSQ joins the shortest queue.
	PolicyJSQ Policy = "JSQ"
	// PolicyJIQ joins a server that listed itself as idle.
	PolicyJIQ Policy = "JIQ"
	// PolicyGJSQ joins the shortest queue, allowing for each server's speed.
	PolicyGJSQ Policy = "GJSQ"
	// PolicyLeastOutstanding takes the least busy server, by the dispatcher's own counts.
	PolicyLeastOutstanding Policy = "LeastOutstanding"
	// PolicyPowerOfTwo takes the less busy of two servers, by the dispatcher's own counts.
	PolicyPowerOfTwo Policy = "PowerOfTwo"
	// PolicyRoundRobin takes the servers in turn.
	PolicyRoundRobin Policy = "RoundRobin"
	// PolicyRandom takes any server, as a plain Service does.
	PolicyRandom Policy = "Random"
	// PolicyLeastWorkLeft takes the server with the least unfinished work.
	PolicyLeastWorkLeft Policy = "LeastWorkLeft"
	// PolicyOPT0 minimises the total response time, supposing no further arrivals.
	PolicyOPT0 Policy = "OPT0"
	// PolicyEQUILOAD gives each server one interval of request sizes.
	PolicyEQUILOAD Policy = "EQUILOAD"
	// PolicyLARD keeps each URL on one server, for its cache.
	PolicyLARD Policy = "LARD"
)

// Encryption is a way for requests to travel from dispatchers to sidecars.
//
// +kubebuilder:validation:Enum=None;Mutual
type Encryption string

// The values of Encryption.
const (
	// EncryptionNone is plain HTTP, which a sidecar takes from anybody.
	EncryptionNone Encryption = "None"
	// EncryptionMutual is TLS in which both ends prove that they hold the farm's key.
	EncryptionMutual Encryption = "Mutual"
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

	// RequestTimeout bounds the time from a request's arrival to the head of its reply, each later
	// pause in the reply, and how long a stopping server waits for its requests.
	// +kubebuilder:default="60s"
	// +optional
	RequestTimeout Duration `json:"requestTimeout,omitempty"`

	// MaxConcurrency is the most requests that one app is given at once, by all dispatchers together. The default is 1024.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=1000000
	// +optional
	MaxConcurrency int32 `json:"maxConcurrency,omitempty"`

	// MaxQueue is the most requests that one dispatcher or sidecar holds. Any more get a 503. The default is 1024.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=1000000
	// +optional
	MaxQueue int32 `json:"maxQueue,omitempty"`

	// QueueTimeout bounds a request's wait for a ready server, or for room at one. Without it, a request
	// waits 5s for a ready server, and for room as long as waiting may save it.
	// +optional
	QueueTimeout Duration `json:"queueTimeout,omitempty"`

	// Streams says which event streams and gRPC streams are work: limited, routed and measured like any
	// reply, until they outlast the request timeout. The others are subscriptions, which are no load. Auto,
	// the default, takes event streams for work unless they answer a plain GET, and gRPC streams for subscriptions.
	// +kubebuilder:validation:Enum=Auto;Work;Subscription
	// +optional
	Streams string `json:"streams,omitempty"`

	// TooManyRequests says what the app means by a 429, or by gRPC's RESOURCE_EXHAUSTED. With Overload, the
	// default, such a reply misses the target, as a 503 does. With Quota it is the client's affair, and buys no pods.
	// +kubebuilder:validation:Enum=Overload;Quota
	// +optional
	TooManyRequests string `json:"tooManyRequests,omitempty"`

	// SizeHeader names a request header that states a request's size, such as 35ms, for the policies
	// that route by size. Clients must be trusted to set it. By default, sizes are learned for each URL.
	// +kubebuilder:validation:MaxLength=128
	// +kubebuilder:validation:Pattern=`^[A-Za-z0-9-]+$`
	// +optional
	SizeHeader string `json:"sizeHeader,omitempty"`

	// AccessLog makes dispatchers write a line of JSON for each request.
	// +optional
	AccessLog bool `json:"accessLog,omitempty"`

	// Encryption, if Mutual, encrypts the requests from dispatchers to sidecars, and sidecars then serve nobody else.
	// It needs no certificate. A change replaces the servers' pods, and loses no request. The default is None.
	// +optional
	Encryption Encryption `json:"encryption,omitempty"`
}

// JIQOptions are the options of join-the-idle-queue.
type JIQOptions struct {
	// Threshold lets a server list itself this many requests before it has room.
	// +kubebuilder:validation:Minimum=0
	// +kubebuilder:validation:Maximum=8
	// +optional
	Threshold *int32 `json:"threshold,omitempty"`

	// Choices is how many dispatchers a server may offer a free slot to, one after another. One that has
	// slots to spare hands it back.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=8
	// +optional
	Choices int32 `json:"choices,omitempty"`

	// Order says which listing a dispatcher uses first.
	// +kubebuilder:validation:Enum=FIFO;LIFO
	// +optional
	Order string `json:"order,omitempty"`

	// Fallback is what a dispatcher does when it has no listing. Wait holds the request for a bounded time.
	// +kubebuilder:validation:Enum=Random;LeastOutstanding;Wait
	// +optional
	Fallback string `json:"fallback,omitempty"`
}
