package controllers_test

import (
	"fmt"
	"os"
	"testing"

	lua "github.com/yuin/gopher-lua"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime"
	kstatus "sigs.k8s.io/cli-utils/pkg/kstatus/status"
	"sigs.k8s.io/yaml"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

// argoHealth runs the shipped check in the Lua interpreter that Argo CD uses.
func (b *bench) argoHealth(farm *v1alpha1.ServerFarm) string {
	b.Helper()
	manifest, err := os.ReadFile("../config/argocd/health.yaml")
	b.must(err)
	var settings corev1.ConfigMap
	b.must(yaml.Unmarshal(manifest, &settings))

	state := lua.NewState()
	defer state.Close()
	b.must(state.DoString(fmt.Sprintf("obj = {metadata = {generation = %d}, status = {observedGeneration = %d, conditions = {}}}",
		farm.Generation, farm.Status.ObservedGeneration)))
	for _, condition := range farm.Status.Conditions {
		b.must(state.DoString(fmt.Sprintf("table.insert(obj.status.conditions, {type = %q, status = %q})", condition.Type, condition.Status)))
	}
	b.must(state.DoString(settings.Data["resource.customizations.health.serverfarm.io_ServerFarm"]))
	return state.GetField(state.Get(-1), "status").String()
}

func (b *bench) expectHealth(flux kstatus.Status, argo string) {
	b.Helper()
	farm := get[v1alpha1.ServerFarm](b, "shop")
	content, err := runtime.DefaultUnstructuredConverter.ToUnstructured(farm)
	b.must(err)
	result, err := kstatus.Compute(&unstructured.Unstructured{Object: content})
	b.must(err)
	if got := b.argoHealth(farm); result.Status != flux || got != argo {
		b.Errorf("kstatus says %s and Argo CD %s, want %s and %s, of %+v", result.Status, got, flux, argo, farm.Status.Conditions)
	}
}

func TestGitOpsToolsReadTheConditionsRightly(t *testing.T) {
	b := newNamespace(t)
	// The maximum misses the target, which must not hold up a rollout.
	b.createFarm(`maxReplicas: 2`, declared)
	b.expectHealth(kstatus.InProgressStatus, "Progressing")
	b.startOperator()
	b.farm()
	b.expectHealth(kstatus.InProgressStatus, "Progressing")

	b.markReady("shop-servers")
	b.markReady("shop-dispatchers")
	b.awaitCondition(v1alpha1.ConditionReady, metav1.ConditionTrue, "Serving")
	b.expectHealth(kstatus.CurrentStatus, "Healthy")

	b.patch(b.farm(), `{spec: {template: {spec: {containers: [{name: NOT_A_NAME, image: shop}]}}}}`)
	b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, "InvalidSpec")
	b.expectHealth(kstatus.FailedStatus, "Degraded")
}
