package controllers_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

// ownedObjects returns what the smallest farm has, but for its key.
func (b *bench) ownedObjects() []client.Object {
	b.Helper()
	return []client.Object{
		get[appsv1.Deployment](b, "shop-servers"), get[appsv1.Deployment](b, "shop-dispatchers"),
		get[corev1.Service](b, "shop"), get[corev1.Service](b, "shop-servers"),
		get[policyv1.PodDisruptionBudget](b, "shop-servers"), get[policyv1.PodDisruptionBudget](b, "shop-dispatchers"),
		get[corev1.ConfigMap](b, "shop-dispatchers"), get[corev1.ServiceAccount](b, "shop-dispatchers"),
		get[rbacv1.Role](b, "shop-dispatchers"), get[rbacv1.RoleBinding](b, "shop-dispatchers"),
	}
}

// recreate stores an object anew by a plain create, as a restore does.
func (b *bench) recreate(object client.Object, manager string) {
	b.Helper()
	b.must(b.client.Delete(b.Context(), object))
	object.SetUID("")
	object.SetResourceVersion("")
	object.SetManagedFields(nil)
	delete(object.GetAnnotations(), "serverfarm.io/applied")
	b.must(b.client.Create(b.Context(), object, client.FieldOwner(manager)))
}

func (b *bench) secretNames() (names []string) {
	b.Helper()
	var secrets corev1.SecretList
	b.must(b.client.List(b.Context(), &secrets))
	for _, secret := range secrets.Items {
		names = append(names, secret.Name)
	}
	return names
}

const withVariables = `template: {spec: {serviceAccountName: shop, containers: [{name: app, image: "shop:1",
	env: [{name: KEPT, value: a}, {name: DROPPED, value: b}], readinessProbe: {httpGet: {port: 8080}}}]}}`

// expectFieldsToLeave takes fields out of the template of withVariables, and waits for them to leave the pods.
func (b *bench) expectFieldsToLeave() *appsv1.Deployment {
	b.Helper()
	b.patch(b.farm(), `{spec: {template: {spec: {serviceAccountName: null, containers: [{name: app, image: "shop:2",
		env: [{name: KEPT, value: a}], readinessProbe: {tcpSocket: {port: 8080}}}]}}}}`)
	servers := await(b, "shop-servers", func(d *appsv1.Deployment) bool { return d.Spec.Template.Spec.Containers[0].Image == "shop:2" })
	if pod := servers.Spec.Template.Spec; len(pod.Containers[0].Env) != 1 || pod.ServiceAccountName != "" {
		b.Errorf("variables %v and account %q, after both left the template", pod.Containers[0].Env, pod.ServiceAccountName)
	}
	return servers
}

func TestRestoredObjectsAreAdoptedAsTheyAre(t *testing.T) {
	for name, orphan := range map[string]func(*bench, client.Object){
		"cascade orphan": func(b *bench, object client.Object) { b.patch(object, `{metadata: {ownerReferences: null}}`) },
		"restore": func(b *bench, object client.Object) {
			object.SetOwnerReferences(nil)
			b.recreate(object, "velero")
		},
		"no managed fields": func(b *bench, object client.Object) {
			b.patch(object, `{metadata: {ownerReferences: null, managedFields: [{}]}}`)
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := newNamespace(t)
			stop := b.startOperator()
			b.createFarm(withVariables, `replicas: 7`, `service: {type: LoadBalancer}`)
			farm := b.farm()
			stop()
			b.patch(get[corev1.Service](b, "shop"), `{spec: {loadBalancerSourceRanges: [10.0.0.0/8]}}`)
			b.patch(get[appsv1.Deployment](b, "shop-servers"), restartedAt("2030-01-01T00:00:00Z"))
			b.must(b.client.Delete(t.Context(), farm))
			before, keys := b.ownedObjects(), b.secretNames()
			for _, object := range before {
				orphan(b, object)
			}

			b.createFarm(withVariables, `service: {type: LoadBalancer}`)
			b.startOperator()
			b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionFalse, "Reconciling")
			b.awaitSilence()
			for i, object := range b.ownedObjects() {
				if !metav1.IsControlledBy(object, b.farm()) || object.GetUID() != before[i].GetUID() {
					t.Errorf("%T %s was not adopted", object, object.GetName())
				}
				switch object := object.(type) {
				case *appsv1.Deployment:
					if diff := cmp.Diff(before[i].(*appsv1.Deployment).Spec, object.Spec); diff != "" {
						t.Errorf("the pods of %s would change: %s", object.Name, diff)
					}
				case *corev1.Service:
					if diff := cmp.Diff(before[i].(*corev1.Service).Spec, object.Spec); diff != "" {
						t.Errorf("Service %s changed: %s", object.Name, diff)
					}
				}
			}
			if now := b.secretNames(); !slices.Equal(now, keys) {
				t.Errorf("keys %v, want only the one that running pods hold, %v", now, keys)
			}
			b.expectFieldsToLeave()
		})
	}
}

