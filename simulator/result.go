package simulator

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

// ErrUnstable says that a farm's queues grow without bound, so it has no response time to report.
var ErrUnstable = errors.New("the farm is unstable")

// Result is what a Scenario gave. Times are in seconds. Each CI95 field holds
// the half-widths of the 95% confidence intervals of the field that it is named for.
type Result struct {
	ResponseTime     predictor.ResponseTime `json:"responseTime"`
	ResponseTimeCI95 predictor.ResponseTime `json:"responseTimeCI95"`
	// Slowdown is a request's response time over its time on an idle server of speed 1.
	Slowdown     predictor.ResponseTime `json:"slowdown"`
	SlowdownCI95 predictor.ResponseTime `json:"slowdownCI95"`
	// Queue describes a server taken at random.
	Queue
	// BySpeed describes the servers of each speed, slowest first, if there are from 2 to 8 speeds.
	BySpeed []SpeedClass `json:"bySpeed,omitempty"`
	// HitRatio is the share of requests found in a cache.
	HitRatio float64 `json:"hitRatio,omitempty"`
	// MessagesPerRequest counts control messages, in both directions.
	MessagesPerRequest float64 `json:"messagesPerRequest"`
	// Requests is how many were measured.
	Requests     int64 `json:"requests"`
	Replications int   `json:"replications"`
	// Unsettled says that the run was too short for so busy a farm to warm up, so its times are probably too low.
	Unsettled bool `json:"unsettled,omitempty"`
}

// Queue describes one server.
type Queue struct {
	QueueLength     predictor.QueueLength `json:"queueLength"`
	QueueLengthCI95 predictor.QueueLength `json:"queueLengthCI95"`
	// Utilization is the share of its parallelism in use.
	Utilization float64 `json:"utilization"`
	// ArrivalRates[n] is the arrivals a second while it holds n requests. The list
	// ends at the last length that was seen, or at 128 divided by the number of speeds.
	ArrivalRates     []float64 `json:"arrivalRates"`
	ArrivalRatesCI95 []float64 `json:"arrivalRatesCI95"`
}

// SpeedClass describes the servers of one speed.
type SpeedClass struct {
	Speed   float64 `json:"speed"`
	Servers int     `json:"servers"`
	// Share is the part of all requests that they serve.
	Share float64 `json:"share"`
	Queue
}

// Of returns one statistic of the response time, and the half-width of its 95% confidence interval.
func (r Result) Of(statistic predictor.Statistic) (seconds, halfWidth float64) {
	return r.ResponseTime.Of(statistic), r.ResponseTimeCI95.Of(statistic)
}

// Merge combines two or more replications of a Scenario, in any order. With
// indices 0 to Replications−1 it returns exactly what Run does. It refuses those of
// another Scenario. If the farm is unstable, the error wraps ErrUnstable.
func Merge(s Scenario, replications []Replication) (Result, error) {
	if err := s.Validate(); err != nil {
		return Result{}, err
	}
	s = s.WithDefaults()
	expected, err := s.fingerprint()
	if err != nil {
		return Result{}, err
	}
	records := make([]*record, len(replications))
	for i := range replications {
		if records[i] = &replications[i].record; records[i].Scenario != expected {
			return Result{}, fmt.Errorf("replication %d is of another scenario: run it again", records[i].Index)
		}
	}
	slices.SortFunc(records, func(a, b *record) int { return cmp.Compare(a.Index, b.Index) })
	return s.merge(slices.CompactFunc(records, func(a, b *record) bool { return a.Index == b.Index }))
}

func (s Scenario) merge(records []*record) (Result, error) {
	if slices.ContainsFunc(records, func(r *record) bool { return r.Unstable }) {
		return Result{}, s.unstable()
	}
	if len(records) < 2 {
		return Result{}, fmt.Errorf("there are %d different replications: a confidence interval needs at least 2", len(records))
	}
	_, settled := s.warmUp()
	result := Result{Requests: s.quota() * int64(len(records)), Replications: len(records), Unsettled: !settled}
	var responses, slowdowns []*summary
	for _, r := range records {
		responses, slowdowns = append(responses, &r.Response), append(slowdowns, &r.Slowdown)
		result.HitRatio += float64(r.HitRatio) / float64(len(records))
		result.MessagesPerRequest += float64(r.Messages) / float64(len(records))
	}
	result.ResponseTime, result.ResponseTimeCI95 = pool(responses, s.ServiceTime.Seconds())
	result.Slowdown, result.SlowdownCI95 = pool(slowdowns, 1)
	result.Queue, result.BySpeed = s.queues(records)
	return result, nil
}

