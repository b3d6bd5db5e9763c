// Package compare simulates policies side by side, and finds the servers that each needs.
package compare

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/internal/bisect"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// jiqWait lets one comparison hold JIQ both with and without the wait fallback.
const jiqWait policy.Name = "jiq-wait"

// Policies are in rough order of what they need to know.
func Policies() []policy.Name {
	return []policy.Name{
		policy.Random, policy.RoundRobin, policy.PowerOfTwo, policy.LeastOutstanding, policy.JIQ, jiqWait,
		policy.JSQ, policy.GJSQ, policy.LeastWorkLeft, policy.Opt0, policy.Equiload, policy.LARD,
	}
}

// Comparison simulates every policy on the same traffic. It doesn't use the
// planner, whose models know nothing of traces, bursts or caches.
type Comparison struct {
	// Scenario has the servers at which to compare, or 0 if there is a Target to size for.
	Scenario simulator.Scenario
	Options  simulator.Options
	Target   *predictor.Target
	// Progress is told what a run is for, and returns the function that follows it.
	Progress func(activity string) func(done, planned int64)
}

// Report has a row for each policy.
type Report struct {
	// Servers is the count at which the policies were compared, if one was given.
	Servers   int                 `json:"servers,omitempty"`
	Target    float64             `json:"target,omitempty"`
	Statistic predictor.Statistic `json:"statistic,omitempty"`
	Policies  []Row               `json:"policies"`
}

// Row has the figures at the given count of servers, or else at the count needed.
type Row struct {
	Policy  policy.Name   `json:"policy"`
	Routing policy.Config `json:"routing"`
	// ServersNeeded is 0 if no count up to MostTried keeps the target.
	ServersNeeded int  `json:"serversNeeded,omitempty"`
	MostTried     int  `json:"-"`
	Unstable      bool `json:"unstable,omitempty"`
	*simulator.Result
}

// Run compares the named policies, or with no name all of them.
func (c Comparison) Run(ctx context.Context, names []policy.Name) (Report, error) {
	report := Report{Servers: c.Scenario.Servers}
	if c.Target != nil {
		if err := c.Target.Validate(); err != nil {
			return report, err
		}
		c.Target.Statistic = cmp.Or(c.Target.Statistic, predictor.P95)
		report.Target, report.Statistic = c.Target.ResponseTime.Seconds(), c.Target.Statistic
	}
	if len(names) == 0 {
		// On like servers GJSQ is JSQ.
		names = slices.DeleteFunc(Policies(), func(name policy.Name) bool {
			return name == policy.GJSQ && len(c.Scenario.Speeds) < 2
		})
	}
	for _, name := range names {
		row, err := c.compare(ctx, name)
		if err != nil {
			return report, err
		}
		report.Policies = append(report.Policies, row)
	}
	return report, nil
}

func (c Comparison) compare(ctx context.Context, name policy.Name) (row Row, err error) {
	s := c.Scenario
	if s.Policy.Name = name; name == jiqWait {
		s.Policy.Name, s.Policy.Fallback = policy.JIQ, policy.FallbackWait
	}
	row = Row{Policy: name, Routing: s.Policy.WithDefaults()}
	if c.Target != nil {
		if row.ServersNeeded, row.Result, row.MostTried, err = c.fewest(ctx, name, s); err != nil {
			return row, err
		}
	}
	if s.Servers > 0 {
		options := c.Options
		options.MaxRequests = cmp.Or(options.MaxRequests, mostRequests)
		row.Result, err = c.simulate(ctx, name, s, options)
		row.Unstable = row.Result == nil
	}
	return row, err
}

// Unless the user states a length, a search starts each count with a short run. No run goes beyond mostRequests.
const (
	firstRequests = 400_000
	mostRequests  = 10_000_000
)

// simulate returns nil for an unstable farm.
func (c Comparison) simulate(ctx context.Context, name policy.Name, s simulator.Scenario, options simulator.Options) (*simulator.Result, error) {
	options.Progress = c.Progress(fmt.Sprintf("simulating %s with %d servers", name, s.Servers))
	result, err := simulator.Run(ctx, s, options)
	if err == nil {
		return &result, nil
	}
	if errors.Is(err, simulator.ErrUnstable) {
		err = nil
	}
	return nil, err
}

// keeps returns the result if the farm keeps the target, and otherwise nil. It runs longer only while that is in doubt.
func (c Comparison) keeps(ctx context.Context, name policy.Name, s simulator.Scenario) (*simulator.Result, error) {
	if err := s.Validate(); err != nil {
		return nil, err
	}
	requests, most := s.Requests, s.Requests
	if requests == 0 {
		usual := s.WithDefaults().Requests
		requests, most = min(usual, firstRequests), min(usual, mostRequests)
	}
	for target := c.Target.ResponseTime.Seconds(); ; requests *= 4 {
		s.Requests = requests
		result, err := c.simulate(ctx, name, s, simulator.Options{})
		if result == nil {
			return nil, err
		}
		// A run that has not settled errs on the low side, so only its failure is certain.
		value, halfWidth := result.Of(c.Target.Statistic)
		switch final := 4*requests > most; {
		case value-halfWidth > target || final && value > target:
			return nil, nil
		case final || value+halfWidth <= target && !result.Unsettled:
			return result, nil
		}
	}
}

// fewest starts from the least count that could be stable.
func (c Comparison) fewest(ctx context.Context, name policy.Name, s simulator.Scenario) (needed int, best *simulator.Result, most int, err error) {
	s.Servers = max(len(s.Speeds), 1)
	demand := s.Load() * float64(s.Servers)
	// Beyond a hundred times the demand a farm is as good as idle. The other bounds are the simulator's.
	most = int(min(100*(demand+1), predictor.MaxServers, 2e6/float64(max(s.Dispatchers, s.Parallelism, 1))))
	if s.Sidecars {
		most = min(most, 1000)
	}
	// Among hundreds of servers, one more changes less than a run's noise.
	search := bisect.Search{Least: 1, Most: most, Within: 0.01}
	search.Guess, search.Step = int(min(demand, float64(most)))+1, int(math.Sqrt(min(demand, float64(most))))+1
	search.Fewest(func(servers int) bool {
		var result *simulator.Result
		if s.Servers = servers; err == nil {
			result, err = c.keeps(ctx, name, s)
		}
		if result != nil {
			needed, best = servers, result
		}
		return result != nil
	})
	return needed, best, most, err
}
