// Package inject is the admission webhook that adds the sidecar to the pods of a team's own workload.
package inject

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/util/wait"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/webhook/admission"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

// farmPatience is well within the webhook's timeout. Helm and kubectl create a workload a moment before the farm that comes with it.
const farmPatience = 3 * time.Second

type injector struct {
	cached client.Reader
	image  string
}

// Handle never refuses a pod. One that it leaves alone serves with no sidecar, and the farm's status says so.
func (i injector) Handle(ctx context.Context, request admission.Request) admission.Response {
	var pod corev1.Pod
	if err := json.Unmarshal(request.Object.Raw, &pod); err != nil {
		return admission.Errored(http.StatusBadRequest, err)
	}
	build, err := i.builderFor(ctx, client.ObjectKey{Namespace: request.Namespace, Name: pod.Labels[objects.InjectLabel]})
	if err == nil {
		err = objects.CheckTemplate(pod.Spec, build.Farm.Spec.Routing.RequestTimeout)
	}
	if err != nil {
		return admission.Allowed("").WithWarnings("The pod gets no ServerFarm sidecar: " + err.Error())
	}
	// Both sides are encoded here, so that the patch leaves alone any field that is newer than our types. API types always encode.
	before, _ := json.Marshal(&pod)
	build.Inject(&pod)
	after, _ := json.Marshal(&pod)
	return admission.PatchResponseFromRaw(before, after)
}

func (i injector) builderFor(ctx context.Context, name client.ObjectKey) (objects.Builder, error) {
	build := objects.Builder{Farm: &v1alpha1.ServerFarm{}, Image: i.image}
	var err error
	// What counts is the last try's error.
	_ = wait.PollUntilContextTimeout(ctx, 50*time.Millisecond, farmPatience, true, func(context.Context) (bool, error) {
		if err = i.cached.Get(ctx, name, build.Farm); err == nil && build.Farm.Spec.ScaleTargetRef == nil {
			err = fmt.Errorf("ServerFarm %s has no scaleTargetRef", name.Name)
			return false, nil
		}
		return !apierrors.IsNotFound(err), nil
	})
	if err != nil {
		return build, err
	}
	if stalled := meta.FindStatusCondition(build.Farm.Status.Conditions, v1alpha1.ConditionStalled); stalled != nil && stalled.Reason == objects.ReasonPolicyConflict {
		return build, errors.New(stalled.Message)
	}
	var dispatchers appsv1.Deployment
	err = i.cached.Get(ctx, client.ObjectKey{Namespace: name.Namespace, Name: build.Name(objects.Dispatcher)}, &dispatchers)
	build.KeyName = build.KeyNameOf(&dispatchers)
	return build, client.IgnoreNotFound(err)
}
