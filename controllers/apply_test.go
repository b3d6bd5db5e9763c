package controllers_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	appsv1 "k8s.io/api/apps/v1"
	autoscalingv1 "k8s.io/api/autoscaling/v1"
	corev1 "k8s.io/api/core/v1"
	eventsv1 "k8s.io/api/events/v1"
	policyv1 "k8s.io/api/policy/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

func TestSmallestFarmOwnsAllThatItNeeds(t *testing.T) {
	b := newBench(t)
	b.createFarm()
	farm := b.farm()
	var secrets corev1.SecretList
	b.must(b.client.List(t.Context(), &secrets))
	if len(secrets.Items) != 1 {
		t.Fatalf("%d secrets, want the key", len(secrets.Items))
	}
	for _, object := range []client.Object{
		b.awaitReplicas("shop-servers", 1), b.awaitReplicas("shop-dispatchers", 2), &secrets.Items[0],
		get[corev1.Service](b, "shop"), get[corev1.Service](b, "shop-servers"),
		get[policyv1.PodDisruptionBudget](b, "shop-servers"), get[policyv1.PodDisruptionBudget](b, "shop-dispatchers"),
		get[corev1.ConfigMap](b, "shop-dispatchers"), get[corev1.ServiceAccount](b, "shop-dispatchers"),
		get[rbacv1.Role](b, "shop-dispatchers"), get[rbacv1.RoleBinding](b, "shop-dispatchers"),
	} {
		if !metav1.IsControlledBy(object, farm) {
			t.Errorf("%T %s would outlive the farm", object, object.GetName())
		}
	}

	b.awaitCondition(v1alpha1.ConditionReady, metav1.ConditionFalse, "NoServer")
	b.markReady("shop-servers")
	b.awaitCondition(v1alpha1.ConditionReady, metav1.ConditionFalse, "NoDispatcher")
	b.markReady("shop-dispatchers")
	b.awaitCondition(v1alpha1.ConditionReady, metav1.ConditionTrue, "Serving")
	if got := b.farm(); got.Generation != 1 || got.Status.Target != "p95 200ms" || got.Status.Servers.Summary != "1/1" {
		t.Errorf("generation %d, status %+v", got.Generation, got.Status)
	}
	b.awaitSilence()
}

func TestDriftIsRepaired(t *testing.T) {
	b := newBench(t)
	b.createFarm()
	servers, front, role := get[appsv1.Deployment](b, "shop-servers"), get[corev1.Service](b, "shop"), get[rbacv1.Role](b, "shop-dispatchers")

	b.patch(servers.DeepCopy(), `{spec: {replicas: 9, template: {spec: {initContainers: null, containers: [{name: app, image: other}]}}}}`)
	b.patch(front.DeepCopy(), `{metadata: {labels: null}, spec: {selector: {extra: key}}}`)
	b.patch(role.DeepCopy(), `{rules: [{apiGroups: [""], resources: [pods], verbs: [list]}]}`)
	b.must(b.client.Delete(t.Context(), get[corev1.ConfigMap](b, "shop-dispatchers")))

	await(b, servers.Name, func(d *appsv1.Deployment) bool { return cmp.Equal(d.Spec, servers.Spec) })
	await(b, front.Name, func(s *corev1.Service) bool {
		return cmp.Equal(s.Spec, front.Spec) && cmp.Equal(s.Labels, front.Labels)
	})
	await(b, role.Name, func(r *rbacv1.Role) bool { return cmp.Equal(r.Rules, role.Rules) })
	get[corev1.ConfigMap](b, "shop-dispatchers")
	b.awaitSilence()
}

func TestChangeUndoneWhileTheCacheIsBehindIsApplied(t *testing.T) {
	b := newBench(t)
	b.createFarm(`replicas: 2`)
	b.awaitReplicas("shop-servers", 2)
	b.awaitSilence()
	func() {
		defer b.delayWatch("deployments")()
		b.patch(b.farm(), `{spec: {replicas: 3}}`)
		b.awaitReplicas("shop-servers", 3)
		b.patch(b.farm(), `{spec: {replicas: 2}}`)
		b.farm()
	}()
	b.awaitReplicas("shop-servers", 2)
}

func TestRestartedOperatorLeavesMatchingObjectsAlone(t *testing.T) {
	b := newNamespace(t)
	stop := b.startOperator()
	b.createFarm()
	b.farm()
	stop()
	b.takeWrites()

	b.patch(b.farm(), `{spec: {validation: {tolerancePercent: 4}}}`)
	b.startOperator()
	b.farm()
	for _, write := range b.takeWrites() {
		// Only a write tells what the API server adds to a pod template, or whether a Secret exists.
		if !regexp.MustCompile(`/(deployments|secrets|serverfarms|events)\b`).MatchString(write) {
			t.Errorf("needless write: %s", write)
		}
	}
}

