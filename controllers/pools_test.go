package controllers_test

import (
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

func (b *bench) awaitGone(name string, kind client.Object) {
	b.Helper()
	b.eventually(func() error {
		return expect(apierrors.IsNotFound(b.client.Get(b.Context(), client.ObjectKey{Name: name}, kind)), "%T %s is still there", kind, name)
	})
}

func TestPoolsGetTheCheapestMixAndTheOldServersStayMeanwhile(t *testing.T) {
	b := newBench(t)
	b.createFarm(declared, `validation: {enabled: false}`)
	get[appsv1.Deployment](b, "shop-servers")
	// The fast pool gives twice the work at the same price, so the slow one is used only to its minimum.
	b.patch(b.farm(), `{spec: {pools: [{name: slow, speed: 1, minReplicas: 1}, {name: fast, speed: 2, nodeSelector: {class: fast}}]}}`)
	pools := b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool { return len(s.Pools) == 2 }).Status.Pools
	if pools[0].Desired != 1 || pools[1].Desired < 2 || pools[1].Speed != "2" {
		t.Fatalf("pools %+v for four slow servers' worth of work", pools)
	}
	if fast := b.awaitReplicas("shop-servers-fast", pools[1].Desired); fast.Spec.Template.Spec.NodeSelector["class"] != "fast" {
		t.Errorf("node selector %v", fast.Spec.Template.Spec.NodeSelector)
	}

	b.awaitSilence()
	get[appsv1.Deployment](b, "shop-servers")
	b.markReady("shop-servers-slow")
	b.markReady("shop-servers-fast")
	b.awaitGone("shop-servers", &appsv1.Deployment{})
}
