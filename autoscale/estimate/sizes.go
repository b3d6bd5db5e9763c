package estimate

import (
	"math"
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry/histogram"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

const (
	// fewestSizes is where a measured distribution beats supposing the exponential.
	fewestSizes = 150
	// A sample is complete with enoughSizes after shortestSample, or with any number after longestSample.
	enoughSizes                   = 100_000
	shortestSample, longestSample = 5 * time.Minute, 6 * time.Hour
	// fewestChances is how many overtakes sharing would have shown, before their absence means a line.
	fewestChances = 30
	// ampleChances leaves no doubt.
	ampleChances = 200
	// steadySizes is the variability below which sizes are taken to be all alike.
	steadySizes = 0.05
)

// sample gathers the sizes and the order of one pool's requests. It is read only each time that
// it has doubled, so the plan is not made again for every round's noise.
type sample struct {
	telemetry.Service
	// chances is the number of overtakes to expect of an app that shares itself.
	chances float64
	age     time.Duration
	// due is the number of sizes at which it is next read, if above fewestSizes.
	due uint64
}

func (s *sample) add(service telemetry.Service, parallelism int) {
	if service.Parallelism != parallelism {
		// Sizes and overtakes were worked out for another parallelism. The levels suppose none.
		service = telemetry.Service{Levels: service.Levels}
	} else {
		s.chances += overtakeChances(service)
	}
	service.Levels = service.Levels[:min(len(service.Levels), telemetry.MostPlaces+1)]
	s.Merge(service)
}

// overtakeChances supposes that any of the requests in flight is equally likely to finish next.
func overtakeChances(service telemetry.Service) float64 {
	var chances float64
	for inFlight, level := range service.Levels {
		if waiting := inFlight - service.Parallelism; waiting > 0 {
			chances += float64(level.Completions) * float64(waiting) / float64(inFlight)
		}
	}
	return chances
}

func (s *sample) keepsOrder() bool {
	// Even a strict line seems to be overtaken now and then, when two replies race to the sidecar.
	const tolerated = 0.25
	return s.chances >= fewestChances && float64(s.Overtakes) < tolerated*s.chances
}

// isEqualLine says that the requests are equal, and wait in line at the supposed parallelism.
func (s *sample) isEqualLine() bool {
	return s.keepsOrder() && s.QueuedSizes.Variability() < steadySizes
}

func (s *sample) discipline(parallelism int) predictor.Discipline {
	// Requests of much the same size keep their order under sharing too.
	if s.keepsOrder() && !s.slowsEarlyRequests(parallelism) {
		return predictor.FCFS
	}
	return predictor.PS
}

// slowsEarlyRequests says that requests which found room were delayed by later ones, as in no line.
func (s *sample) slowsEarlyRequests(parallelism int) bool {
	// The share is beyond what an app's own handling adds, and the score beyond chance.
	const leastShare, leastScore = 0.15, 3
	levels := curve(s.Levels)
	stays, early := levels[:min(parallelism, len(levels))].stays()
	requests, work := levels.completions(), levels.work(parallelism)
	serviceTime, meanDelay := work/requests, (levels.requestSeconds()-work)/requests
	// The early requests' mean size differs from that of all only through the others.
	noise := serviceTime * math.Sqrt(s.SharedSizes.Variability()*max(requests-early, 0)/(early*requests))
	return stays/early-serviceTime > leastShare*meanDelay+leastScore*noise
}

// describe fills in the discipline and the sizes, as far as the sample has news of them.
func (s *sample) describe(service *Service) {
	if s.chances >= fewestChances {
		if discipline := s.discipline(max(service.Parallelism, 1)); discipline != service.Discipline {
			service.Discipline, s.due = discipline, 0
		}
	}
	sizes := s.SharedSizes
	if service.Discipline == predictor.FCFS {
		sizes = s.QueuedSizes
	}
	count := sizes.Count()
	complete := count >= enoughSizes && s.age >= shortestSample || s.age >= longestSample
	if count >= fewestSizes && (count >= s.due || complete) {
		buckets := coarse(sizes)
		if measured, err := size.Measured(buckets); err == nil {
			service.Sizes, service.SizeBuckets = measured, buckets
		}
		s.due = 2 * count
	}
	if complete {
		*s = sample{due: s.due}
	}
}

// coarse joins neighbouring buckets until few are left, since they are copied into each simulation's spec.
func coarse(sizes histogram.Histogram) []size.Bucket {
	// That leaves buckets about a tenth wide over four decades.
	const mostBuckets = 96
	for widest := 1.01; ; widest *= widest {
		var buckets []size.Bucket
		for bucket := range sizes.Buckets() {
			if last := len(buckets) - 1; last >= 0 && bucket.High <= buckets[last].Low*widest {
				buckets[last].High = bucket.High
				buckets[last].Weight += float64(bucket.Count)
			} else {
				buckets = append(buckets, size.Bucket{Low: bucket.Low, High: bucket.High, Weight: float64(bucket.Count)})
			}
		}
		if len(buckets) <= mostBuckets {
			return buckets
		}
	}
}