func TestObjectWithAnotherControllerIsNotAdopted(t *testing.T) {
	b := newBench(t)
	theirs := &corev1.ConfigMap{ObjectMeta: metav1.ObjectMeta{
		Name: "shop-dispatchers", Labels: map[string]string{"serverfarm.io/farm": "shop", "serverfarm.io/role": "dispatcher"},
		OwnerReferences: []metav1.OwnerReference{{APIVersion: "v1", Kind: "Pod", Name: "theirs", UID: "1", Controller: new(true)}},
	}}
	b.must(b.client.Create(t.Context(), theirs))
	b.createFarm()
	b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, "NameClash")
	if get[corev1.ConfigMap](b, theirs.Name).ResourceVersion != theirs.ResourceVersion {
		t.Error("it was written")
	}
}

func TestFarmThatIsLettingGoAdoptsNothing(t *testing.T) {
	b := newBench(t)
	b.createFarm()
	farm := b.farm()
	defer b.delayWatch("serverfarms")()
	b.must(b.client.Delete(t.Context(), farm, client.PropagationPolicy(metav1.DeletePropagationOrphan)))
	b.patch(get[appsv1.Deployment](b, "shop-servers"), `{metadata: {ownerReferences: null}}`)
	b.awaitReconciles(5)
	if owners := get[appsv1.Deployment](b, "shop-servers").OwnerReferences; len(owners) > 0 {
		t.Errorf("the servers would be collected with %v", owners)
	}
}

func TestWhatOtherToolsAddStays(t *testing.T) {
	b := newBench(t)
	b.createFarm(withVariables)
	b.must(b.client.Patch(t.Context(), get[appsv1.Deployment](b, "shop-servers"), client.RawPatch("application/strategic-merge-patch+json", []byte(
		`{"spec": {"revisionHistoryLimit": 3, "template": {"metadata": {"annotations": {"reloader": "1"}},
		"spec": {"containers": [{"name": "agent", "image": "agent"}], "$setElementOrder/containers": [{"name": "app"}, {"name": "agent"}]}}}}`))))

	spec := b.expectFieldsToLeave().Spec
	if *spec.RevisionHistoryLimit != 3 || spec.Template.Annotations["reloader"] != "1" || len(spec.Template.Spec.Containers) != 2 {
		t.Errorf("spec %+v", spec)
	}
	b.awaitSilence()
}

func TestFullSecretQuotaStallsOnlyAFarmWithNoKey(t *testing.T) {
	b := newNamespace(t)
	quota := b.createQuota(`{secrets: "0"}`)
	stop := b.startOperator()
	b.createFarm()
	if stalled := b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, "Forbidden"); !strings.Contains(stalled.Message, "exceeded quota") {
		t.Errorf("message %q", stalled.Message)
	}
	b.awaitGone("shop-servers", &appsv1.Deployment{})

	b.setQuota(quota, `{secrets: "1"}`)
	b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionFalse, "Reconciling")
	stop()
	b.patch(b.farm(), `{spec: {maxReplicas: 40}}`)
	stop = b.startOperator()
	b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionFalse, "Reconciling")

	stop()
	b.addServer("unmounted", `{phase: Pending,
		conditions: [{type: PodReadyToStartContainers, status: "False", lastTransitionTime: "2020-01-01T00:00:00Z"}]}`)
	b.startOperator()
	b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, "Forbidden")
}

func TestPullPolicyFollowsTheImageAsKubernetesDefaultsIt(t *testing.T) {
	b := newBench(t)
	b.createFarm()
	digest := "@sha256:" + strings.Repeat("a", 64)
	for _, image := range []string{"shop", "shop:2", "registry:5000/shop", "shop" + digest, "shop:latest" + digest, "registry:5000/shop:3", "shop:latest"} {
		pod := `{containers: [{name: app, image: "` + image + `"}]}`
		b.patch(b.farm(), `{spec: {template: {spec: `+pod+`}}}`)
		plain, err := b.tryPod(corev1.PodTemplateSpec{Spec: parse[corev1.PodSpec](b, pod)}, client.DryRunAll)
		b.must(err)
		servers := await(b, "shop-servers", func(d *appsv1.Deployment) bool { return d.Spec.Template.Spec.Containers[0].Image == image })
		if got, want := servers.Spec.Template.Spec.Containers[0].ImagePullPolicy, plain.Spec.Containers[0].ImagePullPolicy; got != want {
			t.Errorf("%s is pulled %s, want %s", image, got, want)
		}
	}
}
