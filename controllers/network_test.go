package controllers_test

import (
	"slices"
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

func networkPolicy(name, spec string) string {
	return `{apiVersion: networking.k8s.io/v1, kind: NetworkPolicy, metadata: {name: ` + name + `}, spec: {` + spec + `}}`
}

// awaitMirrors waits until exactly these policies of a namespace have a mirror.
func (b *bench) awaitMirrors(namespace string, originals ...string) {
	b.Helper()
	b.eventually(func() error {
		var policies networkingv1.NetworkPolicyList
		b.must(admin.List(b.Context(), &policies, client.InNamespace(namespace)))
		var found []string
		for _, policy := range policies.Items {
			if policy.Annotations["serverfarm.io/mirror-for"] == b.namespace+"/shop" {
				found = append(found, policy.OwnerReferences[0].Name)
			}
		}
		return expect(slices.Equal(found, originals), "mirrors of %v, want %v", found, originals)
	})
}

func TestMirrorsFollowTheirOriginalsAndGoAfterTheFarmsPods(t *testing.T) {
	b := newNamespace(t)
	edge := b.namespace + "-edge"
	b.must(admin.Create(t.Context(), &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: edge}}))
	b.must(admin.Patch(t.Context(), &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{Name: b.namespace}},
		client.RawPatch("application/merge-patch+json", []byte(`{"metadata": {"labels": {"tier": "web"}}}`))))
	gateway := parse[networkingv1.NetworkPolicy](b, networkPolicy("gateway", `podSelector: {}, policyTypes: [Egress],
		egress: [{to: [{namespaceSelector: {matchLabels: {tier: web}}, podSelector: {matchLabels: {app: shop}}}], ports: [{port: 8080}]}]`))
	gateway.Namespace = edge
	b.must(admin.Create(t.Context(), &gateway))
	database := b.create(networkPolicy("database", `podSelector: {matchLabels: {app: db}}, ingress: [{from: [{podSelector: {matchLabels: {app: shop}}}]}]`))
	b.alsoWatched = edge
	stop := b.startOperator()
	b.referTo(``, plainApp)
	b.awaitMirrors(b.namespace, "database")
	b.awaitMirrors(edge, "gateway")
	b.awaitSilence()

	b.patch(database, `{spec: {ingress: [{from: [{podSelector: {matchLabels: {app: cart}}}]}]}}`)
	b.awaitMirrors(b.namespace)

	server := b.addServer("draining", readyPod)
	stop()
	b.must(b.client.Delete(t.Context(), get[v1alpha1.ServerFarm](b, "shop")))
	b.startOperator()
	b.awaitReconciles(2)
	b.awaitMirrors(edge, "gateway")
	b.must(b.client.Delete(t.Context(), server, client.GracePeriodSeconds(0)))
	b.awaitMirrors(edge)
}

func TestPolicyThatCannotBeKeptMakesNoPod(t *testing.T) {
	b := newNamespace(t)
	theirs := b.create(networkPolicy("high-ports", `podSelector: {}, ingress: [{ports: [{port: 10000, endPort: 20000}]}]`))
	b.createFarm()
	b.startOperator()
	if stalled := b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, "PolicyConflict"); !strings.Contains(stalled.Message, "high-ports") {
		t.Errorf("message %q", stalled.Message)
	}
	b.awaitGone("shop-servers", &appsv1.Deployment{})
	b.awaitGone("shop-dispatchers", &appsv1.Deployment{})

	b.patch(theirs, `{spec: {ingress: [{ports: [{port: 10000, endPort: 15000}]}]}}`)
	get[appsv1.Deployment](b, "shop-servers")
	b.awaitCondition(v1alpha1.ConditionReachable, metav1.ConditionFalse, "NoClients")
	b.patch(theirs, `{spec: {ingress: [{ports: [{port: 8080}]}]}}`)
	b.awaitCondition(v1alpha1.ConditionReachable, metav1.ConditionTrue, "Reachable")

	b.must(b.client.Delete(t.Context(), theirs))
	b.awaitGone("shop-dispatchers", &networkingv1.NetworkPolicy{})
}
