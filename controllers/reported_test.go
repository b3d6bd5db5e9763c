package controllers_test

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

func TestShrinkingTakesTheEjectedTheColdAndTheIdle(t *testing.T) {
	b, dispatchers := newFarmWithTraffic(t, []int{100}, `replicas: 5`)
	loads := []telemetry.ServerLoad{
		{Name: "busy", InFlight: 9}, {Name: "cold", InFlight: 9, Cold: true}, {Name: "ejected", InFlight: 9, Ejected: true}, {Name: "idle"}, {Name: "working", InFlight: 2},
	}
	for _, load := range loads {
		b.addServer(load.Name, readyPod)
	}
	// As if an earlier choice had not been carried out.
	b.patch(get[corev1.Pod](b, "busy"), `{metadata: {annotations: {controller.kubernetes.io/pod-deletion-cost: "-7001", note: kept}}}`)
	dispatchers[0].say(func(r *telemetry.Report) { r.Servers = loads })
	dispatchers[0].set(200, false)
	// The new rate shows that the loads have been read. The status may come to rest a little short of it.
	b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool {
		rate, _ := strconv.ParseFloat(s.Workload.RequestsPerSecond, 64)
		return rate > 150
	})

	b.patch(b.farm(), `{spec: {replicas: 2}}`)
	b.awaitReplicas("shop-servers", 2)
	for _, load := range loads {
		annotations := get[corev1.Pod](b, load.Name).Annotations
		if leaves := slices.Contains([]string{"cold", "ejected", "idle"}, load.Name); leaves != strings.HasPrefix(annotations[corev1.PodDeletionCost], "-") {
			t.Errorf("the server %s has the annotations %v", load.Name, annotations)
		}
	}
	if annotations := get[corev1.Pod](b, "busy").Annotations; annotations["note"] != "kept" {
		t.Errorf("another's annotation is gone from %v", annotations)
	}
}

func TestServersThatWereReadyAreReplacedAndNewOnesAreNot(t *testing.T) {
	b := newBench(t)
	b.createFarm(`workload: {source: Declared, requestsPerSecond: 100, serviceTime: 40ms}`, `validation: {enabled: false}`)
	planned := b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool { return s.Plan.RecommendedServers > 0 }).Status.Servers.Desired
	unready := func(since string) string {
		return `{phase: Running, startTime: "2026-01-01T00:00:00Z", conditions: [{type: Ready, status: "False", lastTransitionTime: "` + since + `"}]}`
	}
	b.addServer("starting", unready("2026-01-01T00:00:00Z"))
	lost := b.addServer("lost", unready("2026-01-01T00:10:00Z"))
	b.addServer("stranded", `{phase: Pending}`)
	b.awaitReplicas("shop-servers", planned+2)
	b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool {
		return s.Autoscaler.LastChange != nil && s.Autoscaler.LastChange.Stages[3].Reason == "PodsLost"
	})
	b.setPodStatus(lost, readyPod)
	b.awaitReplicas("shop-servers", planned)
}

func TestDispatcherThatIsCutOffShows(t *testing.T) {
	b, dispatchers := newFarmWithTraffic(t, []int{100})
	dispatchers[0].say(func(r *telemetry.Report) {
		r.StaleSeconds, r.StaleReason = 45, "certificate signed by unknown authority"
	})
	if condition := b.awaitCondition(v1alpha1.ConditionPodsHealthy, metav1.ConditionFalse, "DispatcherCutOff"); !strings.Contains(condition.Message, "unknown authority") {
		t.Errorf("the message is %q", condition.Message)
	}
	dispatchers[0].say(nil)
	b.awaitCondition(v1alpha1.ConditionPodsHealthy, metav1.ConditionTrue, "Healthy")
}

func TestTargetIsNotCalledMetWhenMostRequestsGiveNoTime(t *testing.T) {
	b, dispatchers := newFarmWithTraffic(t, []int{100})
	b.awaitCondition(v1alpha1.ConditionTargetMet, metav1.ConditionTrue, "WithinTarget")
	// These are running totals, so they start from none.
	var open, failed uint64
	dispatchers[0].say(func(r *telemetry.Report) { open += 900; r.Subscriptions = open })
	if condition := b.awaitCondition(v1alpha1.ConditionTargetMet, metav1.ConditionUnknown, "StreamsNotCounted"); !strings.Contains(condition.Message, "routing.streams") {
		t.Errorf("the message is %q", condition.Message)
	}
	dispatchers[0].say(func(r *telemetry.Report) { failed += 100; r.Subscriptions, r.Errors = open, failed })
	b.awaitCondition(v1alpha1.ConditionTargetMet, metav1.ConditionFalse, "AppErrors")
	b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool { return s.Workload.ErrorPercent != "" })
}
