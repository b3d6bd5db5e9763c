package controllers

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	autoscalingv1 "k8s.io/api/autoscaling/v1"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

// workloads reads the teams' workloads past the cache, whatever their kind, and sets their counts.
type workloads struct {
	uncached client.Reader
	mapper   meta.RESTMapper
	api      rest.Interface
}

// workload is what nearly every kind that makes pods has.
type workload struct {
	Metadata metav1.ObjectMeta `json:"metadata"`
	Spec     struct {
		// Template is a pod's by convention only.
		Template json.RawMessage `json:"template"`
	} `json:"spec"`
}

type scaledObjectList struct {
	Items []struct {
		Metadata metav1.ObjectMeta `json:"metadata"`
		Spec     struct {
			ScaleTargetRef v1alpha1.ScaleTargetRef `json:"scaleTargetRef"`
		} `json:"spec"`
	} `json:"items"`
}

func (w workloads) read(ctx context.Context, farm *v1alpha1.ServerFarm) (source, error) {
	if farm.Spec.WorkloadRef != nil {
		return readWorkloadRef(ctx, w.uncached, farm)
	}
	target := describeTarget(farm)
	found, err := w.readTarget(ctx, farm)
	switch {
	case meta.IsNoMatchError(err), apierrors.IsNotFound(err):
		return source{}, stalledError{reasonWorkloadMissing, fmt.Errorf("spec.scaleTargetRef: there is no %s with a scale subresource: %w", target, err)}
	case apierrors.IsForbidden(err):
		return source{}, stalledError{reasonForbidden, fmt.Errorf("spec.scaleTargetRef: the operator may not scale %s: add its kind to the chart's scaleTargets: %w", target, err)}
	case err != nil:
		return source{}, fmt.Errorf("reading %s: %w", target, err)
	}
	return found, checkTarget(found, farm)
}

// checkTarget takes the label for the consent of whoever may edit the workload. To name one in a farm gives no power over it.
func checkTarget(found source, farm *v1alpha1.ServerFarm) error {
	target := describeTarget(farm)
	switch known := farm.Status.Source; {
	case found.template == nil && known != nil && known.UID == found.UID:
		return nil
	case found.template == nil:
		return stalledError{reasonNotLabelled, fmt.Errorf("spec.scaleTargetRef: %s shows no pod template, and has no pod with the label %s: %s: start one",
			target, objects.InjectLabel, farm.Name)}
	case found.template.Labels[objects.InjectLabel] != farm.Name:
		return stalledError{reasonNotLabelled, fmt.Errorf("spec.scaleTargetRef: give the pod template of %s the label %s: %s", target, objects.InjectLabel, farm.Name)}
	}
	if err := objects.CheckTemplate(found.template.Spec, farm.Spec.Routing.RequestTimeout); err != nil {
		return stalledError{reasonInvalidSpec, fmt.Errorf("spec.scaleTargetRef: %s: %w", target, err)}
	}
	return nil
}

func describeTarget(farm *v1alpha1.ServerFarm) string {
	return farm.Spec.ScaleTargetRef.Kind + " " + farm.Spec.ScaleTargetRef.Name
}

// at points a request at a farm's target.
func (w workloads) at(request *rest.Request, farm *v1alpha1.ServerFarm) (*rest.Request, error) {
	target := farm.Spec.ScaleTargetRef
	kind := schema.FromAPIVersionAndKind(target.APIVersion, target.Kind)
	mapping, err := w.mapper.RESTMapping(kind.GroupKind(), kind.Version)
	if err != nil {
		return nil, err
	}
	root := "/apis"
	if kind.Group == "" {
		root = "/api"
	}
	// A kind of no namespace isn't found in one.
	return request.AbsPath(root, target.APIVersion).Namespace(farm.Namespace).Resource(mapping.Resource.Resource).Name(target.Name), nil
}

