package predictor

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// AutoPolicy leaves the choice of policy to [Plan].
const AutoPolicy policy.Name = "auto"

// MaxPools is the most pools that a plan can mix.
const MaxPools = 8

// Request is what [Plan] needs to know. Only Workload and Target are required.
type Request struct {
	Workload Workload
	Target   Target
	// FirstByte ends a response time at the reply's first byte. See [Request.Judged].
	FirstByte bool
	// EachMinute asks that nearly every minute keep the target, and not only the long run.
	EachMinute bool

	// MinServers and MaxServers bound the total over all pools. They default to 1 and [MaxServers].
	MinServers, MaxServers int
	// Pinned, if above 0, is a count that will run whatever the plan says. See [Recommendation.Pinned].
	Pinned int
	// Hint is a count near the answer, such as the present one. It only shortens the search.
	Hint int
	// Pools are the kinds of server to mix. Without any, servers cost 1 and have the given Speeds.
	Pools []Pool
	// Speeds repeat over the servers, as in [Farm]. They cannot be combined with Pools.
	Speeds []float64

	Routing Routing
	// Running is the policy in use, if any. Plan keeps it unless another is clearly cheaper.
	Running     policy.Config
	Dispatchers Dispatchers

	// Overhead is added to every response time, for the proxies on the way.
	Overhead time.Duration
	// ControlDelay is how long a listing or a load report takes to reach a dispatcher.
	ControlDelay time.Duration

	// CompareRandom asks for [Recommendation.RandomServers].
	CompareRandom bool
	// Evaluate stands in for [Predict] when the policy has no model, usually by simulating.
	// It gets only farms with a load below 1, and may return an [*OverloadError] for one that is unstable all the same.
	Evaluate func(Farm) (Prediction, error)
}

// Routing is a policy whose unset parts are left to [Plan].
type Routing struct {
	// Name is [AutoPolicy] by default.
	Name policy.Name
	// Threshold is chosen by the planner if nil. The other options of JIQ default as in [policy.Config].
	Threshold *int
	Choices   int
	Order     policy.Order
	Fallback  policy.Fallback
	// AvoidWait keeps [AutoPolicy] from taking JIQ's wait fallback, as it otherwise does for a clear gain.
	// Set it if the parallelism is a guess: holding requests would throttle a server that could take more.
	AvoidWait bool
}

// Dispatchers says what dispatchers carry and cost.
type Dispatchers struct {
	// Min and Max bound their number. They default to 1 and [MaxDispatchers].
	// With a Min of 2 or more, the plan can lose one dispatcher and still carry the traffic.
	Min, Max int
	// Rate is the requests a second that one carries. Zero means any number.
	Rate float64
	// Cost is the price of one, where a server outside any pool costs 1.
	Cost float64
	// InServers makes every server its own dispatcher, at no cost. The other fields are then unused.
	InServers bool
}

// Pool is one kind of server.
type Pool struct {
	Name string
	// Speed and Cost are 1 by default.
	Speed, Cost float64
	// Min and Max bound the pool's servers. A nil Max leaves only the farm's bound.
	Min int
	Max *int
}

func (r Request) withDefaults() Request {
	r.Workload = r.Judged()
	r.Target.Statistic = cmp.Or(r.Target.Statistic, P95)
	r.MinServers, r.MaxServers = cmp.Or(r.MinServers, 1), cmp.Or(r.MaxServers, MaxServers)
	r.Routing.Name = cmp.Or(r.Routing.Name, AutoPolicy)
	r.Dispatchers.Min, r.Dispatchers.Max = cmp.Or(r.Dispatchers.Min, 1), cmp.Or(r.Dispatchers.Max, MaxDispatchers)
	pools := make([]Pool, len(r.Pools))
	for i, p := range r.Pools {
		p.Speed, p.Cost = cmp.Or(p.Speed, 1), cmp.Or(p.Cost, 1)
		pools[i] = p
	}
	r.Pools = pools
	return r
}

