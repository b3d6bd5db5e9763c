package controllers

import (
	"context"
	"errors"

	appsv1 "k8s.io/api/apps/v1"
	autoscalingv2 "k8s.io/api/autoscaling/v2"
	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	policyv1 "k8s.io/api/policy/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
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

// narrowToTheirs sets up a second cache, for what is read of the teams' own workloads: their pods that lack a sidecar, and their Deployments' generations.
func narrowToTheirs(options *cache.Options) error {
	bare, err := labels.Parse(objects.InjectLabel + ",!" + objects.RoleLabel)
	options.DefaultTransform, options.ByObject = slim, map[client.Object]cache.ByObject{&corev1.Pod{}: {Label: bare}}
	return err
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
	if _, partial := object.(*metav1.PartialObjectMetadata); !partial && !isNeighbour(object) {
		return object, nil
	}
	meta := metav1.ObjectMeta{
		Name: object.GetName(), Namespace: object.GetNamespace(), UID: object.GetUID(), ResourceVersion: object.GetResourceVersion(),
	}
	switch object := object.(type) {
	case *metav1.PartialObjectMetadata:
		meta.Generation = object.Generation
		return &metav1.PartialObjectMetadata{TypeMeta: object.TypeMeta, ObjectMeta: meta}, nil
	case *autoscalingv2.HorizontalPodAutoscaler:
		return &autoscalingv2.HorizontalPodAutoscaler{ObjectMeta: meta, Spec: autoscalingv2.HorizontalPodAutoscalerSpec{ScaleTargetRef: object.Spec.ScaleTargetRef}}, nil
	case *corev1.Service:
		return &corev1.Service{ObjectMeta: meta, Spec: corev1.ServiceSpec{Selector: object.Spec.Selector, Ports: object.Spec.Ports, ClusterIP: object.Spec.ClusterIP}}, nil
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

func addIndexes(ctx context.Context, indexer, theirs client.FieldIndexer) error {
	byLabel := func(indexer client.FieldIndexer, kind client.Object, label string) error {
		return indexer.IndexField(ctx, kind, label, func(object client.Object) []string { return []string{object.GetLabels()[label]} })
	}
	if err := errors.Join(
		byLabel(indexer, &corev1.Pod{}, objects.FarmLabel), byLabel(indexer, &appsv1.Deployment{}, objects.FarmLabel), byLabel(theirs, &corev1.Pod{}, objects.InjectLabel),
		indexer.IndexField(ctx, &v1alpha1.ServerFarm{}, workloadIndex, func(farm client.Object) []string { return []string{workloadName(farm.(*v1alpha1.ServerFarm))} }),
	); err != nil {
		return err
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
