package controllers_test

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/prometheus/client_golang/prometheus/testutil"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

func TestUpgradeReplacesOneFarmsServersAtATime(t *testing.T) {
	b := newNamespace(t)
	stop := b.startOperator()
	names := []string{"a", "b", "c"}
	for _, name := range names {
		var farm v1alpha1.ServerFarm
		b.must(yaml.Unmarshal([]byte(smallestFarm), &farm))
		farm.Name = name
		b.must(b.client.Create(t.Context(), &farm))
		b.markReady(name + "-servers")
	}
	stop()

	b.image = "serverfarm:next"
	b.startOperator()
	for want := 1; want <= len(names); want++ {
		var upgraded []string
		count := func() error {
			upgraded = nil
			for _, name := range names {
				if get[appsv1.Deployment](b, name+"-servers").Spec.Template.Spec.InitContainers[0].Image == b.image {
					upgraded = append(upgraded, name)
				}
			}
			return expect(len(upgraded) == want, "upgraded %v, want %d farms", upgraded, want)
		}
		b.eventually(count)
		b.awaitSilence()
		b.must(count())
		for _, name := range upgraded {
			b.markReady(name + "-servers")
		}
	}
}

func TestWorkloadRefFollowsItsDeploymentAndKeepsOutOfItsService(t *testing.T) {
	b := newBench(t)
	var source appsv1.Deployment
	b.must(yaml.Unmarshal([]byte(`{metadata: {name: old}, spec: {selector: {matchLabels: {app: shop}},
		template: {metadata: {labels: {app: shop, team: web}}, spec: {containers: [{name: app, image: "shop:1"}]}}}}`), &source))
	b.createFarm(`template: null`, `workloadRef: {name: old}`)
	b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, "WorkloadMissing")

	bypass := &corev1.Service{
		ObjectMeta: metav1.ObjectMeta{Name: "old"},
		Spec:       corev1.ServiceSpec{Selector: map[string]string{"team": "web"}, Ports: []corev1.ServicePort{{Port: 8080}}},
	}
	b.must(b.client.Create(t.Context(), bypass))
	b.must(b.client.Create(t.Context(), &source))
	b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, "ServiceBypass")
	b.awaitGone("shop-servers", &appsv1.Deployment{})

	b.patch(bypass, `{spec: {selector: {app: shop}}}`)
	if labels := get[appsv1.Deployment](b, "shop-servers").Spec.Template.Labels; labels["app"] != "" || labels["team"] != "web" {
		t.Errorf("pod labels %v", labels)
	}
	b.patch(&source, `{spec: {template: {spec: {containers: [{name: app, image: "shop:2"}]}}}}`)
	released := await(b, "shop-servers", func(d *appsv1.Deployment) bool { return d.Spec.Template.Spec.Containers[0].Image == "shop:2" })

	b.must(b.client.Delete(t.Context(), &source))
	b.patch(b.farm(), `{spec: {minReplicas: 3}}`)
	if diff := cmp.Diff(released.Spec.Template, b.awaitReplicas("shop-servers", 3).Spec.Template); diff != "" {
		t.Errorf("the pods changed when their Deployment went: %s", diff)
	}
}

func TestNetworkPoliciesComeAndGoWithTheSpec(t *testing.T) {
	b := newBench(t)
	b.createFarm(`networkPolicy: {}`)
	for _, rule := range get[networkingv1.NetworkPolicy](b, "shop-servers").Spec.Ingress {
		if len(rule.From) == 0 {
			t.Errorf("the servers' ports %v are open to all", rule.Ports)
		}
	}
	b.awaitSilence()
	b.patch(b.farm(), `{spec: {networkPolicy: null}}`)
	b.awaitGone("shop-servers", &networkingv1.NetworkPolicy{})
	b.awaitGone("shop-dispatchers", &networkingv1.NetworkPolicy{})
}

func TestMetricsLeaveOutWhatIsUnknownAndGoWithTheFarm(t *testing.T) {
	b := newBench(t)
	b.createFarm(`minReplicas: 3`)
	want := strings.ReplaceAll(`
# HELP serverfarm_desired_servers The servers that the operator asks for.
# TYPE serverfarm_desired_servers gauge
serverfarm_desired_servers{farm="shop",namespace="NS"} 3
# HELP serverfarm_target_seconds The bound on the target's statistic.
# TYPE serverfarm_target_seconds gauge
serverfarm_target_seconds{farm="shop",namespace="NS"} 0.2
`, "NS", b.namespace)
	farm := b.farm()
	b.must(testutil.GatherAndCompare(b.metrics, strings.NewReader(want),
		"serverfarm_desired_servers", "serverfarm_target_seconds", "serverfarm_observed_seconds", "serverfarm_predicted_seconds"))

	b.must(b.client.Delete(t.Context(), farm))
	b.eventually(func() error {
		count, err := testutil.GatherAndCount(b.metrics)
		return expect(count == 0 && err == nil, "%d series are left (%v)", count, err)
	})
}
