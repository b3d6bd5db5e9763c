package controllers

import (
	"cmp"
	"math"
	"strconv"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
)

// statusThrottle decides when a status is worth writing. A change of state always is. Figures are
// followed closely for a while after one, and otherwise only when they move far, or for long.
type statusThrottle struct {
	changedAt, writtenAt time.Time
	// driftingSince is when the figures last began to differ from those written, or zero.
	driftingSince time.Time
}

// The shares by which a figure must move, and the times that go with them, in periods.
const (
	closeShare, closePeriods = 0.05, 20
	driftShare, driftPeriods = 0.15, 150
	jumpShare, jumpPeriods   = 0.5, 2
)

func (t *statusThrottle) admits(now time.Time, period time.Duration, written, next v1alpha1.ServerFarmStatus) bool {
	if !sameState(written, next) {
		*t = statusThrottle{changedAt: now, writtenAt: now}
		return true
	}
	moved := furthestMove(written, next)
	if moved <= driftShare {
		t.driftingSince = time.Time{}
	} else if t.driftingSince.IsZero() {
		t.driftingSince = now
	}
	// An observed percentile's own noise is above closeShare, and would cost two more writes for each change.
	next.ResponseTime.Observed = written.ResponseTime.Observed
	worthIt := moved > jumpShare ||
		(moved > driftShare || furthestMove(written, next) > closeShare) && now.Sub(t.changedAt) < closePeriods*period ||
		moved > driftShare && now.Sub(t.driftingSince) >= driftPeriods*period
	if !worthIt || now.Sub(t.writtenAt) < jumpPeriods*period {
		return false
	}
	t.writtenAt, t.driftingSince = now, time.Time{}
	return true
}

// figures are the parts of a status that move with the traffic's noise. A pool's speed is none: the estimator damps it.
func figures(status *v1alpha1.ServerFarmStatus) []*string {
	advice := cmp.Or(status.Recommendation, &v1alpha1.Recommendation{})
	return []*string{
		&advice.Minutes, &advice.SavedCores, &advice.LostMinutes,
		&status.ResponseTime.Predicted, &status.ResponseTime.Observed, &status.Workload.RequestsPerSecond, &status.Workload.ServiceTime,
	}
}

// sameState compares all but the figures, and the prose that quotes them.
func sameState(a, b v1alpha1.ServerFarmStatus) bool {
	// The recommendation may tip back and forth by one while the count, which is damped, rests.
	if step := a.Plan.RecommendedServers - b.Plan.RecommendedServers; step == 1 || step == -1 {
		b.Plan.RecommendedServers = a.Plan.RecommendedServers
	}
	state := func(status *v1alpha1.ServerFarmStatus) *v1alpha1.ServerFarmStatus {
		for _, figure := range figures(status) {
			*figure = strconv.FormatBool(*figure != "")
		}
		status.Workload.Variability, status.Plan.WithOneServerFewer, status.Plan.Reason, status.Plan.Model = "", "", "", ""
		status.ResponseTime.PredictedWithOneFewer, status.ResponseTime.PredictedWithOneMore = "", ""
		status.Workload.ErrorPercent, status.Autoscaler = strconv.FormatBool(isNotable(status.Workload.ErrorPercent)), autoscalerState(status.Autoscaler)
		if status.Workload.Profile != nil {
			// These follow from the profile, which is a table of figures.
			status.Workload.Profile, status.Workload.Parallelism, status.Workload.Discipline = &v1alpha1.Profile{}, 0, ""
		}
		for i, condition := range status.Conditions {
			if condition.Type != v1alpha1.ConditionStalled {
				status.Conditions[i].Message = ""
			}
		}
		return status
	}
	return equality.Semantic.DeepEqual(state(a.DeepCopy()), state(b.DeepCopy()))
}

// autoscalerState is what a restarted operator must not miss, and each refusal but the wait to shrink, which comes and goes with the noise.
func autoscalerState(status v1alpha1.AutoscalerStatus) v1alpha1.AutoscalerStatus {
	state := v1alpha1.AutoscalerStatus{
		StartupTime: strconv.FormatBool(status.StartupTime != ""), MaxRequestsPerServer: status.MaxRequestsPerServer,
		CorrectionTakenBack: status.CorrectionTakenBack, RequestSizes: strconv.FormatBool(status.RequestSizes != ""),
		BurstRequestsPerSecond: strconv.FormatBool(status.BurstRequestsPerSecond != ""),
	}
	if limit := status.GrowthLimit; limit != nil {
		state.GrowthLimit = &v1alpha1.GrowthLimit{InForce: limit.InForce, Steps: limit.Steps, Stopped: limit.Stopped}
	}
	for _, stage := range status.Stages {
		if stage.Refused && stage.Reason != string(autoscale.Waiting) {
			state.Stages = append(state.Stages, v1alpha1.Stage{Reason: stage.Reason})
		}
	}
	return state
}

// isNotable leaves out the stray error that any app has, whose coming and going would rewrite the status.
func isNotable(errorPercent string) bool {
	percent, _ := strconv.ParseFloat(errorPercent, 64)
	return percent >= 1
}

// furthestMove is the largest difference between two statuses' figures, as a share of the larger figure.
func furthestMove(a, b v1alpha1.ServerFarmStatus) float64 {
	value := func(figure string) float64 {
		if duration, err := time.ParseDuration(figure); err == nil {
			return duration.Seconds()
		}
		// Words, such as "unbounded", count as 0 and so as far from any number.
		number, _ := strconv.ParseFloat(figure, 64)
		return number
	}
	var furthest float64
	others := figures(&b)
	for i, figure := range figures(&a) {
		if x, y := value(*figure), value(*others[i]); x != y {
			furthest = max(furthest, math.Abs(x-y)/max(math.Abs(x), math.Abs(y)))
		}
	}
	return furthest
}
