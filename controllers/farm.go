package controllers

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/tools/events"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/event"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/collect"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

type farmReconciler struct {
	client   client.Client
	uncached client.Reader
	// theirs caches the little that is read of the teams' own pods and Deployments.
	theirs    client.Reader
	workloads workloads
	events    events.EventRecorder
	clock     clock.PassiveClock
	options   Options
	sizer     *sizer
	upgrades  *upgradeQueue
	// wakes brings a sleeping farm's reconcile forward.
	wakes chan event.GenericEvent
	// watched holds the operator's namespaces, or none if it has all.
	watched map[string]cache.Config
	// policyChanges counts the changes to the cluster's NetworkPolicies.
	policyChanges atomic.Int64
	// lifetime ends the work that goes on between reconciles.
	lifetime context.Context

	mu       sync.Mutex
	memories map[types.NamespacedName]*memory
}

// outcome is what one reconcile found and decided, from which the status follows.
type outcome struct {
	snapshot
	goal autoscale.Goal
	// decision is nil if the spec couldn't be planned for.
	decision *autoscale.Decision
	// unread says why a dispatcher's measurements are missing.
	unread error
	// reported is what the dispatchers say of themselves and of each server.
	reported collect.State
	// noTemplate says why the farm's source gives no template that may be used.
	noTemplate error
	// source is that workload, if it could be followed, and routes is where the namespace's Services lead.
	source *v1alpha1.SourceStatus
	routes objects.Routes
	// handsOff says that the servers' count isn't ours to write, and restrained why, unless the spec asks for that.
	handsOff   bool
	restrained error
	advice     advice
	// replacing says that the spec calls for other pods than the Deployments had.
	replacing bool
	// noClients says that NetworkPolicies admit nobody to the farm.
	noClients bool
	targetMet bool
	validated metav1.Condition
	err       error
}

// Reconcile observes, decides, applies and reports. It runs in every period, as well as on changes.
func (r *farmReconciler) Reconcile(ctx context.Context, request reconcile.Request) (reconcile.Result, error) {
	farm := &v1alpha1.ServerFarm{}
	err := r.client.Get(ctx, request.NamespacedName, farm)
	if apierrors.IsNotFound(err) || err == nil && isLettingGo(farm) {
		// Everything that it owned goes by garbage collection.
		r.forget(request.NamespacedName)
		if err := r.holdFarm(ctx, farm, false); err != nil {
			return reconcile.Result{}, err
		}
		return r.retireMirrors(ctx, request.NamespacedName)
	} else if err != nil {
		return reconcile.Result{}, err
	}

	farm.Spec.Dispatchers.StopDelay = objects.StopDelayOf(farm.Spec)
	build, remembered := objects.Builder{Farm: farm, Image: r.options.Image, OperatorNamespace: r.options.Namespace}, r.recall(farm)
	seen, err := r.observe(ctx, &build, remembered)
	if err != nil {
		return reconcile.Result{}, err
	}
	result := r.decide(ctx, build, seen, remembered)
	if result.err == nil {
		result.err = r.deploy(ctx, build, &result, remembered)
		result.validated = r.validate(ctx, build, result, remembered)
	}
	if farm.Spec.ScaleTargetRef != nil {
		// Whatever stalls the farm, the pods that get a sidecar can't start without it.
		result.err = errors.Join(result.err, r.ensureKey(ctx, build, seen, remembered))
	}
	result.err = errors.Join(r.guard(ctx, farm, result.routes.Through, remembered), result.err, result.restrained)
	reportErr := r.report(ctx, farm, result, remembered)

	if _, stalled := asStalled(result.err); stalled && reportErr == nil {
		// Its cause is in the status. Look again less often, since each look repeats the refused write.
		return reconcile.Result{RequeueAfter: 5 * r.options.Period}, nil
	}
	if err := errors.Join(result.err, reportErr); err != nil {
		return reconcile.Result{}, err
	}
	// Twice in a period, so that a round of measurements never waits a whole one.
	return reconcile.Result{RequeueAfter: r.options.Period / 2}, nil
}
