package predictor

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// Farm is a number of servers behind dispatchers, and the traffic that they get.
// Requests arrive as a Poisson process, each at a random dispatcher.
type Farm struct {
	Workload
	// Policy routes the requests. The default is JIQ.
	Policy  policy.Config `json:"policy"`
	Servers int           `json:"servers"`
	// Dispatchers is 1 by default.
	Dispatchers int `json:"dispatchers,omitempty"`
	// Sidecars makes every server a dispatcher, in place of Dispatchers. It keeps a request if it has a free slot.
	Sidecars bool `json:"sidecars,omitempty"`
	// Speeds repeat over the servers: with 1 and 2, every other server is twice as fast. The default is 1.
	Speeds []float64 `json:"speeds,omitempty"`
	// ControlDelay is how long a server's listing or load report takes to reach a dispatcher.
	ControlDelay time.Duration `json:"controlDelay,omitempty"`
}

// WithDefaults fills in the fields left at zero, except Speeds: see [Farm.Speed].
func (f Farm) WithDefaults() Farm {
	f.Workload = f.Workload.WithDefaults()
	f.Policy.Name = cmp.Or(f.Policy.Name, policy.JIQ)
	f.Policy = f.Policy.WithDefaults()
	f.Dispatchers = cmp.Or(f.Dispatchers, 1)
	if f.Sidecars {
		f.Dispatchers = max(f.Servers, 1)
	}
	return f
}

// Speed returns the speed of a server, counting from 0.
func (f Farm) Speed(server int) float64 {
	if len(f.Speeds) == 0 {
		return 1
	}
	return f.Speeds[server%len(f.Speeds)]
}

// Load is the arrival rate over the farm's capacity. The farm is stable only below 1.
func (f Farm) Load() float64 {
	var capacity float64
	for server := range f.Servers {
		capacity += f.Speed(server)
	}
	return f.Demand() / capacity
}

// Validate names the first field that is out of range. An overloaded farm is valid.
func (f Farm) Validate() error {
	f = f.WithDefaults()
	return cmp.Or(
		f.Workload.Validate(),
		checkPolicy(f.Policy),
		checkCount("servers", f.Servers, 1, MaxServers),
		checkCount("dispatchers", f.Dispatchers, 1, MaxDispatchers),
		checkSpeeds(f.Speeds),
		checkDelay("control delay", f.ControlDelay),
	)
}

func checkSpeeds(speeds []float64) error {
	if len(speeds) > MaxServers {
		return fmt.Errorf("speeds has %d values: give at most %d", len(speeds), MaxServers)
	}
	for _, speed := range speeds {
		if !(speed >= MinSpeed && speed <= MaxSpeed) {
			return fmt.Errorf("speed is %g: give a number from %g to %d, where 1 is the usual server", speed, MinSpeed, MaxSpeed)
		}
	}
	return nil
}

func checkPolicy(c policy.Config) error {
	if c.Name == policy.LARD {
		return checkCount("threshold", c.Threshold, 0, MaxParallelism)
	}
	if c.Name != policy.JIQ {
		return checkChoice("policy", c.Name, policy.Names()...)
	}
	return cmp.Or(
		checkCount("threshold", c.Threshold, 0, MaxThreshold),
		checkCount("choices", c.Choices, 1, MaxChoices),
		checkChoice("order", c.Order, policy.FIFO, policy.LIFO),
		checkChoice("fallback", c.Fallback, policy.FallbackRandom, policy.FallbackLeastOutstanding, policy.FallbackWait),
	)
}

func checkChoice[T ~string](field string, value T, allowed ...T) error {
	if slices.Contains(allowed, value) {
		return nil
	}
	names := make([]string, len(allowed))
	for i, name := range allowed {
		names[i] = string(name)
	}
	return fmt.Errorf("%s is %q: use one of %s", field, value, strings.Join(names, ", "))
}
