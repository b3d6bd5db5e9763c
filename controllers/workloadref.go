package controllers

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

func readWorkloadRef(ctx context.Context, uncached client.Reader, farm *v1alpha1.ServerFarm) (source, error) {
	name := farm.Spec.WorkloadRef.Name
	var deployment appsv1.Deployment
	if err := uncached.Get(ctx, client.ObjectKey{Namespace: farm.Namespace, Name: name}, &deployment); apierrors.IsNotFound(err) {
		return source{}, stalledError{reasonWorkloadMissing, fmt.Errorf("spec.workloadRef: no Deployment is named %s: restore it (with 0 replicas), or give spec.template", name)}
	} else if err != nil {
		return source{}, err
	}
	if err := objects.CheckTemplate(deployment.Spec.Template.Spec, farm.Spec.Routing.RequestTimeout); err != nil {
		return source{}, stalledError{reasonInvalidSpec, fmt.Errorf("spec.workloadRef: Deployment %s: %w", name, err)}
	}
	return source{SourceStatus: statusOfSource(&deployment), template: new(objects.TemplateFrom(&deployment.Spec, farm)), deployment: &deployment.Spec}, nil
}

// checkNoBypass refuses labels by which a Service would send requests past the sidecar.
func checkNoBypass(services []corev1.Service, farm *v1alpha1.ServerFarm) error {
	var found []string
	for i := range services {
		service, selector := &services[i], services[i].Spec.Selector
		if len(selector) > 0 && labels.SelectorFromSet(selector).Matches(labels.Set(farm.Spec.Template.Labels)) && reachesApp(service, farm) {
			found = append(found, fmt.Sprintf(
				"spec.workloadRef: Service %s would reach the farm's pods past their sidecar, by the labels %v: add one of the Deployment's selector labels to its selector",
				service.Name, slices.Sorted(maps.Keys(selector))))
		}
	}
	if len(found) > 0 {
		// The cache lists in no order, and the status must rest.
		return stalledError{reasonServiceBypass, errors.New(slices.Min(found))}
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
