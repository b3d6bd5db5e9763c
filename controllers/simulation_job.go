package controllers

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// The reasons of a simulation's condition that other code looks for.
const (
	reasonQueued        = "Queued"
	reasonRunning       = "Running"
	reasonUnschedulable = "Unschedulable"
)

// startPatience is how long a Job may hold its place with no pod started. It allows for a new node.
const startPatience = 5 * time.Minute

// launch creates the Job if there is room, in the cluster and among its farm's runs.
func (r *simulationReconciler) launch(ctx context.Context, simulation *v1alpha1.FarmSimulation, run convert.Run) (metav1.Condition, error) {
	name := client.ObjectKeyFromObject(jobOf(simulation))
	started := succeeded.is(metav1.ConditionUnknown, reasonRunning, "Job "+name.Name+" is running.")
	running, err := r.runningJobs(ctx)
	if err != nil || running.Has(name) {
		return started, err
	}
	if wait := r.noRoom(running, simulation.Namespace); wait != "" {
		return succeeded.is(metav1.ConditionUnknown, reasonQueued, wait), nil
	}

	build, err := r.builderFor(ctx, simulation)
	if err != nil {
		return started, err
	}
	job, err := build.Job(simulation, run.Scenario)
	if err != nil {
		return started, err
	}
	if err := client.IgnoreAlreadyExists(r.client.Create(ctx, job)); err != nil {
		return started, fmt.Errorf("creating Job %s: %w", job.Name, err)
	}
	r.launched[name] = r.clock.Now()
	return started, nil
}

// builderFor finds the farm whose labels, pull secrets and placement a simulation's pods take. It may have none.
func (r *simulationReconciler) builderFor(ctx context.Context, simulation *v1alpha1.FarmSimulation) (objects.Builder, error) {
	build := objects.Builder{Farm: &v1alpha1.ServerFarm{}, Image: r.options.Image}
	err := r.client.Get(ctx, types.NamespacedName{Namespace: simulation.Namespace, Name: simulation.Spec.FarmName}, build.Farm)
	if err != nil {
		return build, client.IgnoreNotFound(err)
	}
	if workloadName(build.Farm) != "" {
		// A source that stalls the farm is for the farm to report.
		source, err := r.workloads.read(ctx, build.Farm)
		if _, stalled := asStalled(err); err != nil && !stalled {
			return build, err
		}
		if source.template != nil {
			build.Farm.Spec.Template = *source.template
		}
		source.inform(&build)
	}
	build.Neighbours, err = neighboursIn(ctx, r.client, simulation.Namespace)
	return build, err
}

// noRoom gives a namespace at most half of the places, so that one team's runs can't starve another's.
func (r *simulationReconciler) noRoom(running sets.Set[types.NamespacedName], namespace string) string {
	neighbours := 0
	for job := range running {
		if job.Namespace == namespace {
			neighbours++
		}
	}
	limit := r.options.MaxSimulations
	if share := (limit + 1) / 2; running.Len() >= limit || neighbours >= share {
		return fmt.Sprintf("Waiting its turn: at most %d simulations run at once, and %d in a namespace.", limit, share)
	}
	return ""
}

func (r *simulationReconciler) runningJobs(ctx context.Context) (sets.Set[types.NamespacedName], error) {
	var jobs batchv1.JobList
	if err := r.client.List(ctx, &jobs, client.UnsafeDisableDeepCopy); err != nil {
		return nil, err
	}
	running := sets.New[types.NamespacedName]()
	for i := range jobs.Items {
		name := client.ObjectKeyFromObject(&jobs.Items[i])
		running.Insert(name)
		delete(r.launched, name)
	}
	maps.DeleteFunc(r.launched, func(_ types.NamespacedName, at time.Time) bool { return r.clock.Since(at) > time.Minute })
	return running.Union(sets.KeySet(r.launched)), nil
}

