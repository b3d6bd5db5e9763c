package controllers

import (
	"math"
	"strconv"
	"time"

	"k8s.io/apimachinery/pkg/api/equality"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

// statusGate decides when a status is worth writing. A change of state always is. Figures are
// followed closely for a while after one, and otherwise only when they move far, or for long.
type statusGate struct {
	changedAt, writtenAt time.Time
	// driftingSince is when the figures last began to differ from those written, or zero.
	driftingSince time.Time
}

// The shares by which a figure must move, and the times that go with them, in periods.
const (
	closeShare, closePeriods = 0.05, 20
	driftShare, driftPeriods = 0.15, 150
	jumpShare, jumpPeriods   = 0.5, 2
	// A busy queue's percentile over half a minute can be a third above its usual.
	farAbove, abovePeriods = 1.6, 60
)

func (g *statusGate) admits(now time.Time, period time.Duration, written, next v1alpha1.ServerFarmStatus) bool {
	if !sameState(written, next) {
		*g = statusGate{changedAt: now, writtenAt: now}
		return true
	}
	moved := furthestMove(written, next)
	if moved <= driftShare {
		g.driftingSince = time.Time{}
	} else if g.driftingSince.IsZero() {
		g.driftingSince = now
	}
	worthIt := moved > jumpShare ||
		moved > closeShare && now.Sub(g.changedAt) < closePeriods*period ||
		moved > driftShare && now.Sub(g.driftingSince) >= driftPeriods*period
	if !worthIt || now.Sub(g.writtenAt) < jumpPeriods*period {
		return false
	}
	g.writtenAt, g.driftingSince = now, time.Time{}
	return true
}

// figures are the parts of a status that move with the traffic's noise. A pool's speed is none: the estimator damps it.
func figures(status *v1alpha1.ServerFarmStatus) []*string {
	return []*string{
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
		for i, condition := range status.Conditions {
			if condition.Type != v1alpha1.ConditionStalled {
				status.Conditions[i].Message = ""
			}
		}
		return status
	}
	return equality.Semantic.DeepEqual(state(a.DeepCopy()), state(b.DeepCopy()))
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
			furthest = max(furthest, math.Abs(x-y)/max(x, y))
		}
	}
	return furthest
}

// targetWatch keeps the sampling noise of a percentile from flipping TargetMet.
type targetWatch struct {
	met        bool
	aboveSince time.Time
}

// judge counts a met target as missed once the figure is well above it, or has been above it for a while.
func (w *targetWatch) judge(now time.Time, period time.Duration, observed, target float64) bool {
	switch {
	case observed <= target:
		*w = targetWatch{met: observed > 0}
	case w.aboveSince.IsZero():
		w.aboveSince = now
	}
	if observed > target*farAbove || observed > target && now.Sub(w.aboveSince) >= abovePeriods*period {
		w.met = false
	}
	return w.met
}
