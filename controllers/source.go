package controllers

import (
	"context"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

// workloadIndex finds farms by the name of their workloadRef or scaleTargetRef.
const workloadIndex = "serverfarm.io/workload"

// source is the team's workload, from which a farm with no template of its own takes one.
type source struct {
	v1alpha1.SourceStatus
	// template is nil for a workload that shows none and has no pod.
	template *corev1.PodTemplateSpec
	// deployment is that of a workloadRef, and scale that of a scaleTargetRef.
	deployment *appsv1.DeploymentSpec
	scale      *scale
}

// scale is a workload's scale subresource.
type scale struct {
	replicas int
	// selector is nil if the workload gives none.
	selector labels.Selector
	// scaledObject names one of KEDA's that scales the workload too.
	scaledObject string
}

// sourceMemory is the last look at a farm's source. The cache holds only our own Deployments, so it is read from the API server.
type sourceMemory struct {
	source
	err error
	// The source is read again when one of these changes, and otherwise every few periods.
	cues   sourceCues
	readAt time.Time
}

type sourceCues struct {
	farmGeneration, deploymentGeneration int64
	pods                                 int
}

func workloadName(farm *v1alpha1.ServerFarm) string {
	switch spec := farm.Spec; {
	case spec.WorkloadRef != nil:
		return spec.WorkloadRef.Name
	case spec.ScaleTargetRef != nil:
		return spec.ScaleTargetRef.Name
	}
	return ""
}

func deploymentMetadata() *metav1.PartialObjectMetadata {
	return &metav1.PartialObjectMetadata{TypeMeta: metav1.TypeMeta{APIVersion: appsv1.SchemeGroupVersion.String(), Kind: "Deployment"}}
}

// followSource brings the memory up to date, and fills in our copy of the farm's template.
func (r *farmReconciler) followSource(ctx context.Context, farm *v1alpha1.ServerFarm, pods int, last *sourceMemory) {
	name := workloadName(farm)
	if name == "" {
		*last = sourceMemory{}
		return
	}
	cues, deployment := sourceCues{farmGeneration: farm.Generation, pods: pods}, deploymentMetadata()
	if r.theirs.Get(ctx, client.ObjectKey{Namespace: farm.Namespace, Name: name}, deployment) == nil {
		cues.deploymentGeneration = deployment.Generation
	}
	if cues != last.cues || r.clock.Since(last.readAt) >= 5*r.options.Period {
		*last = sourceMemory{cues: cues, readAt: r.clock.Now()}
		last.source, last.err = r.workloads.read(ctx, farm)
	}
	if last.template != nil {
		farm.Spec.Template = *last.template.DeepCopy()
	}
}

// inform tells a builder what it needs of the source, beside its template.
func (s source) inform(build *objects.Builder) {
	if build.Source = s.deployment; s.scale != nil {
		build.TargetSelector = s.scale.selector
	}
}

// farmsOn finds the farms that take a workload of this name.
func (r *farmReconciler) farmsOn(ctx context.Context, namespace, name string) (requests []reconcile.Request) {
	var farms v1alpha1.ServerFarmList
	// Each is reconciled within a period anyway.
	_ = r.client.List(ctx, &farms, client.InNamespace(namespace), client.MatchingFields{workloadIndex: name}, client.UnsafeDisableDeepCopy)
	for i := range farms.Items {
		requests = append(requests, reconcile.Request{NamespacedName: client.ObjectKeyFromObject(&farms.Items[i])})
	}
	return requests
}
