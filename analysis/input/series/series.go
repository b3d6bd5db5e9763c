// Package series holds traffic as figures over time, and reads it from the tables and JSON that monitoring tools export.
package series

import "time"

// Unknown is the Mean or Pods of a point whose source does not give it.
const Unknown = -1

// Series is a service's traffic over time, from a file or from Prometheus.
type Series struct {
	// Name is the file's, or the service's. Reading says where the figures came from.
	Name, Reading string
	// Metrics names the kind that was found in Prometheus, if any was.
	Metrics string
	// Points are in order, and do not overlap. Of a time between two of them nothing is known.
	Points []Point
	// Step is the usual length of a point.
	Step time.Duration
	// Bounds are the finite upper bounds of a histogram of response times, in seconds and rising, if there is one.
	Bounds []float64
	// FailedShare is the part of the requests that failed, and IgnoredShare that of probes and streams beside them.
	FailedShare, IgnoredShare float64
	// BytesPerSecond is the mean that passed in both directions, and PodCores the CPU that a pod requests. Each is 0 if unknown.
	BytesPerSecond, PodCores float64
	// Workload is the one whose pods were counted, if any was.
	Workload Workload
	// Warnings are doubts about the reading that the user should settle.
	Warnings []string
}

// Workload names a Deployment or a StatefulSet.
type Workload struct{ Kind, Name string }

// Point is one interval of a series.
type Point struct {
	Start  time.Time
	Length time.Duration
	// Rate is in requests a second.
	Rate float64
	// Mean is the mean response time in seconds, which includes queueing.
	Mean float64
	// Pods is the mean number that were ready.
	Pods float64
	// Within has, for each of the series' Bounds, the share of requests that took no longer. It is nil where unknown.
	Within []float64
}

// End is the time at which the point stops.
func (p Point) End() time.Time { return p.Start.Add(p.Length) }

// Requests is the number in the point.
func (p Point) Requests() float64 { return p.Rate * p.Length.Seconds() }

// Start is that of the first point.
func (s *Series) Start() time.Time { return s.Points[0].Start }

// End is that of the last point.
func (s *Series) End() time.Time { return s.Points[len(s.Points)-1].End() }

// Requests is the number in all the points.
func (s *Series) Requests() (total float64) {
	for _, p := range s.Points {
		total += p.Requests()
	}
	return total
}

// Rate is the mean over the time of which something is known.
func (s *Series) Rate() float64 {
	var known time.Duration
	for _, p := range s.Points {
		known += p.Length
	}
	return s.Requests() / known.Seconds()
}

// Counts returns the requests in each step from the start. A gap has the rate of the point before it.
func (s *Series) Counts(step time.Duration) []float64 {
	counts := make([]float64, (s.End().Sub(s.Start())+step-1)/step)
	for i, p := range s.Points {
		from, until := p.Start.Sub(s.Start()), s.StandsUntil(i).Sub(s.Start())
		for from < until {
			to := min(until, from.Truncate(step)+step)
			counts[from/step] += p.Rate * (to - from).Seconds()
			from = to
		}
	}
	return counts
}

// StandsUntil is the start of the point after the given one, or the series' end.
func (s *Series) StandsUntil(i int) time.Time {
	if i+1 < len(s.Points) {
		return s.Points[i+1].Start
	}
	return s.End()
}
