package controllers

import (
	"context"

	appsv1 "k8s.io/api/apps/v1"
	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	policyv1 "k8s.io/api/policy/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

// neighbourIndex finds the objects that no farm made.
const neighbourIndex = "serverfarm.io/neighbour"

// privateKinds are those of a farm's objects of which the cache holds only ours.
func privateKinds() []client.Object {
	return []client.Object{&appsv1.Deployment{}, &corev1.ConfigMap{}, &corev1.ServiceAccount{}, &rbacv1.Role{}, &rbacv1.RoleBinding{}}
}

// selectingKinds are the rest. They pick pods by label, so those of others bear on our pods too.
func selectingKinds() []client.Object {
	return []client.Object{&corev1.Service{}, &policyv1.PodDisruptionBudget{}, &networkingv1.NetworkPolicy{}}
}

// narrowCache keeps out what the controllers don't read, so that a large cluster costs little memory.
func narrowCache(options *cache.Options) error {
	ours, err := labels.Parse(objects.RoleLabel)
	if err != nil {
		return err
	}
	options.DefaultTransform = slim
	options.ByObject = map[client.Object]cache.ByObject{}
	for _, kind := range append(privateKinds(), &batchv1.Job{}, &corev1.Pod{}) {
		options.ByObject[kind] = cache.ByObject{Label: ours}
	}
	return nil
}

func slim(item any) (any, error) {
	if pod, ok := item.(*corev1.Pod); ok {
		return slimPod(pod), nil
	}
	object, ok := item.(client.Object)
	if !ok {
		return item, nil
	}
	for i := range object.GetManagedFields() {
		object.GetManagedFields()[i].FieldsV1 = nil
	}
	if !isNeighbour(object) {
		return object, nil
	}
	meta := metav1.ObjectMeta{
		Name: object.GetName(), Namespace: object.GetNamespace(), UID: object.GetUID(), ResourceVersion: object.GetResourceVersion(),
	}
	switch object := object.(type) {
	case *corev1.Service:
		return &corev1.Service{ObjectMeta: meta, Spec: corev1.ServiceSpec{Selector: object.Spec.Selector, Ports: object.Spec.Ports}}, nil
	case *policyv1.PodDisruptionBudget:
		return &policyv1.PodDisruptionBudget{ObjectMeta: meta, Spec: policyv1.PodDisruptionBudgetSpec{Selector: object.Spec.Selector}}, nil
	case *networkingv1.NetworkPolicy:
		return &networkingv1.NetworkPolicy{ObjectMeta: meta, Spec: object.Spec}, nil
	default:
		return object, nil
	}
}

func isNeighbour(object client.Object) bool {
	return !objects.MadeForAFarm(object)
}

func addIndexes(ctx context.Context, indexer client.FieldIndexer) error {
	farmOf := func(object client.Object) []string { return []string{object.GetLabels()[objects.FarmLabel]} }
	for _, kind := range []client.Object{&corev1.Pod{}, &appsv1.Deployment{}} {
		if err := indexer.IndexField(ctx, kind, objects.FarmLabel, farmOf); err != nil {
			return err
		}
	}
	for _, kind := range selectingKinds() {
		if err := indexer.IndexField(ctx, kind, neighbourIndex, func(object client.Object) []string {
			if isNeighbour(object) {
				return []string{"true"}
			}
			return nil
		}); err != nil {
			return err
		}
	}
	return indexer.IndexField(ctx, &networkingv1.NetworkPolicy{}, objects.MirrorAnnotation, func(policy client.Object) []string {
		return []string{policy.GetAnnotations()[objects.MirrorAnnotation]}
	})
}

// neighboursIn returns the cache's own objects, which must not be changed.
func neighboursIn(ctx context.Context, cached client.Reader, namespace string) (objects.Neighbours, error) {
	var (
		services corev1.ServiceList
		budgets  policyv1.PodDisruptionBudgetList
		policies networkingv1.NetworkPolicyList
	)
	for _, list := range []client.ObjectList{&services, &budgets, &policies} {
		err := cached.List(ctx, list, client.InNamespace(namespace), client.MatchingFields{neighbourIndex: "true"}, client.UnsafeDisableDeepCopy)
		if err != nil {
			return objects.Neighbours{}, err
		}
	}
	return objects.Neighbours{Services: services.Items, Budgets: budgets.Items, Policies: policies.Items}, nil
}
