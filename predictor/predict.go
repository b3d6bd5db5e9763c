package predictor

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// MaxLoad is the highest load that is predicted. Beyond it a farm counts as overloaded.
const MaxLoad = 1 - 1e-9

// Prediction is a farm's steady state.
type Prediction struct {
	// Method names the model that gave these figures.
	Method       string       `json:"method"`
	Load         float64      `json:"load"`
	ResponseTime ResponseTime `json:"responseTime"`
	// QueueLength is that of a server picked at random.
	QueueLength QueueLength `json:"queueLength"`
	// Groups divides the servers by speed, or under EQUILOAD by the sizes that they get.
	Groups []Group `json:"groups,omitempty"`
}

// Group is a set of like servers in a [Prediction].
type Group struct {
	Servers int     `json:"servers"`
	Speed   float64 `json:"speed"`
	// Share is the part of all requests that the group serves.
	Share       float64     `json:"share"`
	QueueLength QueueLength `json:"queueLength"`
}

// ErrNoModel is in the chain of an error for a farm that only simulation can answer.
var ErrNoModel = errors.New("no queueing model")

// OverloadError says that requests arrive faster than the farm can serve them.
type OverloadError struct {
	// Load is that of the farm, or of its slowest server if the policy ignores speeds.
	Load float64
	// StableServers is the fewest servers that would keep up.
	StableServers int
}

func (e *OverloadError) Error() string {
	return fmt.Sprintf("the farm is overloaded: its load is %.4g, and at 1 or more the queues grow for ever; %d servers would make it stable",
		e.Load, e.StableServers)
}

// Predict returns a farm's response times and queue lengths, from the most accurate model that covers it.
// The same farm always gives the same result.
//
// The error is an [*OverloadError] for a farm that cannot keep up, and wraps [ErrNoModel] for a policy with no model.
func Predict(f Farm) (Prediction, error) {
	f = f.WithDefaults()
	if err := f.Validate(); err != nil {
		return Prediction{}, err
	}
	if err := checkModelled(f.Policy); err != nil {
		return Prediction{}, err
	}
	if err := f.checkStable(); err != nil {
		return Prediction{}, err
	}
	return solve(f).prediction(f), nil
}

func checkModelled(c policy.Config) error {
	switch {
	case c.Name == policy.JIQ && c.Fallback == policy.FallbackWait:
		return fmt.Errorf("%w covers JIQ with the wait fallback: use `serverfarm simulate`", ErrNoModel)
	case c.Name == policy.JIQ, c.Name == policy.JSQ, c.Name == policy.GJSQ, c.Name == policy.Random:
		return nil
	}
	return fmt.Errorf("%w covers the policy %s: use `serverfarm simulate`", ErrNoModel, c.Name)
}

func (f Farm) checkStable() error {
	if load := f.bottleneckLoad(); load > MaxLoad {
		return &OverloadError{Load: load, StableServers: f.stableServers()}
	}
	return nil
}

// bottleneckLoad is the load that decides stability. Random routing gives a slow server a full share.
func (f Farm) bottleneckLoad() float64 {
	if f.Policy.Name != policy.Random {
		return f.Load()
	}
	return f.Demand() / (float64(f.Servers) * f.slowest())
}

func (f Farm) slowest() float64 {
	slowest := f.Speed(0)
	for server := range min(f.Servers, len(f.Speeds)) {
		slowest = min(slowest, f.Speed(server))
	}
	return slowest
}

// stableServers counts on from the farm's own size, with the speeds repeating.
func (f Farm) stableServers() int {
	round := f
	round.Servers = max(len(f.Speeds), 1)
	if f.Policy.Name == policy.Random {
		return int(f.Demand()/MaxLoad/round.slowest()) + 1
	}
	rounds := math.Floor(round.Load() / MaxLoad)
	servers := int(rounds) * round.Servers
	for short := f.Demand()/MaxLoad - rounds*f.Demand()/round.Load(); short >= 0; servers++ {
		short -= f.Speed(servers)
	}
	return servers
}

func (r ResponseTime) plus(d time.Duration) ResponseTime {
	s := d.Seconds()
	return ResponseTime{Mean: r.Mean + s, P50: r.P50 + s, P90: r.P90 + s, P95: r.P95 + s, P99: r.P99 + s, P999: r.P999 + s}
}