func fetch[T any](ctx context.Context, request *rest.Request) (object T, err error) {
	result := request.SetHeader("Accept", "application/json").Do(ctx)
	if err := result.Error(); err != nil {
		return object, err
	}
	text, _ := result.Raw() // Its error is the one above.
	return object, json.Unmarshal(text, &object)
}

func (w workloads) readTarget(ctx context.Context, farm *v1alpha1.ServerFarm) (source, error) {
	whole, wholeErr := w.at(w.api.Get(), farm)
	part, partErr := w.at(w.api.Get(), farm)
	if wholeErr != nil || partErr != nil {
		return source{}, wholeErr
	}
	object, err := fetch[workload](ctx, whole)
	if err != nil {
		return source{}, err
	}
	stored, err := fetch[autoscalingv1.Scale](ctx, part.SubResource("scale"))
	if err != nil {
		return source{}, err
	}
	found := source{SourceStatus: statusOfSource(&object.Metadata), scale: &scale{replicas: int(stored.Spec.Replicas)}}
	if stored.Status.Selector != "" {
		if found.scale.selector, err = labels.Parse(stored.Status.Selector); err != nil {
			return source{}, err
		}
	}
	if found.scale.scaledObject, err = w.scaledObjectOf(ctx, farm); err != nil {
		return source{}, err
	}
	var template corev1.PodTemplateSpec
	if json.Unmarshal(object.Spec.Template, &template) == nil && len(template.Spec.Containers) > 0 {
		found.template = &template
	} else if found.scale.selector != nil {
		found.template, err = w.templateOfPods(ctx, farm, found.scale.selector)
	}
	return found, err
}

func statusOfSource(object metav1.Object) v1alpha1.SourceStatus {
	return v1alpha1.SourceStatus{UID: object.GetUID(), Generation: object.GetGeneration()}
}

// templateOfPods goes by the workload's newest pod.
func (w workloads) templateOfPods(ctx context.Context, farm *v1alpha1.ServerFarm, selector labels.Selector) (*corev1.PodTemplateSpec, error) {
	var pods corev1.PodList
	if err := w.uncached.List(ctx, &pods, client.InNamespace(farm.Namespace), client.MatchingLabelsSelector{Selector: selector}); err != nil || len(pods.Items) == 0 {
		return nil, err
	}
	newest := slices.MaxFunc(pods.Items, func(a, b corev1.Pod) int { return a.CreationTimestamp.Compare(b.CreationTimestamp.Time) })
	return new(objects.TemplateOfPod(&newest)), nil
}

// scaledObjectOf asks for them by their path, since most clusters have no such kind and a search for it would be repeated.
func (w workloads) scaledObjectOf(ctx context.Context, farm *v1alpha1.ServerFarm) (string, error) {
	list, err := fetch[scaledObjectList](ctx, w.api.Get().AbsPath("/apis/keda.sh/v1alpha1").Namespace(farm.Namespace).Resource("scaledobjects"))
	for _, item := range list.Items {
		if item.Metadata.DeletionTimestamp.IsZero() && isSameWorkload(*farm.Spec.ScaleTargetRef, item.Spec.ScaleTargetRef) {
			return item.Metadata.Name, nil
		}
	}
	return "", client.IgnoreNotFound(err)
}

// setCount is the only write to a team's workload.
func (w workloads) setCount(ctx context.Context, farm *v1alpha1.ServerFarm, uid types.UID, replicas int) error {
	request, err := w.at(w.api.Patch(types.MergePatchType), farm)
	if err == nil {
		patch := fmt.Appendf(nil, `{"metadata":{"uid":%q},"spec":{"replicas":%d}}`, uid, replicas)
		_, err = fetch[autoscalingv1.Scale](ctx, request.SubResource("scale").Param("fieldManager", string(fieldManager)).Body(patch))
	}
	if err != nil {
		return fmt.Errorf("scaling %s: %w", describeTarget(farm), err)
	}
	return nil
}