func (s Scenario) unstable() error {
	switch {
	case s.Cache.Share > 0:
		return fmt.Errorf("%w: its load would be %.3g with no caches, and under %s they don't save enough; add servers or cache",
			ErrUnstable, s.Load(), s.Policy.Name)
	case !s.overloaded():
		return fmt.Errorf("%w: at load %.3g, %s lets a queue grow without bound; add servers or change the policy",
			ErrUnstable, s.Load(), s.Policy.Name)
	case s.peakLoad() > s.Load()*(1+1e-9):
		return fmt.Errorf("%w: %s puts a load of %.3g on the slowest server; add servers or use gjsq",
			ErrUnstable, s.Policy.Name, s.peakLoad())
	default:
		return fmt.Errorf("%w: its load is %.3g, and must be below 1; it needs at least %.0f such servers",
			ErrUnstable, s.Load(), math.Floor(s.Load()*float64(s.Servers)*(1+1e-12))+1)
	}
}

func (s Scenario) queues(records []*record) (Queue, []SpeedClass) {
	speeds := s.groupSpeeds()
	classes := make([]SpeedClass, len(speeds))
	for server := range s.Servers {
		classes[max(slices.Index(speeds, s.Speed(server)), 0)].Servers++
	}
	shares := make([]float64, len(speeds))
	for g := range classes {
		only := make([]float64, len(speeds))
		only[g], shares[g] = 1, float64(classes[g].Servers)/float64(s.Servers)
		classes[g].Speed, classes[g].Queue = speeds[g], s.queue(records, only)
	}
	throughputs := make([]float64, len(classes))
	for _, r := range records {
		for g := range throughputs {
			throughputs[g] += shares[g] * float64(r.Groups[g].Throughput)
		}
	}
	for g := range classes {
		classes[g].Share = throughputs[g] / floats.Sum(throughputs)
	}
	if len(classes) == 1 {
		return classes[0].Queue, nil
	}
	return s.queue(records, shares), classes
}

// queue describes a server drawn from the groups with the given probabilities.
func (s Scenario) queue(records []*record, shares []float64) Queue {
	mix := func(field func(r *record, group int) float32) []float64 {
		values := make([]float64, len(records))
		for i, r := range records {
			for group, share := range shares {
				values[i] += share * float64(field(r, group))
			}
		}
		return values
	}
	var q Queue
	q.QueueLength.Mean, q.QueueLengthCI95.Mean = meanAndHalfWidth(mix(func(r *record, g int) float32 { return r.Groups[g].Mean }))
	q.QueueLength.SecondMoment, q.QueueLengthCI95.SecondMoment = meanAndHalfWidth(
		mix(func(r *record, g int) float32 { return r.Groups[g].SecondMoment }))
	q.Utilization, _ = meanAndHalfWidth(mix(func(r *record, g int) float32 { return r.Groups[g].Utilization }))

	each, seen := maxLevels/len(shares), 0
	for n := range each {
		rate, halfWidth, visited := ratio(
			mix(func(r *record, g int) float32 { return r.Levels[g*each+n].Arrivals }),
			mix(func(r *record, g int) float32 { return r.Levels[g*each+n].Time }))
		q.ArrivalRates = append(q.ArrivalRates, rate/s.ServiceTime.Seconds())
		q.ArrivalRatesCI95 = append(q.ArrivalRatesCI95, halfWidth/s.ServiceTime.Seconds())
		if visited {
			seen = n + 1
		}
	}
	q.ArrivalRates, q.ArrivalRatesCI95 = q.ArrivalRates[:seen], q.ArrivalRatesCI95[:seen]
	return q
}

// ratio estimates the ratio of two means, with a half-width by the delta method.
func ratio(numerators, denominators []float64) (value, halfWidth float64, defined bool) {
	denominator := stat.Mean(denominators, nil)
	if denominator == 0 {
		return 0, 0, false
	}
	value = stat.Mean(numerators, nil) / denominator
	floats.AddScaled(numerators, -value, denominators)
	_, halfWidth = meanAndHalfWidth(numerators)
	return value, halfWidth / denominator, true
}
