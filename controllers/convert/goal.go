// Package convert reads a ServerFarm's spec into the terms of the planner.
//
// The command line reads specs that no API server has seen, so defaults and checks are repeated here.
package convert

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	"k8s.io/utils/ptr"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

// Goal reads a spec. What it leaves out and has no default, such as an undeclared workload, is left at zero.
func Goal(spec v1alpha1.ServerFarmSpec) (autoscale.Goal, error) {
	var r reader
	goal := autoscale.Goal{
		Request: predictor.Request{
			Target:     r.target(spec.Target),
			FirstByte:  contract.ParseUntil(spec.Target.Until) == contract.UntilFirstByte,
			MinServers: int(cmp.Or(spec.MinReplicas, 1)),
			MaxServers: int(spec.MaxReplicas),
			Routing:    r.routing(spec.Routing),
			Dispatchers: predictor.Dispatchers{
				Min:  int(cmp.Or(spec.Dispatchers.MinReplicas, 2)),
				Max:  int(cmp.Or(spec.Dispatchers.MaxReplicas, 100)),
				Rate: float64(cmp.Or(spec.Dispatchers.RequestsPerSecond, contract.DispatcherRate)),
				Cost: 1,

				InServers: choose(&r, "dispatchers.placement", spec.Dispatchers.Placement, placements),
			},
		},
		Headroom: float64(ptr.Deref(spec.Scaling.HeadroomPercent, 5)) / 100,
		Shrink: autoscale.Pace{
			Delay:    r.duration("scaling.scaleDownDelay", spec.Scaling.ScaleDownDelay, 5*time.Minute),
			Share:    float64(cmp.Or(spec.Scaling.ScaleDownPercent, 25)) / 100,
			Interval: r.duration("scaling.scaleDownInterval", spec.Scaling.ScaleDownInterval, time.Minute),
		},
		RequestTimeout: r.duration("routing.requestTimeout", spec.Routing.RequestTimeout, time.Minute),
		MaxConcurrency: int(spec.Routing.MaxConcurrency),
		Stated:         r.stated(spec),
		Cores: autoscale.Cores{
			Server:     podCores(spec.Template.Spec),
			Sidecar:    cores(spec.Sidecar.Resources, contract.SidecarCores),
			Dispatcher: cores(spec.Dispatchers.Resources, contract.DispatcherCores),
		},
		SizeDispatchers: spec.Dispatchers.Resources == nil,
		Validate:        ptr.Deref(spec.Validation.Enabled, true),
		Tolerance:       float64(ptr.Deref(spec.Validation.TolerancePercent, 3)) / 100,
	}
	if spec.Replicas != nil {
		goal.Replicas = new(int(*spec.Replicas))
		goal.Pinned = *goal.Replicas
	}
	for _, pool := range spec.Pools {
		goal.Pools = append(goal.Pools, poolOf(pool))
	}
	for i, schedule := range spec.Scaling.Schedules {
		goal.Schedules = append(goal.Schedules, r.schedule(fmt.Sprintf("scaling.schedules[%d].", i), schedule))
	}
	if spec.Workload != nil {
		goal.Workload = r.workload(spec.Workload.WorkloadFigures)
		goal.Declared = choose(&r, "workload.source", spec.Workload.Source, sources)
	}
	return goal, r.err
}

func poolOf(stated v1alpha1.Pool) predictor.Pool {
	pool := predictor.Pool{Name: stated.Name, Speed: number(stated.Speed), Cost: number(stated.Cost), Min: int(stated.MinReplicas)}
	if stated.MaxReplicas != nil {
		pool.Max = new(int(*stated.MaxReplicas))
	}
	return pool
}

// cores takes a limit for a request that is left out, as Kubernetes does.
func cores(stated *corev1.ResourceRequirements, unset float64) float64 {
	if stated == nil {
		return unset
	}
	if request, ok := stated.Requests[corev1.ResourceCPU]; ok {
		return number(&request)
	}
	return number(stated.Limits.Cpu())
}

func podCores(pod corev1.PodSpec) (total float64) {
	for _, container := range pod.Containers {
		total += cores(&container.Resources, 0)
	}
	return cmp.Or(cores(pod.Resources, 0), total)
}

// number is 0 for a quantity that was left out.
func number(quantity *resource.Quantity) float64 {
	if quantity == nil {
		return 0
	}
	return quantity.AsApproximateFloat64()
}

var (
	sources     = map[v1alpha1.WorkloadSource]bool{v1alpha1.SourceMeasured: false, v1alpha1.SourceDeclared: true}
	placements  = map[v1alpha1.Placement]bool{v1alpha1.PlacementDedicated: false, v1alpha1.PlacementSidecar: true}
	disciplines = map[v1alpha1.Discipline]predictor.Discipline{v1alpha1.DisciplinePS: predictor.PS, v1alpha1.DisciplineFCFS: predictor.FCFS}
)

// reader gathers every fault of a spec, so that one run reports them all.
type reader struct{ err error }

func (r *reader) fail(field string, err error) {
	r.err = errors.Join(r.err, fmt.Errorf("spec.%s: %w", field, err))
}

func (r *reader) duration(field string, text v1alpha1.Duration, unset time.Duration) time.Duration {
	if text == "" {
		return unset
	}
	value, err := time.ParseDuration(string(text))
	if err != nil || value <= 0 {
		r.fail(field, fmt.Errorf("%q is not a time above zero with a unit: write one such as 200ms or 1.5s", text))
	}
	return value
}

func (r *reader) target(target v1alpha1.Target) predictor.Target {
	return predictor.Target{
		ResponseTime: r.duration("target.responseTime", target.ResponseTime, 0),
		Statistic:    cmp.Or(predictor.Statistic(strings.ToLower(target.Statistic)), predictor.P95),
	}
}

func (r *reader) workload(declared v1alpha1.WorkloadFigures) predictor.Workload {
	workload := predictor.Workload{
		Rate:        number(declared.RequestsPerSecond),
		ServiceTime: r.duration("workload.serviceTime", declared.ServiceTime, 0),
		WaitTime:    r.duration("workload.waitTime", declared.WaitTime, 0),
		Parallelism: int(declared.Parallelism),
		Discipline:  choose(r, "workload.discipline", declared.Discipline, disciplines),
	}
	if declared.Variability != nil {
		var err error
		if workload.Sizes, err = size.ForSCV(declared.Variability.AsApproximateFloat64()); err != nil {
			r.fail("workload.variability", err)
		}
	}
	return workload
}
