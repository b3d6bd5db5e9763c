package predictor

import (
	"cmp"
	"fmt"
	"time"
)

// Statistic names one figure of the response time's distribution.
type Statistic string

// The statistics that a target can bound.
const (
	Mean Statistic = "mean"
	P50  Statistic = "p50"
	P90  Statistic = "p90"
	P95  Statistic = "p95"
	P99  Statistic = "p99"
	P999 Statistic = "p99.9"
)

// Probability returns a percentile's share of requests, such as 0.95.
// It reports false for the mean. The empty statistic is P95.
func (s Statistic) Probability() (float64, bool) {
	switch s {
	case P50:
		return 0.5, true
	case P90:
		return 0.9, true
	case P95, "":
		return 0.95, true
	case P99:
		return 0.99, true
	case P999:
		return 0.999, true
	default:
		return 0, false
	}
}

// Target is an upper bound on one statistic of the response time.
type Target struct {
	ResponseTime time.Duration `json:"responseTime"`
	// Statistic is P95 by default.
	Statistic Statistic `json:"statistic,omitempty"`
}

// Validate names the first field that is out of range.
func (t Target) Validate() error {
	if t.ResponseTime <= 0 || t.ResponseTime > MaxDuration {
		return fmt.Errorf("target is %v: give a response time above 0 and at most 24h, such as 200ms", t.ResponseTime)
	}
	return checkChoice("statistic", cmp.Or(t.Statistic, P95), Mean, P50, P90, P95, P99, P999)
}

// String returns the target as in "p95 200ms".
func (t Target) String() string {
	return fmt.Sprintf("%s %v", cmp.Or(t.Statistic, P95), t.ResponseTime)
}

// ResponseTime summarises the response time's distribution, in seconds.
type ResponseTime struct {
	Mean float64 `json:"mean"`
	P50  float64 `json:"p50"`
	P90  float64 `json:"p90"`
	P95  float64 `json:"p95"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p99.9"`
}

// Of returns one statistic, in seconds. The empty statistic is P95.
func (r ResponseTime) Of(s Statistic) float64 {
	switch s {
	case Mean:
		return r.Mean
	case P50:
		return r.P50
	case P90:
		return r.P90
	case P99:
		return r.P99
	case P999:
		return r.P999
	default:
		return r.P95
	}
}

// QueueLength holds moments of the number of requests at one server, counting those in service.
type QueueLength struct {
	Mean         float64 `json:"mean"`
	SecondMoment float64 `json:"secondMoment"`
}
