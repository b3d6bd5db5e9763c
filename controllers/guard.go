package controllers

import (
	"context"
	"errors"
	"fmt"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller/controllerutil"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

const (
	// inUseFinalizer is on a farm only while a Service of the team's leads to it, so that other farms can go with no operator.
	inUseFinalizer = "serverfarm.io/in-use"
	// leavePeriods is the minute in which dispatchers ask each client to connect again.
	leavePeriods = 30
)

// isLettingGo says that a farm is being deleted, and that we don't hold it. Kubernetes removes or
// orphans a farm's objects at once for a delete that says how, whatever our finalizer.
func isLettingGo(farm *v1alpha1.ServerFarm) bool {
	has := func(finalizer string) bool { return controllerutil.ContainsFinalizer(farm, finalizer) }
	return !farm.DeletionTimestamp.IsZero() && (!has(inUseFinalizer) || has(metav1.FinalizerDeleteDependents) || has(metav1.FinalizerOrphanDependents))
}

// guard keeps a farm while a Service leads to it, and until that Service's clients have left. It says why a deletion waits.
func (r *farmReconciler) guard(ctx context.Context, farm *v1alpha1.ServerFarm, service string, remembered *memory) error {
	if service != "" {
		remembered.selectedAt = r.clock.Now()
	}
	leaving := controllerutil.ContainsFinalizer(farm, inUseFinalizer) && r.clock.Since(remembered.selectedAt) < leavePeriods*r.options.Period
	switch err := r.holdFarm(ctx, farm, service != "" || leaving); {
	case err != nil || farm.DeletionTimestamp.IsZero():
		return err
	case service != "":
		return stalledError{reasonStillSelected, fmt.Errorf(
			"the farm is deleted once no Service leads to it, and Service %s still does: point it back at the app, or delete it", service)}
	case leaving:
		return stalledError{reasonStillSelected, errors.New("the farm is deleted within a minute, once the clients of its last Service have connected again")}
	}
	return nil
}

func (r *farmReconciler) holdFarm(ctx context.Context, farm *v1alpha1.ServerFarm, held bool) error {
	if held == controllerutil.ContainsFinalizer(farm, inUseFinalizer) {
		return nil
	}
	changed := farm.DeepCopy()
	if held {
		controllerutil.AddFinalizer(changed, inUseFinalizer)
	} else {
		controllerutil.RemoveFinalizer(changed, inUseFinalizer)
	}
	err := r.client.Patch(ctx, changed, lockedMerge(farm), fieldManager)
	if apierrors.IsConflict(err) && farm.DeletionTimestamp.IsZero() {
		// Our copy is behind the status that we wrote. The next reconcile has a newer one.
		return nil
	}
	return client.IgnoreNotFound(err)
}
