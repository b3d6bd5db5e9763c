package controllers_test

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

func (b *bench) createSimulation(name, spec string) {
	b.Helper()
	simulation := &v1alpha1.FarmSimulation{ObjectMeta: metav1.ObjectMeta{Name: name}}
	b.must(yaml.UnmarshalStrict([]byte(spec), &simulation.Spec))
	b.must(b.client.Create(b.Context(), simulation))
}

func (b *bench) awaitSimulation(name, reason string) *v1alpha1.FarmSimulation {
	b.Helper()
	return await(b, name, func(s *v1alpha1.FarmSimulation) bool {
		state := meta.FindStatusCondition(s.Status.Conditions, v1alpha1.ConditionSucceeded)
		return state != nil && state.Reason == reason
	})
}

func (b *bench) awaitJobs(count int) []batchv1.Job {
	b.Helper()
	var jobs batchv1.JobList
	b.eventually(func() error {
		b.must(b.client.List(b.Context(), &jobs))
		return expect(len(jobs.Items) == count, "%d Jobs, want %d", len(jobs.Items), count)
	})
	return jobs.Items
}

// addJobPod stands in for the Job controller and the kubelet.
func (b *bench) addJobPod(job *batchv1.Job, index int, status corev1.PodStatus) {
	b.Helper()
	pod := &corev1.Pod{Spec: job.Spec.Template.Spec, ObjectMeta: metav1.ObjectMeta{
		GenerateName: job.Name, Labels: job.Spec.Template.Labels,
		Annotations:     map[string]string{batchv1.JobCompletionIndexAnnotation: strconv.Itoa(index)},
		OwnerReferences: []metav1.OwnerReference{*metav1.NewControllerRef(job, batchv1.SchemeGroupVersion.WithKind("Job"))},
	}}
	b.must(b.client.Create(b.Context(), pod))
	pod.Status = status
	b.must(b.client.Status().Update(b.Context(), pod))
}

// runJob runs the real simulator on the scenario in the Job's command.
func (b *bench) runJob(job batchv1.Job) {
	b.Helper()
	container := job.Spec.Template.Spec.Containers[0]
	var scenario simulator.Scenario
	b.must(json.Unmarshal([]byte(container.Command[2]), &scenario))
	for index := range int(*job.Spec.Completions) {
		replication, err := simulator.Replicate(b.Context(), scenario, index)
		b.must(err)
		text, err := replication.MarshalText()
		b.must(err)
		b.addJobPod(&job, index, corev1.PodStatus{Phase: corev1.PodSucceeded, ContainerStatuses: []corev1.ContainerStatus{{
			Name: container.Name, State: corev1.ContainerState{Terminated: &corev1.ContainerStateTerminated{Message: string(text)}},
		}}})
	}
}

func (b *bench) seconds(text string) float64 {
	b.Helper()
	duration, err := time.ParseDuration(text)
	b.must(err)
	return duration.Seconds()
}

func TestSimulationGivesTheExactResultAndIsCleanedUp(t *testing.T) {
	b := newBench(t)
	b.createSimulation("one-queue", `{servers: 1, dispatchers: 1, policy: Random, requests: 400000, keepFor: 5s,
		workload: {requestsPerSecond: 5, serviceTime: 100ms, discipline: FCFS}, target: {responseTime: 500ms}}`)
	job := b.awaitJobs(1)[0]
	if pod := job.Spec.Template.Spec; *job.Spec.CompletionMode != batchv1.IndexedCompletion || *pod.AutomountServiceAccountToken {
		t.Errorf("Job %+v", job.Spec)
	}
	b.runJob(job)

	// In M/M/1 the response time is exponential, here with a mean of 1/(10 - 5) s.
	result := b.awaitSimulation("one-queue", "Completed").Status.Result
	if math.Abs(b.seconds(result.Mean)/0.2-1) > 0.03 || math.Abs(b.seconds(result.P95)/(0.2*math.Log(20))-1) > 0.03 || result.Target.Met {
		t.Errorf("result %+v, target %+v", result, result.Target)
	}
	b.awaitJobs(0)
	b.eventually(func() error {
		var left v1alpha1.FarmSimulationList
		b.must(b.client.List(t.Context(), &left))
		return expect(len(left.Items) == 0, "the simulation outlives its keepFor")
	})
}

func TestWhatIfTakesTheRestFromTheLiveFarm(t *testing.T) {
	b := newBench(t)
	b.createSimulation("triple", `{farmName: shop, trafficPercent: 300, requests: 20000}`)
	b.awaitSimulation("triple", "AwaitingFarm")
	b.createFarm(`validation: {enabled: false}`, `replicas: 10`, `workload: {source: Declared, requestsPerSecond: 200, serviceTime: 40ms}`)
	b.runJob(b.awaitJobs(1)[0])

	status := b.awaitSimulation("triple", "Overloaded").Status
	if result := status.Result; status.Scenario.Servers != 10 || result.RequestsPerSecond != "600" || result.Load != "2.4" || result.P95 != "unbounded" {
		t.Errorf("scenario %+v, result %+v", status.Scenario, result)
	}
	if err := b.client.Patch(t.Context(), get[v1alpha1.FarmSimulation](b, "triple"),
		client.RawPatch("application/merge-patch+json", []byte(`{"spec": {"seed": 2}}`))); err == nil || !strings.Contains(err.Error(), "runs once") {
		t.Errorf("changing a simulation: %v", err)
	}
}

