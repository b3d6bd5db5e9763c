package controllers

import (
	"maps"
	"slices"
	"strings"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	policyv1 "k8s.io/api/policy/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/controller-runtime/pkg/client"
)

const (
	// ownedAnnotations lists the annotations that we put on an object, so that one which leaves
	// the spec is removed, and those of other controllers are not.
	ownedAnnotations = "serverfarm.io/annotations"
	// restartedAt is set by `kubectl rollout restart`. Undoing it would restart the pods again.
	restartedAt = "kubectl.kubernetes.io/restartedAt"
)

// ownedKinds returns an empty object of each kind that a farm owns and watches.
func ownedKinds() []client.Object {
	return []client.Object{
		&appsv1.Deployment{}, &corev1.Service{}, &corev1.ConfigMap{}, &corev1.ServiceAccount{},
		&rbacv1.Role{}, &rbacv1.RoleBinding{}, &policyv1.PodDisruptionBudget{}, &networkingv1.NetworkPolicy{},
	}
}

// overwrite copies the parts of an object that are ours to decide. The rest of it, such as
// a Service's allocated address, is left as it is.
func overwrite(object, from client.Object) {
	from = from.DeepCopyObject().(client.Object)
	object.SetLabels(labels.Merge(object.GetLabels(), from.GetLabels()))
	switch object := object.(type) {
	case *appsv1.Deployment:
		restarted, wasRestarted := object.Spec.Template.Annotations[restartedAt]
		object.Spec = from.(*appsv1.Deployment).Spec
		if wasRestarted && !metav1.HasAnnotation(object.Spec.Template.ObjectMeta, restartedAt) {
			metav1.SetMetaDataAnnotation(&object.Spec.Template.ObjectMeta, restartedAt, restarted)
		}
	case *corev1.Service:
		service := from.(*corev1.Service)
		object.Spec.Type, object.Spec.Selector, object.Spec.Ports = service.Spec.Type, service.Spec.Selector, service.Spec.Ports
		object.Spec.PublishNotReadyAddresses = service.Spec.PublishNotReadyAddresses
		overwriteAnnotations(&object.ObjectMeta, service.Annotations)
	case *corev1.ConfigMap:
		object.Data = from.(*corev1.ConfigMap).Data
	case *rbacv1.Role:
		object.Rules = from.(*rbacv1.Role).Rules
	case *rbacv1.RoleBinding:
		object.Subjects = from.(*rbacv1.RoleBinding).Subjects
	case *networkingv1.NetworkPolicy:
		object.Spec = from.(*networkingv1.NetworkPolicy).Spec
	case *policyv1.PodDisruptionBudget:
		object.Spec = from.(*policyv1.PodDisruptionBudget).Spec
	}
}

func overwriteAnnotations(meta *metav1.ObjectMeta, ours map[string]string) {
	for key := range strings.SplitSeq(meta.Annotations[ownedAnnotations], ",") {
		delete(meta.Annotations, key)
	}
	delete(meta.Annotations, ownedAnnotations)
	if len(ours) > 0 {
		meta.Annotations = labels.Merge(meta.Annotations, ours)
		meta.Annotations[ownedAnnotations] = strings.Join(slices.Sorted(maps.Keys(ours)), ",")
	}
}
