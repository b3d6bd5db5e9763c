// Package policy decides which server gets each request.
//
// It does no I/O and is given its time and randomness, so the dispatcher and
// the simulator run the same code.
package policy

// Name identifies a routing policy, spelt as on the command line.
type Name string

// The routing policies.
const (
	// JSQ joins the shortest queue, by the loads that servers report.
	JSQ Name = "jsq"
	// JIQ sends a request to a server that listed itself as idle.
	JIQ Name = "jiq"
	// GJSQ joins the server with the least (requests + 1) / speed.
	GJSQ Name = "gjsq"
	// Random picks any server, as a plain Service does.
	Random Name = "random"
	// RoundRobin takes the servers in turn.
	RoundRobin Name = "round-robin"
	// PowerOfTwo takes the less busy of two servers, by the dispatcher's own counts.
	PowerOfTwo Name = "power-of-two"
	// LeastOutstanding takes the least busy server, by the dispatcher's own counts.
	LeastOutstanding Name = "least-outstanding"
	// LeastWorkLeft takes the server with the least unfinished work.
	LeastWorkLeft Name = "least-work-left"
	// Opt0 minimises the total response time, supposing no further arrivals.
	Opt0 Name = "opt-0"
	// Equiload gives each server one interval of request sizes, of equal load.
	Equiload Name = "equiload"
	// LARD keeps each URL on one server, for its cache, until that server is overloaded.
	LARD Name = "lard"
)

// Order says which listing a JIQ dispatcher uses first.
type Order string

// The orders of an idle queue.
const (
	FIFO Order = "fifo"
	LIFO Order = "lifo"
)

// Fallback says what a JIQ dispatcher does when no server is listed with it.
type Fallback string

// The fallbacks of JIQ.
const (
	FallbackRandom           Fallback = "random"
	FallbackLeastOutstanding Fallback = "least-outstanding"
	FallbackWait             Fallback = "wait"
)

// Config is a policy and its options. Options left at zero take their defaults.
type Config struct {
	Name Name `json:"name"`
	// Threshold lets a JIQ server list itself this many requests before it has room.
	Threshold int `json:"threshold,omitempty"`
	// Choices is how many idle queues a JIQ server compares before it joins the shortest. The default is 2.
	Choices int `json:"choices,omitempty"`
	// Order is the order of JIQ's idle queues. The default is FIFO.
	Order Order `json:"order,omitempty"`
	// Fallback is JIQ's choice when the idle queue is empty. The default is least outstanding.
	Fallback Fallback `json:"fallback,omitempty"`
}

// WithDefaults fills in JIQ's unset options, and clears them for any other policy.
func (c Config) WithDefaults() Config {
	if c.Name != JIQ {
		return Config{Name: c.Name}
	}
	if c.Choices == 0 {
		c.Choices = 2
	}
	if c.Order == "" {
		c.Order = FIFO
	}
	if c.Fallback == "" {
		c.Fallback = FallbackLeastOutstanding
	}
	return c
}