func TestRunsBeyondTheLimitWaitTheirTurn(t *testing.T) {
	b := newBench(t)
	for i := range 3 {
		b.createSimulation(fmt.Sprint("run-", i), `{servers: 2, requests: 10000, workload: {requestsPerSecond: 5, serviceTime: 100ms}}`)
	}
	b.awaitJobs(2)
	b.awaitSilence()
	first := b.awaitJobs(2)[0]
	b.runJob(first)
	b.awaitSimulation(first.OwnerReferences[0].Name, "Completed")
	for i := range 3 {
		if name := fmt.Sprint("run-", i); name != first.OwnerReferences[0].Name {
			b.awaitSimulation(name, "Running")
		}
	}
}

const declared = `workload: {source: Declared, requestsPerSecond: 100, serviceTime: 40ms}`

func TestSoundPlanIsConfirmed(t *testing.T) {
	b := newBench(t)
	// Random routing makes each server an M/M/1 queue, for which the model is exact.
	b.createFarm(`routing: {policy: Random}`, `target: {responseTime: 300ms}`, declared)
	b.runJob(b.awaitJobs(1)[0])
	b.awaitCondition(v1alpha1.ConditionValidated, metav1.ConditionTrue, "Confirmed")
	if times := b.farm().Status.ResponseTime; math.Abs(b.seconds(times.Simulated)/b.seconds(times.Predicted)-1) > 0.05 {
		t.Errorf("response times %+v", times)
	}
	b.awaitJobs(0)
	b.awaitSilence()
}

func TestTooHopefulPlanIsCorrectedByItsSimulation(t *testing.T) {
	b := newNamespace(t)
	stop := b.startOperator()
	// The model is at its most hopeful for a threshold with LIFO, and dozens of servers for each dispatcher.
	b.createFarm(`target: {responseTime: 150ms}`, `maxReplicas: 100`, `routing: {policy: JIQ, jiq: {threshold: 2, order: LIFO}}`,
		`workload: {source: Declared, requestsPerSecond: 1000, serviceTime: 40ms}`)
	b.runJob(b.awaitJobs(1)[0])
	b.awaitCondition(v1alpha1.ConditionValidated, metav1.ConditionFalse, "Corrected")

	var trials v1alpha1.FarmSimulationList
	b.must(b.client.List(t.Context(), &trials))
	trial, status := trials.Items[0], b.farm().Status
	if b.seconds(status.ResponseTime.Simulated) <= 0.15 || status.Servers.Desired <= trial.Spec.Servers || status.Servers.Desired > 2*trial.Spec.Servers {
		t.Errorf("a trial of %d servers left the status %+v", trial.Spec.Servers, status)
	}
	b.awaitReplicas("shop-servers", status.Servers.Desired)
	b.awaitSilence()
	stop()
	b.must(b.client.List(t.Context(), &trials))
	if len(trials.Items) != 1 || trials.Items[0].UID != trial.UID {
		t.Error("the correction started another simulation")
	}
}

func TestStaleResultIsNotAppliedToANewerPlan(t *testing.T) {
	b := newBench(t)
	b.createFarm(declared)
	stale := b.awaitJobs(1)[0]
	b.patch(b.farm(), `{spec: {workload: {requestsPerSecond: 400}}}`)
	// The farm grows though no simulation has finished.
	b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool { return s.Servers.Desired > 16 })
	b.runJob(stale)
	b.awaitSilence()
	b.awaitCondition(v1alpha1.ConditionValidated, metav1.ConditionUnknown, "Simulating")
	if simulated := b.farm().Status.ResponseTime.Simulated; simulated != "" {
		t.Errorf("simulated = %s, from another plan", simulated)
	}
}

func TestJobThatCannotRunShowsAndBlocksNothing(t *testing.T) {
	b := newBench(t)
	b.createFarm(declared)
	job := b.awaitJobs(1)[0]
	b.addJobPod(&job, 0, corev1.PodStatus{Phase: corev1.PodPending, Conditions: []corev1.PodCondition{{
		Type: corev1.PodScheduled, Status: corev1.ConditionFalse, Reason: corev1.PodReasonUnschedulable, Message: "Insufficient cpu.",
	}}})
	if state := b.awaitCondition(v1alpha1.ConditionValidated, metav1.ConditionUnknown, "Unschedulable"); !strings.Contains(state.Message, "Insufficient cpu") {
		t.Errorf("message %q", state.Message)
	}

	job.Status = batchv1.JobStatus{StartTime: new(metav1.Now())}
	for _, kind := range []batchv1.JobConditionType{batchv1.JobFailureTarget, batchv1.JobFailed} {
		job.Status.Conditions = append(job.Status.Conditions, batchv1.JobCondition{Type: kind, Status: corev1.ConditionTrue, Message: "Out of time"})
	}
	b.must(b.client.Status().Update(t.Context(), &job))
	b.awaitCondition(v1alpha1.ConditionValidated, metav1.ConditionUnknown, "SimulationFailed")
	b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionFalse, "Reconciling")
	b.patch(b.farm(), `{spec: {minReplicas: 30}}`)
	b.awaitReplicas("shop-servers", 30)
}

func TestPolicyWithNoModelIsSizedBySimulation(t *testing.T) {
	b := newBench(t)
	b.createFarm(`workload: {source: Declared, requestsPerSecond: 25, serviceTime: 40ms}`, `routing: {policy: RoundRobin}`, `target: {responseTime: 300ms}`)
	status := b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool { return s.Plan.Model == "simulation" }).Status
	// One server would be overloaded, and even random routing keeps this target on three.
	if servers := status.Servers.Desired; servers < 2 || servers > 3 || b.seconds(status.ResponseTime.Predicted) > 0.3 {
		t.Errorf("status %+v", status)
	}
}