// Validate names the first field that is out of range.
func (r Request) Validate() error {
	r = r.withDefaults()
	name := r.Routing.Name
	if name == AutoPolicy {
		name = policy.JIQ
	}
	return cmp.Or(
		r.Workload.Validate(),
		r.Target.Validate(),
		checkCount("the maximum of servers", r.MaxServers, 1, MaxServers),
		checkCount("the minimum of servers", r.MinServers, 1, r.MaxServers),
		checkCount("the pinned count", r.Pinned, 0, MaxServers),
		checkSpeeds(r.Speeds),
		checkPolicy(r.Routing.config(name)),
		r.Dispatchers.validate(),
		checkDelay("overhead", r.Overhead),
		checkDelay("control delay", r.ControlDelay),
		r.validatePools(),
	)
}

// Config fills the parts that are left to [Plan] from a policy in use, which may be zero. It adds no default.
func (r Routing) Config(running policy.Config) policy.Config {
	c := policy.Config{Name: r.Name, Choices: r.Choices, Order: r.Order, Fallback: r.Fallback}
	if r.Name == "" || r.Name == AutoPolicy {
		c.Name, c.Threshold, c.Fallback = running.Name, running.Threshold, cmp.Or(r.Fallback, running.Fallback)
	}
	if r.Threshold != nil {
		c.Threshold = *r.Threshold
	}
	return c
}

func (r Routing) config(name policy.Name) policy.Config {
	r.Name = name
	return r.Config(policy.Config{}).WithDefaults()
}

// Farm runs the request's workload on so many servers of each of its pools, in their order. With no pools, give one count.
func (r Request) Farm(routing policy.Config, dispatchers int, servers ...int) Farm {
	if r.FirstByte {
		r.Workload = r.Judged()
	}
	f := Farm{
		Workload: r.Workload, Policy: routing, Dispatchers: dispatchers, Sidecars: r.Dispatchers.InServers,
		Speeds: slices.Clip(r.Speeds), ControlDelay: r.ControlDelay,
	}
	for i, count := range servers {
		if f.Servers += count; i < len(r.Pools) {
			f.Speeds = append(f.Speeds, slices.Repeat([]float64{cmp.Or(r.Pools[i].Speed, 1)}, count)...)
		}
	}
	return f
}

const maxCost = 1e9

func (d Dispatchers) validate() error {
	switch {
	case !(d.Rate >= 0 && d.Rate <= MaxRate):
		return fmt.Errorf("a dispatcher's rate is %g: give requests a second, from 0 to %g", d.Rate, MaxRate)
	case !(d.Cost >= 0 && d.Cost <= maxCost):
		return fmt.Errorf("a dispatcher's cost is %g: give a number from 0 to %g", d.Cost, maxCost)
	}
	return cmp.Or(
		checkCount("the maximum of dispatchers", d.Max, 1, MaxDispatchers),
		checkCount("the minimum of dispatchers", d.Min, 1, d.Max),
	)
}

func (r Request) validatePools() error {
	if len(r.Pools) == 0 {
		return nil
	}
	if len(r.Speeds) > 0 {
		return errors.New("both speeds and pools are given: keep one, since each pool has its own speed")
	}
	if err := checkCount("the number of pools", len(r.Pools), 1, MaxPools); err != nil {
		return err
	}
	var least, most int
	for _, p := range r.Pools {
		if err := p.validate(); err != nil {
			return fmt.Errorf("pool %q: %w", p.Name, err)
		}
		least, most = least+p.Min, most+p.limit()
	}
	if least > r.MaxServers || most < r.MinServers {
		return fmt.Errorf("the pools allow %d to %d servers but the farm %d to %d: make the bounds overlap",
			least, most, r.MinServers, r.MaxServers)
	}
	return nil
}

func (p Pool) validate() error {
	if !(p.Cost > 0 && p.Cost <= maxCost) {
		return fmt.Errorf("cost is %g: give a number above 0 and at most %g", p.Cost, maxCost)
	}
	return cmp.Or(
		checkSpeeds([]float64{p.Speed}),
		checkCount("the maximum", p.limit(), 0, MaxServers),
		checkCount("the minimum", p.Min, 0, p.limit()),
	)
}

func (p Pool) limit() int {
	if p.Max == nil {
		return MaxServers
	}
	return *p.Max
}
