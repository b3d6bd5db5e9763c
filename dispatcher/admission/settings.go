// Package admission decides which request goes to a server next, when, and which is refused. Package policy decides where.
//
// It does no I/O, takes no locks and is given its time, so dispatchers, sidecars, the simulator and replays run the same
// code. A dispatcher has a [Gate], and a sidecar a plain [Queue]. Times are as for a [policy.Router].
package admission

import (
	"math"
	"time"
)

// Never is a time that doesn't come.
const Never = time.Duration(math.MaxInt64)

// ServerTimeout is how long a request waits in a farm that has no ready server, unless the settings say otherwise.
const ServerTimeout = 5 * time.Second

// Settings are the bounds of a farm. Zero is no bound.
type Settings struct {
	// Target is the response time that requests should keep. With FirstByte, that ends at the first byte.
	Target    time.Duration
	FirstByte bool
	// Parallelism is how many requests a server is known to run at full speed, and Dispatchers how many share it.
	Parallelism, Dispatchers int
	// FixedWorkers says that a server is known to run no more than that, and to queue the rest.
	FixedWorkers bool
	// MaxConcurrency is the most requests that a server is given. Without it a Gate is a plain balancer,
	// which holds a request only for its policy, and always in order.
	MaxConcurrency int
	// MaxServers is the most servers that the farm can grow to. Zero means that none will be added.
	MaxServers int
	// MaxQueue is the most requests that one queue holds.
	MaxQueue int
	// QueueTimeout bounds a request's waits, and RequestTimeout the time to its reply.
	QueueTimeout, RequestTimeout time.Duration
	// ColdStartTimeout replaces both for a request that finds no server, until it is sent to one.
	ColdStartTimeout time.Duration
}

// share is one dispatcher's part of what a server runs at full speed.
func (s Settings) share() float64 {
	return float64(max(s.Parallelism, 1)) / float64(max(s.Dispatchers, 1))
}

func after(start, timeout time.Duration) time.Duration {
	if timeout == 0 {
		return Never
	}
	return start + timeout
}
