package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// comparison simulates every policy on the same traffic. It doesn't use the
// planner, whose models know nothing of traces, bursts or caches.
type comparison struct {
	scenario simulator.Scenario
	options  simulator.Options
	target   *predictor.Target
	progress *progress
}

func (c comparison) run(ctx context.Context, names []policy.Name) (compareReport, error) {
	report := compareReport{Servers: c.scenario.Servers, target: c.target, cached: c.scenario.Cache.Share > 0}
	if c.target != nil {
		if err := c.target.Validate(); err != nil {
			return report, err
		}
		c.target.Statistic = cmp.Or(c.target.Statistic, predictor.P95)
		report.Target, report.Statistic = c.target.ResponseTime.Seconds(), c.target.Statistic
	} else if c.scenario.Servers == 0 {
		return report, errNothingToCompare
	}
	if len(names) == 0 {
		// On like servers GJSQ is JSQ.
		names = slices.DeleteFunc(comparedPolicies(), func(name policy.Name) bool {
			return name == policy.GJSQ && len(c.scenario.Speeds) < 2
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

func (c comparison) compare(ctx context.Context, name policy.Name) (row policyReport, err error) {
	s := c.scenario
	if s.Policy.Name = name; name == jiqWait {
		s.Policy.Name, s.Policy.Fallback = policy.JIQ, policy.FallbackWait
	}
	row = policyReport{Policy: name, Routing: s.Policy.WithDefaults()}
	if c.target != nil {
		if row.ServersNeeded, row.Result, row.mostTried, err = c.fewest(ctx, name, s); err != nil {
			return row, err
		}
	}
	if s.Servers > 0 {
		options := c.options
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
func (c comparison) simulate(ctx context.Context, name policy.Name, s simulator.Scenario, options simulator.Options) (*simulator.Result, error) {
	options.Progress = c.progress.of(fmt.Sprintf("simulating %s with %d servers", name, s.Servers))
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
func (c comparison) keeps(ctx context.Context, name policy.Name, s simulator.Scenario) (*simulator.Result, error) {
	if err := s.Validate(); err != nil {
		return nil, err
	}
	requests, most := s.Requests, s.Requests
	if requests == 0 {
		usual := s.WithDefaults().Requests
		requests, most = min(usual, firstRequests), min(usual, mostRequests)
	}
	for target := c.target.ResponseTime.Seconds(); ; requests *= 4 {
		s.Requests = requests
		result, err := c.simulate(ctx, name, s, simulator.Options{})
		if result == nil {
			return nil, err
		}
		// A run that has not settled errs on the low side, so only its failure is certain.
		value, halfWidth := result.Of(c.target.Statistic)
		switch final := 4*requests > most; {
		case value-halfWidth > target || final && value > target:
			return nil, nil
		case final || value+halfWidth <= target && !result.Unsettled:
			return result, nil
		}
	}
}

// fewest doubles its step from the least count that could be stable, and then bisects.
func (c comparison) fewest(ctx context.Context, name policy.Name, s simulator.Scenario) (needed int, best *simulator.Result, most int, err error) {
	s.Servers = max(len(s.Speeds), 1)
	demand := s.Load() * float64(s.Servers)
	// Beyond a hundred times the demand a farm is as good as idle. The other bounds are the simulator's.
	most = int(min(100*(demand+1), predictor.MaxServers, 2e6/float64(max(s.Dispatchers, s.Parallelism, 1))))
	if s.Sidecars {
		most = min(most, 1000)
	}
	fails, passes := 0, most+1
	next, step := int(min(demand, float64(most)))+1, int(math.Sqrt(min(demand, float64(most))))+1
	// Among hundreds of servers, one more changes less than a run's noise.
	for ; passes-fails > max(1, needed/100); step *= 2 {
		s.Servers = min(max(next, fails+1), passes-1)
		result, err := c.keeps(ctx, name, s)
		if err != nil {
			return 0, nil, most, err
		}
		if result == nil {
			fails = s.Servers
		} else {
			passes, needed, best = s.Servers, s.Servers, result
		}
		if next = fails + step; best != nil {
			next = (fails + passes) / 2
		}
	}
	return needed, best, most, nil
}