// follow reads the Job's pods, and fills in the result once each replication has left its own.
func (r *simulationReconciler) follow(
	ctx context.Context, simulation *v1alpha1.FarmSimulation, job *batchv1.Job, run convert.Run,
) (metav1.Condition, error) {
	var pods corev1.PodList
	if err := r.client.List(ctx, &pods, client.InNamespace(job.Namespace), client.MatchingLabels{objects.RoleLabel: string(objects.Simulation)}); err != nil {
		return metav1.Condition{}, err
	}
	progress := progressOf(job, pods.Items)
	if len(progress.results) == run.Replications {
		result, err := merge(run, progress.results)
		if err != nil {
			return succeeded.is(metav1.ConditionFalse, "Failed", err.Error()), nil
		}
		simulation.Status.Result = new(run.Report(result))
		return completed(result), nil
	}

	age := r.clock.Since(job.CreationTimestamp.Time)
	switch {
	case progress.failure != "":
		return succeeded.is(metav1.ConditionFalse, "Failed", strings.TrimSpace(progress.failure+" "+progress.lastWords)), nil
	case job.Status.CompletionTime != nil && r.clock.Since(job.Status.CompletionTime.Time) > time.Minute:
		return succeeded.is(metav1.ConditionFalse, "Failed", "The Job's pods were removed before their results were read."), nil
	case !progress.started && age > startPatience:
		return succeeded.is(metav1.ConditionFalse, "NotStarted", strings.TrimSpace(fmt.Sprintf(
			"No pod started in %v. Check the namespace's quota, and that the image can be pulled. %s", startPatience, progress.unschedulable))), nil
	case progress.unschedulable != "":
		return succeeded.is(metav1.ConditionUnknown, reasonUnschedulable, progress.unschedulable), nil
	default:
		return succeeded.is(metav1.ConditionUnknown, reasonRunning, "Job "+job.Name+" is running."), nil
	}
}

type jobProgress struct {
	// results holds termination messages by completion index, since an index may be run twice.
	results map[string]string
	started bool
	// failure is the Job's word, and lastWords a failed pod's.
	failure, lastWords, unschedulable string
}

func progressOf(job *batchv1.Job, pods []corev1.Pod) jobProgress {
	progress := jobProgress{results: map[string]string{}}
	for _, condition := range job.Status.Conditions {
		if condition.Type == batchv1.JobFailed && condition.Status == corev1.ConditionTrue {
			progress.failure = condition.Message + "."
		}
	}
	for i := range pods {
		pod := &pods[i]
		if !metav1.IsControlledBy(pod, job) {
			continue
		}
		progress.started = progress.started || pod.Status.Phase != corev1.PodPending
		progress.unschedulable = cmp.Or(progress.unschedulable, whyUnschedulable(pod))
		for _, container := range pod.Status.ContainerStatuses {
			switch ended := container.State.Terminated; {
			case ended == nil || container.Name != objects.ReplicateContainer:
			case ended.ExitCode == 0:
				progress.results[pod.Annotations[batchv1.JobCompletionIndexAnnotation]] = ended.Message
			default:
				progress.lastWords = cmp.Or(ended.Message, ended.Reason)
			}
		}
	}
	return progress
}

// merge returns no result, and no error, for an unstable farm.
func merge(run convert.Run, results map[string]string) (*simulator.Result, error) {
	replications := make([]simulator.Replication, len(results))
	for i, text := range slices.Collect(maps.Values(results)) {
		if err := replications[i].UnmarshalText([]byte(text)); err != nil {
			return nil, fmt.Errorf("reading a pod's result: %w", err)
		}
	}
	result, err := simulator.Merge(run.Scenario, replications)
	if errors.Is(err, simulator.ErrUnstable) {
		return nil, nil
	}
	return &result, err
}

func completed(result *simulator.Result) metav1.Condition {
	switch {
	case result == nil:
		return succeeded.is(metav1.ConditionTrue, "Overloaded", "The farm can't keep up: its queues grow without bound.")
	case result.Unsettled:
		return succeeded.is(metav1.ConditionTrue, "Unsettled", "The run was too short for so busy a farm, so its times are probably too low. Raise spec.requests.")
	default:
		return succeeded.is(metav1.ConditionTrue, "Completed", "Every replication finished.")
	}
}
