package estimate

import (
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/histogram"
	"github.com/serverfarm-operator/serverfarm/internal/measure"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

// Service describes how a server works through requests.
type Service struct {
	Time        time.Duration
	Parallelism int
	Discipline  predictor.Discipline
	Sizes       size.Distribution
	// SizeBuckets is the histogram behind Sizes, in seconds, if they were measured.
	SizeBuckets []size.Bucket
	// Revision names the pod template that was measured. It is empty for a guess.
	Revision string
}

var serviceWindow = windowShape{slots: 6, shortest: 30 * time.Second, longest: 24 * time.Hour, fewestEvents: 2000}

const (
	// fewestCompletions gives a service time to about a fifth: rough, but an overloaded farm can't wait for more.
	fewestCompletions = 25
	// fewestSizes is where a measured distribution beats supposing the exponential.
	fewestSizes = 500
	// fewestChances is how many overtakes sharing would have shown, before their absence means a line.
	fewestChances = 30
	// steadySizes is the variability below which sizes are taken to be all alike.
	steadySizes = 0.05
)

type serviceCounts struct {
	measure.Service
	// chances is the number of overtakes to expect of an app that shares itself.
	chances float64
}

type serviceTracker struct {
	revision string
	window   window[serviceCounts]
	estimate Service
}

func (t *serviceTracker) follow(revision string) {
	if revision != t.revision {
		t.revision, t.window = revision, window[serviceCounts]{}
	}
}

func (t *serviceTracker) assume(service Service) {
	if t.estimate.Revision == "" {
		t.estimate = service
	}
}

func (t *serviceTracker) parallelism() int { return max(t.estimate.Parallelism, 1) }

func (t *serviceTracker) add(services []measure.Service, elapsed time.Duration) {
	var recent serviceCounts
	for _, service := range services {
		switch {
		case service.Revision != t.revision:
		case service.Parallelism == t.parallelism():
			recent.merge(serviceCounts{service, overtakeChances(service)})
		default:
			// Sizes and overtakes were worked out for another parallelism. The curve supposes none.
			recent.Merge(measure.Service{Levels: service.Levels})
		}
	}
	t.window.open(serviceWindow, elapsed, curve(recent.Levels).completions()).merge(recent)
	t.refit()
}

func (c *serviceCounts) merge(other serviceCounts) {
	c.Merge(other.Service)
	c.chances += other.chances
}

// overtakeChances supposes that any of the requests in flight is equally likely to finish next.
func overtakeChances(service measure.Service) float64 {
	var chances float64
	for inFlight, level := range service.Levels {
		if waiting := inFlight - service.Parallelism; waiting > 0 {
			chances += float64(level.Completions) * float64(waiting) / float64(inFlight)
		}
	}
	return chances
}

func (t *serviceTracker) refit() {
	var total serviceCounts
	for _, slot := range t.window.slots {
		total.merge(slot)
	}
	levels := curve(total.Levels)
	if levels.completions() < fewestCompletions {
		return
	}
	if parallelism := t.fitParallelism(total); parallelism != t.parallelism() {
		t.estimate.Parallelism = parallelism
		for i, slot := range t.window.slots {
			t.window.slots[i] = serviceCounts{Service: measure.Service{Levels: slot.Levels}}
		}
	} else {
		t.estimate.Parallelism = parallelism
		t.fitSizes(total)
	}
	t.estimate.Revision = t.revision
	t.estimate.Time = max(duration(levels.serviceTime(t.estimate.Parallelism)), time.Microsecond)
}

func (t *serviceTracker) fitParallelism(total serviceCounts) int {
	// A line of equal requests bends the curve as if there were more workers, since a lone
	// request is mostly a young one. Sizes that come out equal show that the supposition is right.
	if total.keepsOrder() && total.QueuedSizes.Variability() < steadySizes {
		return t.parallelism()
	}
	least, most := curve(total.Levels).parallelismRange()
	if t.estimate.Revision != t.revision {
		// A guess, or a figure of another release, is no evidence. It stands only while nothing speaks against it.
		if most < unbounded {
			return least
		}
	}
	// More pods would keep fewer requests at each, and so hide parallelism that was seen before.
	// So the estimate falls only when the curve flattens below it.
	return min(max(t.parallelism(), least), most)
}

func (c *serviceCounts) keepsOrder() bool {
	// The app's order may differ a little from the sidecar's, when requests arrive together.
	const tolerated = 0.25
	return c.chances >= fewestChances && float64(c.Overtakes) < tolerated*c.chances
}

func (t *serviceTracker) fitSizes(total serviceCounts) {
	if total.chances >= fewestChances {
		t.estimate.Discipline = predictor.PS
		// Equal requests keep their order under sharing too, but then sharing explains them as equal.
		shared := total.SharedSizes.Variability()
		if total.keepsOrder() && (shared >= steadySizes || total.QueuedSizes.Variability() < shared) {
			t.estimate.Discipline = predictor.FCFS
		}
	}
	sizes := total.SharedSizes
	if t.estimate.Discipline == predictor.FCFS {
		sizes = total.QueuedSizes
	}
	if sizes.Count() >= fewestSizes {
		buckets := coarse(sizes)
		if measured, err := size.Measured(buckets); err == nil {
			t.estimate.Sizes, t.estimate.SizeBuckets = measured, buckets
		}
	}
}

// coarse joins neighbouring buckets until few are left, since they are copied into each simulation's spec.
func coarse(sizes histogram.Histogram) []size.Bucket {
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
