package controllers

import (
	"context"
	"errors"
	"fmt"
	"reflect"

	appsv1 "k8s.io/api/apps/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/ptr"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

// applier makes objects match what is wanted, and writes only when they may not.
//
// The API server and admission webhooks add to what we send, so a stored object can't be compared
// with the wanted one. It is compared with what our last write of the same thing came to.
type applier struct {
	client client.Client
	// uncached finds objects that lack our label, which the cache doesn't hold.
	uncached client.Reader
	written  map[string]written
}

type written struct {
	wanted, stored string
	// settled is the version in the cache at the last look. It matched, or a write has since replaced it.
	settled string
}

// applyAll goes on after a failure, so that one refused object doesn't stop the others from scaling.
// A clash stops it, because later objects refer to earlier ones by name and would use a stranger's.
func (a *applier) applyAll(ctx context.Context, owner client.Object, wanted []client.Object) (failures error) {
	for _, object := range wanted {
		err := a.apply(ctx, owner, object)
		if stalled, _ := asStalled(err); stalled.reason == reasonNameClash {
			return err
		}
		failures = errors.Join(failures, err)
	}
	return failures
}

func (a *applier) apply(ctx context.Context, owner, wanted client.Object) error {
	name := reflect.TypeOf(wanted).Elem().Name() + " " + wanted.GetName()
	live, err := a.find(ctx, wanted)
	switch {
	case apierrors.IsNotFound(err):
		created := overwritten(wanted, wanted)
		if err := a.client.Create(ctx, created); err != nil {
			return fmt.Errorf("creating %s: %w", name, err)
		}
		a.written[name] = written{wanted: objects.Digest(wanted), stored: digestOfOurs(created)}
		return nil
	case err != nil:
		return fmt.Errorf("reading %s: %w", name, err)
	case !metav1.IsControlledBy(live, owner):
		return stalledError{reasonNameClash, fmt.Errorf("%s exists and doesn't belong to this farm: remove it, or rename the farm", name)}
	}

	last, now := a.written[name], written{wanted: objects.Digest(wanted), settled: live.GetResourceVersion()}
	if last.wanted == now.wanted && last.settled == now.settled {
		return nil
	}
	now.stored = digestOfOurs(live)
	if (now.wanted != last.wanted || now.stored != last.stored) && !equality.Semantic.DeepEqual(live, overwritten(live, wanted)) {
		stored, err := a.patch(ctx, live.GetUID(), wanted)
		if err != nil {
			return fmt.Errorf("updating %s: %w", name, errors.Join(err, a.keepScaling(ctx, owner, wanted)))
		}
		now.stored = digestOfOurs(stored)
	}
	a.written[name] = now
	return nil
}

// patch reads past the cache. Against a stale copy, a patch that undoes our last write would leave that field out.
func (a *applier) patch(ctx context.Context, uid types.UID, wanted client.Object) (stored client.Object, err error) {
	live := emptyLike(wanted)
	if err := a.uncached.Get(ctx, client.ObjectKeyFromObject(wanted), live); err != nil {
		return nil, err
	}
	if live.GetUID() != uid {
		return nil, errors.New("another object has just taken its name")
	}
	stored = overwritten(live, wanted)
	return stored, a.client.Patch(ctx, stored, client.MergeFrom(live))
}

// remove deletes an object that the farm no longer calls for, if it is the farm's.
func (a *applier) remove(ctx context.Context, owner, unwanted client.Object) error {
	live := emptyLike(unwanted)
	err := a.client.Get(ctx, client.ObjectKeyFromObject(unwanted), live)
	if err == nil && metav1.IsControlledBy(live, owner) && live.GetDeletionTimestamp().IsZero() {
		err = a.client.Delete(ctx, live, client.Preconditions{UID: new(live.GetUID())})
	}
	return client.IgnoreNotFound(err)
}

// keepScaling sets the count of a Deployment whose new template was refused or is unknown, since its old pods still serve.
func (a *applier) keepScaling(ctx context.Context, owner, wanted client.Object) error {
	deployment, ok := wanted.(*appsv1.Deployment)
	if !ok {
		return nil
	}
	var live appsv1.Deployment
	err := a.client.Get(ctx, client.ObjectKeyFromObject(wanted), &live)
	if err != nil || !metav1.IsControlledBy(&live, owner) || ptr.Equal(live.Spec.Replicas, deployment.Spec.Replicas) {
		return client.IgnoreNotFound(err)
	}
	patch := client.MergeFrom(live.DeepCopy())
	live.Spec.Replicas = deployment.Spec.Replicas
	return a.client.Patch(ctx, &live, patch)
}

// find returns an object that shares memory with the cache, so it must not be changed.
func (a *applier) find(ctx context.Context, wanted client.Object) (client.Object, error) {
	live := emptyLike(wanted)
	err := a.client.Get(ctx, client.ObjectKeyFromObject(wanted), live, client.UnsafeDisableDeepCopy)
	if apierrors.IsNotFound(err) {
		err = a.uncached.Get(ctx, client.ObjectKeyFromObject(wanted), live)
	}
	return live, err
}

func overwritten(object, from client.Object) client.Object {
	object = object.DeepCopyObject().(client.Object)
	overwrite(object, from)
	return object
}

func digestOfOurs(object client.Object) string {
	ours := emptyLike(object)
	overwrite(ours, object)
	return objects.Digest(ours)
}

func emptyLike(object client.Object) client.Object {
	return reflect.New(reflect.TypeOf(object).Elem()).Interface().(client.Object)
}
