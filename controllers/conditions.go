package controllers

import (
	"cmp"
	"fmt"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
)

// The reasons that call for a warning.
const (
	reasonDispatcherSilent = "DispatcherSilent"
	reasonSimulationFailed = "SimulationFailed"
)

// conditionType makes conditions of one type.
type conditionType string

func (t conditionType) is(status metav1.ConditionStatus, reason, message string) metav1.Condition {
	// An event's note may hold no more, and a refusal by the API server can quote a whole object.
	const longest = 1000
	if len(message) > longest {
		message = strings.ToValidUTF8(message[:longest], "") + "..."
	}
	return metav1.Condition{Type: string(t), Status: status, Reason: reason, Message: message}
}

func readyCondition(result outcome) metav1.Condition {
	const ready = conditionType(v1alpha1.ConditionReady)
	stalled, _ := asStalled(result.err)
	wakefulness := autoscale.Awake
	if result.decision != nil && result.err == nil {
		wakefulness = result.decision.Wakefulness
	}
	switch {
	case stalled.reason == reasonNameClash:
		return ready.is(metav1.ConditionFalse, reasonNameClash, stalled.Error())
	case wakefulness == autoscale.Asleep && result.dispatchers.ready > 0:
		return ready.is(metav1.ConditionTrue, "Asleep", "The farm is idle. Its dispatchers will hold the next request until a server has started.")
	case wakefulness == autoscale.Waking && result.dispatchers.ready > 0 && result.obstacle.reason == "" && result.servers.trouble == "":
		return ready.is(metav1.ConditionTrue, "Waking", "Dispatchers hold requests while a server starts.")
	case result.servers.ready == 0:
		return ready.is(metav1.ConditionFalse, "NoServer", result.obstacle.after("No server is ready."))
	case result.dispatchers.ready == 0 && !result.servers.hasFrontend:
		return ready.is(metav1.ConditionFalse, "NoDispatcher", result.obstacle.after("No dispatcher is ready."))
	default:
		return ready.is(metav1.ConditionTrue, "Serving", "Servers and dispatchers are ready.")
	}
}

func stalledCondition(result outcome) metav1.Condition {
	const stalled = conditionType(v1alpha1.ConditionStalled)
	if failure, ok := asStalled(result.err); ok {
		return stalled.is(metav1.ConditionTrue, failure.reason, result.err.Error())
	}
	if trouble := cmp.Or(result.servers.trouble, result.dispatchers.trouble); trouble != "" {
		return stalled.is(metav1.ConditionTrue, "PodsFailing", result.obstacle.after(trouble))
	}
	return stalled.is(metav1.ConditionFalse, "Reconciling", "Nothing blocks the operator.")
}

func podsCondition(farm *v1alpha1.ServerFarm, result outcome) metav1.Condition {
	const healthy = conditionType(v1alpha1.ConditionPodsHealthy)
	if result.obstacle.reason != "" {
		return healthy.is(metav1.ConditionFalse, result.obstacle.reason, result.obstacle.message)
	}
	if result.reported.CutOff != "" {
		return healthy.is(metav1.ConditionFalse, "DispatcherCutOff", result.reported.CutOff)
	}
	if message := withoutSidecar(farm, result.bare); message != "" {
		return healthy.is(metav1.ConditionFalse, "NoSidecar", message)
	}
	return healthy.is(metav1.ConditionTrue, "Healthy", "Every pod serves, or is starting.")
}

func measuringCondition(result outcome) metav1.Condition {
	const measuring = conditionType(v1alpha1.ConditionMeasuring)
	switch {
	case result.decision.Measuring:
		return measuring.is(metav1.ConditionTrue, "Measuring", "Every ready dispatcher reports.")
	case result.unread != nil:
		return measuring.is(metav1.ConditionFalse, reasonDispatcherSilent,
			fmt.Sprintf("The farm won't shrink on partial measurements. Check that the operator can reach %v", result.unread))
	default:
		return measuring.is(metav1.ConditionFalse, "AwaitingDispatchers", "No dispatcher has reported yet.")
	}
}

func reachableCondition(result outcome) metav1.Condition {
	const reachable = conditionType(v1alpha1.ConditionReachable)
	if result.noClients {
		return reachable.is(metav1.ConditionFalse, "NoClients",
			"The NetworkPolicies that select the app admit nobody to its port. Admit its clients in one of them, or in spec.networkPolicy.clients.")
	}
	if result.routes.Nowhere != "" && result.noTemplate == nil {
		return reachable.is(metav1.ConditionFalse, "PortLeadsNowhere", result.routes.Nowhere)
	}
	return reachable.is(metav1.ConditionTrue, "Reachable", "No Service or NetworkPolicy is seen to keep clients out.")
}
