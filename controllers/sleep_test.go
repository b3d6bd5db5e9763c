package controllers_test

import (
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

func TestAnIdleFarmSleepsUntilADispatcherHoldsARequest(t *testing.T) {
	b := newNamespace(t)
	stop := b.startOperator()
	b.createFarm(`minReplicas: 0`, `scaling: {idleTime: 300ms, coldStartTimeout: 10m}`)
	b.awaitReplicas("shop-servers", 1)
	if settings := get[corev1.ConfigMap](b, "shop-dispatchers").Data[contract.SettingsKey]; !strings.Contains(settings, `"coldStartTimeoutNanoseconds": 600000000000`) {
		t.Errorf("settings %s", settings)
	}
	dispatcher := b.addDispatcher(0)
	dispatcher.say(func(r *telemetry.Report) { r.ColdStarts = true })
	b.markReady("shop-dispatchers")
	server := b.addServer("first", readyPod)
	b.awaitReplicas("shop-servers", 0)
	b.awaitCondition(v1alpha1.ConditionReady, metav1.ConditionTrue, "Asleep")
	b.setPodStatus(server, `{phase: Succeeded}`)

	stop()
	b.startOperator()
	b.awaitSilence()
	b.awaitReplicas("shop-servers", 0)

	// It is the only dispatcher, and is stopping.
	var pods corev1.PodList
	b.must(b.client.List(t.Context(), &pods, client.MatchingLabels{"serverfarm.io/role": "dispatcher"}))
	b.patch(&pods.Items[0], `{metadata: {finalizers: [example.test/draining]}}`)
	b.must(b.client.Delete(t.Context(), &pods.Items[0]))
	b.awaitReconciles(5)
	dispatcher.mu.Lock()
	dispatcher.holding = true
	dispatcher.mu.Unlock()
	b.awaitReplicas("shop-servers", 1)
	b.awaitCondition(v1alpha1.ConditionReady, metav1.ConditionTrue, "Waking")
}

func TestDispatchersGrowInSizeWithTheirTraffic(t *testing.T) {
	b, dispatchers := newFarmWithTraffic(t, []int{100})
	awaitCPU := func(want string) {
		await(b, "shop-dispatchers", func(d *appsv1.Deployment) bool {
			return d.Spec.Template.Spec.Containers[0].Resources.Requests.Cpu().String() == want
		})
	}
	b.awaitSizedFor("100", 4)
	awaitCPU("50m")
	dispatchers[0].set(600, false)
	awaitCPU("125m")
}