func TestOthersAnnotationsAndRestartsAreKept(t *testing.T) {
	b := newBench(t)
	b.createFarm(`service: {type: NodePort, annotations: {ours: a, dropped: b}}`)
	front := get[corev1.Service](b, "shop")
	b.patch(front, `{metadata: {annotations: {theirs: c}}}`)
	restarted := get[appsv1.Deployment](b, "shop-servers")
	b.patch(restarted, `{spec: {template: {metadata: {annotations: {kubectl.kubernetes.io/restartedAt: now}}}}}`)
	b.patch(b.farm(), `{spec: {replicas: 3, service: {annotations: {dropped: null}}}}`)

	after := await(b, "shop", func(s *corev1.Service) bool { return s.Annotations["dropped"] == "" })
	if after.Annotations["ours"] != "a" || after.Annotations["theirs"] != "c" || after.Spec.Ports[0] != front.Spec.Ports[0] {
		t.Errorf("annotations %v, ports %v, before %v", after.Annotations, after.Spec.Ports, front.Spec.Ports)
	}
	if diff := cmp.Diff(restarted.Spec.Template, b.awaitReplicas("shop-servers", 3).Spec.Template); diff != "" {
		t.Errorf("the pods would restart again: %s", diff)
	}
	b.awaitSilence()
}

func TestCountsAndRoutingRollNoServer(t *testing.T) {
	b := newBench(t)
	b.createFarm()
	before := get[appsv1.Deployment](b, "shop-servers").Spec.Template
	b.patch(b.farm(), `{spec: {minReplicas: 4, target: {responseTime: 1s}, dispatchers: {minReplicas: 3}, workload: {parallelism: 8},
		routing: {policy: JIQ, requestTimeout: 5s, jiq: {threshold: 1, order: LIFO}}}}`)
	await(b, "shop-dispatchers", func(c *corev1.ConfigMap) bool { return strings.Contains(c.Data["settings.json"], `"lifo"`) })
	if diff := cmp.Diff(before, b.awaitReplicas("shop-servers", 4).Spec.Template); diff != "" {
		t.Error(diff)
	}

	b.patch(b.farm(), `{spec: {template: {spec: {containers: [{name: app, image: "shop:2"}]}}}}`)
	await(b, "shop-servers", func(d *appsv1.Deployment) bool { return d.Spec.Template.Spec.Containers[0].Image == "shop:2" })
}

func TestScaleSubresourcePinsTheCountAndThePlanGoesOn(t *testing.T) {
	b := newBench(t)
	b.createFarm(declared)
	farm := b.farm()
	b.must(b.client.SubResource("scale").Patch(t.Context(), farm,
		client.RawPatch("application/merge-patch+json", []byte(`{"spec": {"replicas": 2}}`)), client.WithSubResourceBody(&autoscalingv1.Scale{})))
	b.awaitReplicas("shop-servers", 2)

	// Four servers' worth of work overloads two.
	status := b.farm().Status
	if status.ResponseTime.Predicted != "unbounded" || status.Plan.RecommendedServers != farm.Status.Servers.Desired || status.Plan.RecommendedServers <= 4 {
		t.Errorf("status %+v", status)
	}
	b.patch(b.farm(), `{spec: {replicas: null}}`)
	b.awaitReplicas("shop-servers", status.Plan.RecommendedServers)
	b.eventually(func() error {
		var events eventsv1.EventList
		b.must(b.client.List(t.Context(), &events, client.MatchingFields{"reason": "ScaledServers"}))
		return expect(len(events.Items) > 0, "no event tells of the scaling")
	})
}

func TestStrangersObjectIsNotTakenOver(t *testing.T) {
	b := newBench(t)
	theirs := &corev1.Service{
		ObjectMeta: metav1.ObjectMeta{Name: "shop"},
		Spec:       corev1.ServiceSpec{Selector: map[string]string{"app": "old"}, Ports: []corev1.ServicePort{{Port: 80}}},
	}
	b.must(b.client.Create(t.Context(), theirs))
	b.createFarm()
	if stalled := b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, "NameClash"); !strings.Contains(stalled.Message, "Service shop") {
		t.Errorf("message %q", stalled.Message)
	}
	if get[corev1.Service](b, "shop").ResourceVersion != theirs.ResourceVersion {
		t.Error("the stranger's Service was written")
	}
	b.must(b.client.Delete(t.Context(), theirs))
	b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionFalse, "Reconciling")
}

func TestRefusedTemplateStallsTheFarmButNotItsCount(t *testing.T) {
	b := newBench(t)
	b.createFarm()
	b.patch(b.farm(), `{spec: {minReplicas: 3, template: {spec: {containers: [{name: app, image: shop, volumeMounts: [{name: absent, mountPath: /data}]}]}}}}`)
	if stalled := b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, "InvalidSpec"); !strings.Contains(stalled.Message, "absent") {
		t.Errorf("message %q", stalled.Message)
	}
	if image := b.awaitReplicas("shop-servers", 3).Spec.Template.Spec.Containers[0].Image; image != "shop:1" {
		t.Errorf("image %s, want the last good one", image)
	}
}
