package controllers

import (
	"context"
	"fmt"
	"time"

	batchv1 "k8s.io/api/batch/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

const succeeded = conditionType(v1alpha1.ConditionSucceeded)

// simulationReconciler has one worker, so that the limit on running Jobs needs no lock.
type simulationReconciler struct {
	client    client.Client
	workloads workloads
	clock     clock.PassiveClock
	options   Options
	// situationOf returns a farm as it runs now, if it has been reconciled.
	situationOf func(types.NamespacedName) *autoscale.Situation
	// launched holds when each recent Job was created, since the cache may not show it yet.
	launched map[types.NamespacedName]time.Time
}

// Reconcile takes a simulation one step: resolve, launch, follow, or clean up.
func (r *simulationReconciler) Reconcile(ctx context.Context, request reconcile.Request) (reconcile.Result, error) {
	simulation := &v1alpha1.FarmSimulation{}
	if err := r.client.Get(ctx, request.NamespacedName, simulation); err != nil || !simulation.DeletionTimestamp.IsZero() {
		return reconcile.Result{}, client.IgnoreNotFound(err)
	}
	if state := stateOf(simulation); state.Status != metav1.ConditionUnknown {
		return r.cleanUp(ctx, simulation, state.LastTransitionTime.Time)
	}

	before := simulation.DeepCopy()
	step := r.run
	if simulation.Status.Scenario == nil {
		step = r.resolve
	}
	state, err := step(ctx, simulation)
	if stalled, ok := asStalled(err); ok {
		state = succeeded.is(metav1.ConditionFalse, stalled.reason, err.Error())
	} else if err != nil {
		return reconcile.Result{}, err
	}
	state.ObservedGeneration, state.LastTransitionTime = simulation.Generation, metav1.NewTime(r.clock.Now())
	meta.SetStatusCondition(&simulation.Status.Conditions, state)
	simulation.Status.ObservedGeneration = simulation.Generation
	if !equality.Semantic.DeepEqual(before.Status, simulation.Status) {
		// With the lock, a stale copy can't replace the scenario of a Job that has started, or a result.
		err = r.client.Status().Patch(ctx, simulation, client.MergeFromWithOptions(before, client.MergeFromWithOptimisticLock{}))
		if err != nil && !apierrors.IsConflict(err) {
			return reconcile.Result{}, client.IgnoreNotFound(err)
		}
	}
	return reconcile.Result{RequeueAfter: r.options.Period}, nil
}

func stateOf(simulation *v1alpha1.FarmSimulation) metav1.Condition {
	if state := meta.FindStatusCondition(simulation.Status.Conditions, v1alpha1.ConditionSucceeded); state != nil {
		return *state
	}
	return succeeded.is(metav1.ConditionUnknown, reasonQueued, "Waiting to start.")
}

// resolve fixes the scenario, so that the farm may change while the run goes on.
func (r *simulationReconciler) resolve(_ context.Context, simulation *v1alpha1.FarmSimulation) (metav1.Condition, error) {
	var base v1alpha1.Scenario
	name := simulation.Spec.FarmName
	// A farm's own trial states its whole scenario, which differs from the farm's once corrected.
	if owner := metav1.GetControllerOf(simulation); name != "" && (owner == nil || owner.Kind != "ServerFarm") {
		situation := r.situationOf(types.NamespacedName{Namespace: simulation.Namespace, Name: name})
		if situation == nil {
			return succeeded.is(metav1.ConditionUnknown, "AwaitingFarm", fmt.Sprintf("No ServerFarm named %s runs in this namespace yet.", name)), nil
		}
		base = convert.ScenarioOf(*situation)
	}
	scenario, err := convert.Resolve(simulation.Spec, base)
	if err != nil {
		return metav1.Condition{}, stalledError{reasonInvalidSpec, err}
	}
	if scenario.Workload.RequestsPerSecond == nil || scenario.Workload.ServiceTime == "" {
		return succeeded.is(metav1.ConditionUnknown, "AwaitingMeasurements",
			"The farm's traffic hasn't been measured yet. Wait, or state workload.requestsPerSecond and workload.serviceTime."), nil
	}
	simulation.Status.Scenario = &scenario
	return succeeded.is(metav1.ConditionUnknown, reasonQueued, "Waiting to start."), nil
}

func (r *simulationReconciler) run(ctx context.Context, simulation *v1alpha1.FarmSimulation) (metav1.Condition, error) {
	run, err := convert.RunOf(simulation.Spec, *simulation.Status.Scenario)
	if err != nil {
		return metav1.Condition{}, stalledError{reasonInvalidSpec, err}
	}
	job := jobOf(simulation)
	if err := r.client.Get(ctx, client.ObjectKeyFromObject(job), job); apierrors.IsNotFound(err) {
		return r.launch(ctx, simulation, run)
	} else if err != nil {
		return metav1.Condition{}, err
	}
	return r.follow(ctx, simulation, job, run)
}

func jobOf(simulation *v1alpha1.FarmSimulation) *batchv1.Job {
	return &batchv1.Job{ObjectMeta: metav1.ObjectMeta{Namespace: simulation.Namespace, Name: objects.JobName(simulation)}}
}

func (r *simulationReconciler) cleanUp(ctx context.Context, simulation *v1alpha1.FarmSimulation, ended time.Time) (reconcile.Result, error) {
	job := jobOf(simulation)
	delete(r.launched, client.ObjectKeyFromObject(job))
	err := r.client.Get(ctx, client.ObjectKeyFromObject(job), job)
	if err == nil && job.DeletionTimestamp.IsZero() {
		// By default a Job's pods would be left behind.
		err = r.client.Delete(ctx, job, client.PropagationPolicy(metav1.DeletePropagationBackground))
	}
	if client.IgnoreNotFound(err) != nil {
		return reconcile.Result{}, err
	}
	keepFor, err := time.ParseDuration(string(simulation.Spec.KeepFor))
	if err != nil {
		return reconcile.Result{}, reconcile.TerminalError(err)
	}
	if left := keepFor - r.clock.Since(ended); left > 0 {
		return reconcile.Result{RequeueAfter: left}, nil
	}
	return reconcile.Result{}, client.IgnoreNotFound(r.client.Delete(ctx, simulation, client.Preconditions{UID: &simulation.UID}))
}
