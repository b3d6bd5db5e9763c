package controllers

import (
	"cmp"
	"fmt"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/internal/figure"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

func modelCondition(result outcome) metav1.Condition {
	const fits = conditionType(v1alpha1.ConditionModelFits)
	switch concerns := result.decision.Concerns; {
	case len(concerns) > 0:
		return fits.is(metav1.ConditionFalse, string(concerns[0].Reason), concerns[0].Message)
	case result.decision.Plan == nil:
		return fits.is(metav1.ConditionUnknown, "AwaitingPlan", "There is no plan yet.")
	default:
		return fits.is(metav1.ConditionTrue, "Fits", "The count follows the model.")
	}
}

func targetCondition(result outcome) metav1.Condition {
	const met = conditionType(v1alpha1.ConditionTargetMet)
	decision, target := result.decision, result.goal.Target
	var planned predictor.Outcome
	if decision.Plan != nil {
		planned = decision.Plan.Outcome
	}
	var concern autoscale.Concern
	if len(decision.Concerns) > 0 && decision.Observed > 0 {
		concern = decision.Concerns[0]
	}
	observed := fmt.Sprintf("The observed %s is %s.", target.Statistic, convert.Seconds(decision.Observed))
	switch {
	case decision.Uncounted() && decision.Open >= decision.Left && decision.Observed <= target.ResponseTime.Seconds():
		return met.is(metav1.ConditionUnknown, "StreamsNotCounted", fmt.Sprintf(
			"%.0f%% of the requests stay open, and so have no response time. If they are work that ends, set spec.routing.streams to Work.", 100*decision.Open))
	case decision.Uncounted() && decision.Observed <= target.ResponseTime.Seconds():
		return met.is(metav1.ConditionUnknown, "ClientsLeave", fmt.Sprintf(
			"%.0f%% of the clients leave before a reply, sooner than spec.target.responseTime. Set that to what they will wait for.", 100*decision.Left))
	case result.targetMet:
		return met.is(metav1.ConditionTrue, "WithinTarget", observed)
	case decision.Errors > 0 && decision.FromLoad <= target.ResponseTime.Seconds() && decision.Observed > target.ResponseTime.Seconds():
		return met.is(metav1.ConditionFalse, "AppErrors", fmt.Sprintf(
			"The app fails %s%% of the requests whatever its load, so more servers wouldn't help. Read its log.", figure.Decimal(100*decision.Errors)))
	case concern.Reason != "" && concern.Reason != autoscale.ModelDoesNotFit:
		return met.is(metav1.ConditionFalse, string(concern.Reason), observed+" "+concern.Message)
	case planned == predictor.Unreachable:
		return met.is(metav1.ConditionFalse, "Unreachable", fmt.Sprintf(
			"The best that can be had is %s %s, on an idle server. More servers can't reach %v: raise the target, or make the app faster.",
			target.Statistic, convert.Seconds(decision.Plan.Best), target.ResponseTime))
	case planned == predictor.Capped && result.goal.Replicas == nil:
		return met.is(metav1.ConditionFalse, "AtMaximum", decision.Plan.Reason+" Raise spec.maxReplicas.")
	case concern.Reason == autoscale.ModelDoesNotFit: // after the two above, which no better model would cure
		return met.is(metav1.ConditionFalse, string(concern.Reason), observed+" "+concern.Message)
	case decision.Observed == 0:
		return met.is(metav1.ConditionUnknown, "NotObserved", "Too few requests were seen lately to tell.")
	case result.servers.ready < decision.Servers:
		return met.is(metav1.ConditionFalse, "ServersStarting", observed+" "+cmp.Or(result.obstacle.message, "More servers are on their way."))
	default:
		return met.is(metav1.ConditionFalse, "AboveTarget", observed)
	}
}

// A busy queue's percentile over half a minute can be a third above its usual. The observation's own
// window adds about 15 periods to the patience, and together they stay well within two minutes.
const farAbove, abovePeriods = 1.6, 20

// targetWatch keeps the sampling noise of a percentile from flipping TargetMet.
type targetWatch struct {
	met bool
	// above is the time spent above the target, less that spent within it since.
	above time.Duration
	last  time.Time
}

// judge counts a met target as missed once the figure is well above it, or has mostly been above it for a while.
func (w *targetWatch) judge(now time.Time, period time.Duration, observed, target float64) bool {
	elapsed := min(now.Sub(w.last), period)
	w.last = now
	switch {
	case observed == 0 || observed > target*farAbove:
		w.met, w.above = false, 0
	case observed > target:
		w.above = min(w.above+elapsed, abovePeriods*period)
		w.met = w.met && w.above < abovePeriods*period
	default:
		w.above = max(w.above-2*elapsed, 0)
		w.met = w.met || w.above == 0
	}
	return w.met
}
