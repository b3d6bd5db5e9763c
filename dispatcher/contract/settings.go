package contract

import (
	"cmp"
	"fmt"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// SettingsKey is the entry of a farm's ConfigMap that holds its Settings, as JSON.
const SettingsKey = "settings.json"

// DefaultMaxConcurrency is the most requests that a sidecar gives its app, unless the settings say otherwise.
const DefaultMaxConcurrency = 1024

// Settings is what can change in a running farm with no restart. Dispatchers pass it on to sidecars.
// A field left at zero takes its default.
type Settings struct {
	Routing policy.Config `json:"routing"`
	// Parallelism is how many requests a server is taken to run at full speed.
	Parallelism int `json:"parallelism"`
	// FixedWorkers says that a server is known to run no more than that, and to queue the rest.
	FixedWorkers bool `json:"fixedWorkers,omitempty"`
	// Lean, if above Parallelism, keeps one server this busy under JIQ, so that its true parallelism shows.
	Lean int `json:"lean,omitempty"`
	// RequestTimeout bounds a request from its arrival at a dispatcher to its reply's head, then each
	// pause in the reply. It is also how long a drain waits for subscriptions.
	RequestTimeout time.Duration `json:"requestTimeoutNanoseconds"`
	// MaxConcurrency is the most requests that an app is given at once, by all dispatchers together.
	MaxConcurrency int `json:"maxConcurrency,omitempty"`
	// MaxQueue is the most requests that one dispatcher or sidecar holds. Any more get a 503.
	MaxQueue int `json:"maxQueue,omitempty"`
	// QueueTimeout, if set, bounds a request's wait for a ready server, or for room at one. Otherwise
	// a request waits for as long as that may save it.
	QueueTimeout time.Duration `json:"queueTimeoutNanoseconds,omitempty"`
	// ColdStartTimeout, if set, says that the farm may have no server. It bounds a request's wait for the
	// first ones, and the other timeouts start after that wait.
	ColdStartTimeout time.Duration `json:"coldStartTimeoutNanoseconds,omitempty"`
	// Target is the response time that requests should keep. Under overload, those that still can go first.
	Target time.Duration `json:"targetNanoseconds,omitempty"`
	// MaxServers is the most servers that the farm can grow to. While it has fewer, an overload is waited out.
	MaxServers int `json:"maxServers,omitempty"`
	// Dispatchers is how many share the servers.
	Dispatchers int `json:"dispatchers,omitempty"`
	// StopDelay is how long a stopping dispatcher behind a Service still takes new connections.
	StopDelay time.Duration `json:"stopDelayNanoseconds,omitempty"`
	// Speeds holds the relative speed of the pods of each revision. Others have speed 1.
	Speeds map[string]float64 `json:"speeds,omitempty"`
	// SizeHeader names a request header that states the request's size, such as 35ms. Without it, sizes are learned.
	SizeHeader string `json:"sizeHeader,omitempty"`
	// AccessLog makes dispatchers write a line of JSON for each request to standard output.
	AccessLog bool `json:"accessLog,omitempty"`
	// Streams, Until and TooManyRequests say how replies are counted.
	Streams         Streams         `json:"streams,omitempty"`
	Until           Until           `json:"until,omitempty"`
	TooManyRequests TooManyRequests `json:"tooManyRequests,omitempty"`
	// Encryption is that of the requests from dispatchers to sidecars.
	Encryption Encryption `json:"encryption,omitempty"`
}

// WithDefaults fills in the fields that are zero.
func (s Settings) WithDefaults() Settings {
	s.Routing.Name = cmp.Or(s.Routing.Name, policy.LeastOutstanding)
	s.Parallelism = cmp.Or(s.Parallelism, 1)
	s.RequestTimeout = cmp.Or(s.RequestTimeout, time.Minute)
	s.MaxConcurrency = cmp.Or(s.MaxConcurrency, DefaultMaxConcurrency)
	s.MaxQueue = cmp.Or(s.MaxQueue, 1024)
	// Enough for kube-proxy to forget a pod.
	s.StopDelay = cmp.Or(s.StopDelay, 5*time.Second)
	return s
}

// Admission is the part that says which requests wait, and for how long.
func (s Settings) Admission() admission.Settings {
	return admission.Settings{
		Target: s.Target, FirstByte: s.Until == UntilFirstByte, Parallelism: s.Parallelism, FixedWorkers: s.FixedWorkers,
		MaxConcurrency: s.MaxConcurrency, MaxServers: s.MaxServers, Dispatchers: s.Dispatchers,
		MaxQueue: s.MaxQueue, QueueTimeout: s.QueueTimeout, RequestTimeout: s.RequestTimeout, ColdStartTimeout: s.ColdStartTimeout,
	}
}

// Validate reports the first field that is wrong.
func (s Settings) Validate() error {
	const maxCount, maxTime = 1_000_000, 24 * time.Hour
	for _, count := range []struct {
		name  string
		value int
	}{
		{"parallelism", s.Parallelism}, {"lean", s.Lean}, {"max concurrency", s.MaxConcurrency}, {"max queue", s.MaxQueue},
		{"max servers", s.MaxServers}, {"dispatchers", s.Dispatchers},
	} {
		if count.value < 0 || count.value > maxCount {
			return fmt.Errorf("%s is %d: use a number from 1 to %d", count.name, count.value, maxCount)
		}
	}
	for _, timeout := range []struct {
		name  string
		value time.Duration
	}{
		{"request timeout", s.RequestTimeout}, {"queue timeout", s.QueueTimeout}, {"cold start timeout", s.ColdStartTimeout},
		{"stop delay", s.StopDelay}, {"target", s.Target},
	} {
		if timeout.value < 0 || timeout.value > maxTime {
			return fmt.Errorf("%s is %v: use a positive duration of at most %v", timeout.name, timeout.value, maxTime)
		}
	}
	return cmp.Or(s.Encryption.validate(), s.validateReplies(), s.WithDefaults().Routing.Validate())
}
