package controllers

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

// reference is the last look at the Deployment that a farm takes its template from.
type reference struct {
	generation int64
	readAt     time.Time
	template   corev1.PodTemplateSpec
	err        error
}

// resolveTemplate fills in our copy of the farm's template from its workloadRef. The cache holds
// only our own objects, so the Deployment is read from the API server, every few periods.
func (r *farmReconciler) resolveTemplate(ctx context.Context, farm *v1alpha1.ServerFarm, remembered *memory) error {
	if farm.Spec.WorkloadRef == nil {
		return nil
	}
	last := &remembered.reference
	if last.generation != farm.Generation || r.clock.Since(last.readAt) >= 5*r.options.Period {
		*last = reference{generation: farm.Generation, readAt: r.clock.Now()}
		last.template, last.err = r.readTemplate(ctx, farm)
	}
	farm.Spec.Template = last.template
	return last.err
}

func (r *farmReconciler) readTemplate(ctx context.Context, farm *v1alpha1.ServerFarm) (none corev1.PodTemplateSpec, err error) {
	ref := farm.Spec.WorkloadRef
	var source appsv1.Deployment
	if err := r.uncached.Get(ctx, client.ObjectKey{Namespace: farm.Namespace, Name: ref.Name}, &source); apierrors.IsNotFound(err) {
		return none, stalledError{"WorkloadMissing", fmt.Errorf("spec.workloadRef: no Deployment is named %s: restore it (with 0 replicas), or give spec.template", ref.Name)}
	} else if err != nil {
		return none, err
	}
	if err := objects.CheckTemplate(source.Spec.Template.Spec, farm.Spec.Routing.RequestTimeout); err != nil {
		return none, stalledError{reasonInvalidSpec, fmt.Errorf("spec.workloadRef: Deployment %s: %w", ref.Name, err)}
	}
	template := withoutSelectorLabels(&source)
	template.Labels = labels.Merge(template.Labels, ref.Labels)
	return template, r.checkNoBypass(ctx, farm, template.Labels)
}

// withoutSelectorLabels keeps the farm's pods out of the old Service, budget and autoscaler.
func withoutSelectorLabels(source *appsv1.Deployment) corev1.PodTemplateSpec {
	template := source.Spec.Template
	for key := range source.Spec.Selector.MatchLabels {
		delete(template.Labels, key)
	}
	for _, requirement := range source.Spec.Selector.MatchExpressions {
		delete(template.Labels, requirement.Key)
	}
	return template
}

// checkNoBypass refuses labels by which a Service would send requests past the sidecar.
func (r *farmReconciler) checkNoBypass(ctx context.Context, farm *v1alpha1.ServerFarm, podLabels labels.Set) error {
	var services corev1.ServiceList
	if err := r.uncached.List(ctx, &services, client.InNamespace(farm.Namespace)); err != nil {
		return err
	}
	var found error
	for i := range services.Items {
		service := &services.Items[i]
		if selector := service.Spec.Selector; len(selector) > 0 && labels.SelectorFromSet(selector).Matches(podLabels) && reachesApp(service, farm) {
			found = errors.Join(found, fmt.Errorf(
				"spec.workloadRef: Service %s would reach the farm's pods past their sidecar, by the labels %v: add one of the Deployment's selector labels to its selector",
				service.Name, slices.Sorted(maps.Keys(selector))))
		}
	}
	if found != nil {
		return stalledError{"ServiceBypass", found}
	}
	return nil
}

// reachesApp lets a Service for another port, such as that of metrics, go on selecting the pods.
// A named port may be any, so it counts.
func reachesApp(service *corev1.Service, farm *v1alpha1.ServerFarm) bool {
	return slices.ContainsFunc(service.Spec.Ports, func(port corev1.ServicePort) bool {
		return port.TargetPort.StrVal != "" || port.TargetPort.IntVal == farm.Spec.Port
	})
}
