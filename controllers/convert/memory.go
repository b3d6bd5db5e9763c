package convert

import (
	"cmp"
	"math"
	"strconv"
	"time"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

// Memory recovers from a status what an earlier run of the operator had learned. What is absent or illegible is left at zero.
func Memory(status v1alpha1.ServerFarmStatus) autoscale.Memory {
	stored := status.Autoscaler
	memory := autoscale.Memory{
		Service: measuredService(status), Startup: storedTime(stored.StartupTime), MeasuredSpeeds: map[string]float64{},
		Swing:  storedNumber(stored.SwingPercent) / 100,
		Bursts: autoscale.Bursts{Rate: min(storedNumber(stored.BurstRequestsPerSecond), predictor.MaxRate), Memory: storedTime(stored.BurstMemory)},
		Failure: autoscale.Failure{
			RatePerServer: storedNumber(stored.MaxRequestsPerServer), BeganAt: storedTime(stored.CorrectionBeganAt).Seconds(), Futile: stored.CorrectionTakenBack,
		},
	}
	if stored.CorrectionBeganAt == Seconds(math.Inf(1)) {
		memory.Failure.BeganAt = math.Inf(1)
	}
	for _, pool := range status.Pools {
		if speed := storedNumber(pool.Speed); pool.SpeedSource == v1alpha1.SourceMeasured && speed >= predictor.MinSpeed && speed <= predictor.MaxSpeed {
			memory.MeasuredSpeeds[pool.Name] = speed
		}
	}
	if limit := stored.GrowthLimit; limit != nil && storedTime(limit.UsualCost) > 0 && storedNumber(limit.UsualRequestsPerSecond) > 0 {
		memory.GrowthLimit = autoscale.GrowthLimit{
			UsualCost: storedTime(limit.UsualCost).Seconds(), UsualRate: storedNumber(limit.UsualRequestsPerSecond), UsualServers: int(limit.UsualServers),
			On: limit.InForce, Steps: int(limit.Steps), Futile: limit.Stopped,
		}
	}
	return memory
}

// MeasuredOr prefers what the operator measured to a declared workload, as it does itself.
func MeasuredOr(status v1alpha1.ServerFarmStatus, w predictor.Workload) predictor.Workload {
	w.Rate = cmp.Or(storedNumber(status.Workload.RequestsPerSecond), w.Rate)
	if service := measuredService(status); service.Time > 0 {
		w.ServiceTime, w.Parallelism, w.Discipline, w.Sizes = service.Time, service.Parallelism, service.Discipline, service.Sizes
		// The measured time includes any wait.
		w.WaitTime, w.Profile = 0, service.Profile
	}
	return w
}

func measuredService(farm v1alpha1.ServerFarmStatus) estimate.Service {
	status := farm.Workload
	service := estimate.Service{
		Time: storedTime(status.ServiceTime), Parallelism: int(status.Parallelism), Discipline: disciplines[status.Discipline],
		Limit: max(int(status.ConcurrencyLimit), 0), Revision: status.Revision,
	}
	if service.Time == 0 || status.Source != v1alpha1.SourceMeasured {
		return estimate.Service{}
	}
	if status.Variability != "" {
		service.Sizes, _ = size.ForSCV(storedNumber(status.Variability))
	}
	buckets := readSizes(farm.Autoscaler.RequestSizes, service.Time)
	if sizes, err := size.Measured(buckets); err == nil {
		service.Sizes, service.SizeBuckets = sizes, buckets
	}
	service.Profile, _ = ReadProfile(status.Profile)
	return service
}

func storedTime(text string) time.Duration {
	value, _ := time.ParseDuration(text)
	return max(value, 0)
}

func storedNumber(text string) float64 {
	if value, err := strconv.ParseFloat(text, 64); err == nil && value > 0 && !math.IsInf(value, 1) {
		return value
	}
	return 0
}
