package fit

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/telemetry/histogram"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

// Costs are what the user states of a request's work.
type Costs struct {
	// PerRequest and PerByte are in seconds. If either is above 0 they replace the logged durations.
	PerRequest, PerByte float64
	// Mean, if above 0, scales all service times. Alone, and without durations, it makes them proportional to size.
	Mean time.Duration
}

// The costs that are assumed when nothing is logged or stated, in seconds.
const (
	assumedPerRequest = 10e-3
	assumedPerByte    = 100e-9
)

// Basis says where a service time came from.
type Basis string

// The bases.
const (
	FreePods     Basis = "free-pods"
	QuietPeriods Basis = "quiet-periods"
	AllDurations Basis = "all-durations"
	StatedCosts  Basis = "stated"
	AssumedCosts Basis = "assumed"
)

// Logged says that the service times come from measured durations.
func (b Basis) Logged() bool { return b != StatedCosts && b != AssumedCosts && b != "" }

// Service is the work that requests bring at the peak.
type Service struct {
	Mean  time.Duration
	Sizes size.Distribution
	Basis Basis
	// Account says in a sentence or two how the figures were found.
	Account string
	// Routes has the most work first. It is empty unless the durations of several routes are known.
	Routes []RouteService
	// found is set where sizes come from durations.
	found estimates
	// costs is set where sizes come from bytes.
	costs Costs
	// busy holds the durations at the peak, and unscaled is the mean service time that goes with them.
	busy     histogram.Histogram
	unscaled time.Duration
}

// Workload returns the service at a rate.
func (s Service) Workload(rate float64) predictor.Workload {
	return predictor.Workload{Rate: rate, ServiceTime: s.Mean, Sizes: s.Sizes}
}

// Summary gives the service times in seconds.
func (s Service) Summary() Summary {
	at := func(share float64) float64 { return s.Sizes.Quantile(share) * s.Mean.Seconds() }
	summary := Summary{Mean: s.Mean.Seconds(), Spread: &Spread{P50: at(0.5), P90: at(0.9), P95: at(0.95), P99: at(0.99), SCV: s.Sizes.SCV()}}
	if largest := at(1); !math.IsInf(largest, 1) {
		summary.Max = largest
	}
	return summary
}

// Service estimates the service time from the durations, or else from the costs.
func (t *Traffic) Service(costs Costs) (s Service, err error) {
	if t.usesDurations(costs) {
		s, err = t.fromQuietPeriods(t.classify(t.sample))
	} else {
		s, err = t.fromCosts(costs)
	}
	if err != nil {
		return s, err
	}
	return s.scaled(costs)
}

func (t *Traffic) usesDurations(costs Costs) bool {
	return costs.PerRequest+costs.PerByte == 0 && slices.ContainsFunc(t.sample, func(one row) bool { return one.duration > 0 })
}

// scaled applies the stated mean, if there is one.
func (s Service) scaled(costs Costs) (Service, error) {
	s.unscaled = s.Mean
	if costs.Mean > 0 && s.Basis != StatedCosts || costs.Mean > 0 && costs.PerRequest+costs.PerByte > 0 {
		s.Account += fmt.Sprintf(" They are scaled to the stated mean of %v.", costs.Mean)
	}
	if s.Mean = cmp.Or(costs.Mean, s.Mean); s.Mean <= 0 || s.Mean > predictor.MaxDuration {
		return s, fmt.Errorf("the mean service time comes to %v, and must be above 0 and at most 24h: check the units and costs", s.Mean)
	}
	return s, nil
}

func (t *Traffic) fromCosts(costs Costs) (Service, error) {
	s, sized := Service{Basis: StatedCosts}, t.Bytes.sum > 0
	stated := costs.PerRequest+costs.PerByte > 0
	switch {
	case costs.PerByte > 0 && !sized:
		return s, errors.New("the log has no sizes for --byte-cost to price: name their column with --size-column, or give only --request-cost")
	case !stated && costs.Mean == 0:
		costs, s.Basis = Costs{PerRequest: assumedPerRequest, PerByte: assumedPerByte}, AssumedCosts
	case !stated && sized:
		costs.PerByte = costs.Mean.Seconds() / t.Bytes.Summary().Mean
	}
	if !sized || costs.PerByte == 0 {
		s.Mean = cmp.Or(duration(costs.PerRequest), costs.Mean)
		s.Account = fmt.Sprintf("Service times are taken as exponential, with the %s mean of %v.", s.Basis, s.Mean)
		return t.warned(s), nil
	}
	s.costs = costs
	s.Account = fmt.Sprintf("Service times are the %s %v a request and %.3gns a byte.", s.Basis, duration(costs.PerRequest), costs.PerByte*1e9)
	if !stated && costs.Mean > 0 {
		s.Account = fmt.Sprintf("Service times are in proportion to the replies' sizes, with the stated mean of %v.", costs.Mean)
	}
	return t.warned(s).with(t.Bytes, costs.PerRequest, costs.PerByte)
}

func (t *Traffic) warned(s Service) Service {
	if s.Basis == AssumedCosts {
		s.Account = "The " + t.Noun() + " has no usable durations. " + s.Account + " State yours with --request-cost and --byte-cost, or --service-time."
	}
	return s
}

// with takes each service time to be fixed + x·each, for a value x of the figures.
func (s Service) with(figures Figures, fixed, each float64) (Service, error) {
	s.Mean = duration(fixed + each*figures.Summary().Mean)
	var err error
	s.Sizes, err = figures.distribution(fixed, each)
	return s, err
}

func (f Figures) distribution(fixed, each float64) (size.Distribution, error) {
	var buckets []size.Bucket
	for b := range f.Buckets() {
		buckets = append(buckets, size.Bucket{Low: fixed + each*b.Low, High: fixed + each*b.High, Weight: float64(b.Count)})
	}
	return size.Measured(buckets)
}

// Distribution returns the values over their mean. It fails if there are none.
func (f Figures) Distribution() (size.Distribution, error) { return f.distribution(0, 1) }

func duration(seconds float64) time.Duration {
	return time.Duration(math.Round(min(seconds, 1e9) * float64(time.Second)))
}
