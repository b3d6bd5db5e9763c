package convert

import (
	"cmp"
	"encoding/json"
	"math"
	"time"

	"k8s.io/apimachinery/pkg/api/resource"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/internal/figure"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// ScenarioOf describes a situation in the API's words. What isn't known yet is left out.
func ScenarioOf(situation autoscale.Situation) v1alpha1.Scenario {
	routing := RoutingStatus(situation.Policy)
	scenario := v1alpha1.Scenario{
		Target: &v1alpha1.Target{ResponseTime: durationOf(situation.Target.ResponseTime), Statistic: string(situation.Target.Statistic)},
		Workload: v1alpha1.WorkloadFigures{
			ServiceTime: durationOf(situation.ServiceTime),
			WaitTime:    durationOf(situation.WaitTime),
			Parallelism: int32(situation.Parallelism),
			Discipline:  spell(situation.Discipline, disciplines),
		},
		Profile: ProfileOf(situation.Profile),
		Servers: int32(situation.Servers), Dispatchers: int32(situation.Dispatchers), Placement: spell(situation.InServers, placements),
		Policy: routing.Policy, JIQ: routing.JIQ,
		ControlDelay: durationOf(situation.ControlDelay), Overhead: durationOf(situation.Overhead),
	}
	if situation.Rate > 0 {
		scenario.Workload.RequestsPerSecond = rateOf(situation.Rate)
	}
	for _, speed := range situation.Speeds {
		scenario.Speeds = append(scenario.Speeds, *quantityOf(speed))
	}
	for _, bucket := range situation.SizeBuckets {
		// In nanoseconds. Rounding both edges alike keeps neighbours from overlapping.
		scenario.Sizes = append(scenario.Sizes, v1alpha1.SizeBucket{From: int64(bucket.Low * 1e9), To: int64(bucket.High * 1e9), Count: int64(bucket.Weight)})
	}
	if len(scenario.Sizes) == 0 {
		scenario.Workload.Variability = quantityOf(min(situation.Sizes.SCV(), 100))
	}
	return scenario
}

// durationOf rounds to the microsecond, which is the least that the API takes.
func durationOf(value time.Duration) v1alpha1.Duration {
	if value = value.Round(time.Microsecond); value <= 0 {
		return ""
	}
	return v1alpha1.Duration(value.String())
}

func quantityOf(value float64) *resource.Quantity {
	return resource.NewMilliQuantity(int64(math.Round(value*1000)), resource.DecimalSI)
}

// rateOf keeps to the range and the digits that the API takes.
func rateOf(rate float64) *resource.Quantity {
	if rate > 1e5 {
		rate = math.Round(rate)
	}
	return quantityOf(min(max(rate, 1e-3), 1e7))
}

// Resolve lays a simulation's spec over the scenario of its farm, which is zero if it names none.
func Resolve(spec v1alpha1.FarmSimulationSpec, farm v1alpha1.Scenario) (v1alpha1.Scenario, error) {
	resolved := *farm.DeepCopy()
	if spec.Workload.Variability != nil || len(spec.Sizes) > 0 {
		resolved.Sizes, resolved.Workload.Variability = nil, nil
	}
	if w := spec.Workload; spec.Profile != nil || w.ServiceTime != "" || w.WaitTime != "" || w.Parallelism != 0 || w.Variability != nil || len(spec.Sizes) > 0 {
		resolved.Profile = nil
	}
	if spec.Profile != nil {
		resolved.Workload.WaitTime = ""
	}
	if spec.Policy != "" && spec.Policy != farm.Policy {
		resolved.JIQ = nil
	}
	// Decoding into a struct replaces just the fields that are present.
	stated, err := json.Marshal(spec.Scenario)
	if err != nil {
		return resolved, err
	}
	if err := json.Unmarshal(stated, &resolved); err != nil {
		return resolved, err
	}
	resolved.Policy = cmp.Or(resolved.Policy, v1alpha1.PolicyJIQ)
	resolved.Dispatchers = cmp.Or(resolved.Dispatchers, 2)
	if rate := resolved.Workload.RequestsPerSecond; rate != nil {
		resolved.Workload.RequestsPerSecond = rateOf(rate.AsApproximateFloat64() * float64(cmp.Or(spec.TrafficPercent, 100)) / 100)
	}
	return resolved, nil
}

// Run is a simulation in the simulator's terms.
type Run struct {
	simulator.Scenario
	// Target has no response time if the scenario has none.
	Target   predictor.Target
	Overhead time.Duration
}

// RunOf reads a resolved scenario, and takes from the spec how long to run it.
func RunOf(spec v1alpha1.FarmSimulationSpec, scenario v1alpha1.Scenario) (Run, error) {
	var r reader
	run := Run{Overhead: r.duration("overhead", scenario.Overhead, 0)}
	run.Scenario = simulator.Scenario{
		Farm: predictor.Farm{
			Workload: r.workload(scenario.Workload),
			Policy:   RunningPolicy(v1alpha1.RoutingStatus{Policy: scenario.Policy, JIQ: scenario.JIQ}),
			Servers:  int(scenario.Servers), Dispatchers: int(scenario.Dispatchers), Sidecars: placements[scenario.Placement],
			ControlDelay: r.duration("controlDelay", scenario.ControlDelay, 0),
		},
		Live:     true,
		Requests: spec.Requests, Replications: int(spec.Replications), Seed: uint64(spec.Seed),
	}
	for _, speed := range scenario.Speeds {
		run.Speeds = append(run.Speeds, speed.AsApproximateFloat64())
	}
	if scenario.Target != nil {
		run.Target = r.target(*scenario.Target)
	}
	if len(scenario.Sizes) > 0 {
		run.Sizes = r.sizes(scenario.Sizes)
	}
	var err error
	if run.Profile, err = ReadProfile(scenario.Profile); err != nil {
		r.fail("profile", err)
	}
	if r.err != nil {
		return run, r.err
	}
	return run, run.Validate()
}

func (r *reader) sizes(stated []v1alpha1.SizeBucket) size.Distribution {
	buckets := make([]size.Bucket, len(stated))
	for i, bucket := range stated {
		buckets[i] = size.Bucket{Low: float64(bucket.From), High: float64(bucket.To), Weight: float64(bucket.Count)}
	}
	sizes, err := size.Measured(buckets)
	if err != nil {
		r.fail("sizes", err)
	}
	return sizes
}

// Report describes a run's result, which is nil for an unstable farm.
func (r Run) Report(result *simulator.Result) v1alpha1.SimulationResult {
	timeOf := func(statistic predictor.Statistic) (seconds, halfWidth float64) {
		if result == nil {
			return math.Inf(1), 0
		}
		seconds, halfWidth = result.Of(statistic)
		return seconds + r.Overhead.Seconds(), halfWidth
	}
	text := func(statistic predictor.Statistic) string {
		seconds, _ := timeOf(statistic)
		return Seconds(seconds)
	}
	report := v1alpha1.SimulationResult{
		RequestsPerSecond: figure.Decimal(r.Rate), Load: figure.Decimal(r.Load()),
		Mean: text(predictor.Mean), P50: text(predictor.P50), P95: text(predictor.P95), P99: text(predictor.P99),
	}
	if result != nil {
		report.Requests = result.Requests
	}
	if r.Target.ResponseTime > 0 {
		seconds, halfWidth := timeOf(r.Target.Statistic)
		report.Target = &v1alpha1.TargetResult{Simulated: Seconds(seconds), Margin: Seconds(halfWidth), Met: seconds <= r.Target.ResponseTime.Seconds()}
	}
	return report
}

// VerdictOf reads back what Report wrote.
func VerdictOf(result v1alpha1.TargetResult) autoscale.Verdict {
	verdict := autoscale.Verdict{Simulated: math.Inf(1)}
	if simulated, err := time.ParseDuration(result.Simulated); err == nil {
		verdict.Simulated = simulated.Seconds()
	}
	if margin, err := time.ParseDuration(result.Margin); err == nil {
		verdict.HalfWidth = margin.Seconds()
	}
	return verdict
}
