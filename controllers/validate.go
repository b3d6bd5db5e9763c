package controllers

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/time/rate"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

const validated = conditionType(v1alpha1.ConditionValidated)

// newTrialLimit allows a farm a few simulations at once after a quiet spell, and then one in five minutes.
func newTrialLimit() *rate.Limiter { return rate.NewLimiter(rate.Every(5*time.Minute), 5) }

// findVerdict tells the scaler the result of its trial, if there is one. It reports whether that was news.
func (r *farmReconciler) findVerdict(ctx context.Context, build objects.Builder, trial *autoscale.Trial, remembered *memory) bool {
	if trial == nil {
		return false
	}
	simulation, err := r.findTrial(ctx, build, trial)
	if err != nil || simulation.Status.Result == nil || simulation.Status.Result.Target == nil {
		return false
	}
	return remembered.scaler.Judge(r.clock.Since(remembered.since), trial, convert.VerdictOf(*simulation.Status.Result.Target))
}

// findTrial returns the simulation as it should be created, if it isn't found.
func (r *farmReconciler) findTrial(ctx context.Context, build objects.Builder, trial *autoscale.Trial) (*v1alpha1.FarmSimulation, error) {
	wanted, found := build.Trial(convert.ScenarioOf(trial.Situation)), &v1alpha1.FarmSimulation{}
	if err := r.client.Get(ctx, client.ObjectKeyFromObject(wanted), found); err != nil {
		return wanted, err
	}
	if !objects.BelongsTo(found, build.Farm) {
		return nil, fmt.Errorf("FarmSimulation %s doesn't belong to this farm", found.Name)
	}
	return found, nil
}

// validate starts the simulation that the decision calls for, and returns the Validated condition.
// It comes after the counts are applied, and no failure of it is the reconcile's.
func (r *farmReconciler) validate(ctx context.Context, build objects.Builder, result outcome, remembered *memory) metav1.Condition {
	validation := result.decision.Validation
	switch {
	case !result.goal.Validate:
		return validated.is(metav1.ConditionUnknown, "Disabled", "spec.validation.enabled is false.")
	case validation.Trial == nil:
		return validated.is(metav1.ConditionUnknown, "AwaitingPlan", "A plan is simulated once it has stood for a few seconds.")
	}
	progress := r.ensureTrial(ctx, build, validation.Trial, remembered)
	if validation.Verdict == nil {
		return progress
	}
	gave := fmt.Sprintf("A simulation of %d servers gave %s %s", validation.Trial.Servers, result.goal.Target.Statistic, convert.Seconds(validation.Verdict.Simulated))
	switch {
	case !validation.Missed:
		return validated.is(metav1.ConditionTrue, "Confirmed", gave+".")
	case validation.Added > 0:
		return validated.is(metav1.ConditionFalse, "Corrected", fmt.Sprintf("%s, above the target, so the plan has %d more.", gave, validation.Added))
	default:
		return validated.is(metav1.ConditionFalse, "TargetMissed", gave+", above the target.")
	}
}

func (r *farmReconciler) ensureTrial(ctx context.Context, build objects.Builder, trial *autoscale.Trial, remembered *memory) metav1.Condition {
	simulating := validated.is(metav1.ConditionUnknown, "Simulating", "The plan is being simulated.")
	simulation, err := r.findTrial(ctx, build, trial)
	if apierrors.IsNotFound(err) {
		// The cache may not show the one just made.
		if simulation.Name == remembered.trialName && r.clock.Since(remembered.trialStarted) < time.Minute {
			return simulating
		}
		if !remembered.trialLimit.AllowN(r.clock.Now(), 1) {
			return validated.is(metav1.ConditionUnknown, "RateLimited", "The plan has changed often. The next simulation starts within five minutes.")
		}
		if err = r.replaceTrial(ctx, build, simulation); err == nil {
			remembered.trialName, remembered.trialStarted = simulation.Name, r.clock.Now()
		}
	}
	if err != nil {
		return validated.is(metav1.ConditionUnknown, reasonSimulationFailed, err.Error())
	}
	switch state := stateOf(simulation); {
	case state.Status == metav1.ConditionFalse:
		return validated.is(metav1.ConditionUnknown, reasonSimulationFailed, "FarmSimulation "+simulation.Name+": "+state.Message)
	case state.Reason == reasonUnschedulable:
		return validated.is(metav1.ConditionUnknown, reasonUnschedulable, "FarmSimulation "+simulation.Name+": "+state.Message)
	default:
		return simulating
	}
}

// replaceTrial keeps a farm to one simulation of its own.
func (r *farmReconciler) replaceTrial(ctx context.Context, build objects.Builder, next *v1alpha1.FarmSimulation) error {
	var earlier v1alpha1.FarmSimulationList
	if err := r.client.List(ctx, &earlier, client.InNamespace(next.Namespace), client.MatchingLabels(build.Selector(objects.Simulation))); err != nil {
		return err
	}
	for i := range earlier.Items {
		if stale := &earlier.Items[i]; objects.BelongsTo(stale, build.Farm) {
			if err := client.IgnoreNotFound(r.client.Delete(ctx, stale)); err != nil {
				return err
			}
		}
	}
	return client.IgnoreAlreadyExists(r.client.Create(ctx, next))
}
