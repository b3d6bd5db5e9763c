package convert

import (
	"fmt"
	"math"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/internal/figure"
)

// Describe writes a decision over the one in a status, but for the counts of pods and the conditions.
// [Memory] reads back what the next scaler needs.
func Describe(status *v1alpha1.ServerFarmStatus, goal autoscale.Goal, decision autoscale.Decision, now time.Time) {
	routing, stages := RoutingStatus(decision.Routing), stagesOf(decision.Record)
	change := status.Autoscaler.LastChange
	if summary := changeOf(*status, decision.Servers, routing); summary != "" {
		change = &v1alpha1.Change{Time: metav1.NewTime(now).Rfc3339Copy(), Summary: summary, Stages: stages}
	}
	status.Routing, status.Workload, status.Plan = routing, workloadStatus(goal, decision), planStatus(goal, decision)
	status.Autoscaler = v1alpha1.AutoscalerStatus{
		Stages: stages, LastChange: change, StartupTime: Seconds(decision.Startup.Seconds()), CorrectionTakenBack: decision.Failure.Futile,
	}
	if failure := decision.Failure; failure.RatePerServer > 0 {
		status.Autoscaler.MaxRequestsPerServer, status.Autoscaler.CorrectionBeganAt = significant(failure.RatePerServer), Seconds(failure.BeganAt)
	}
	if decision.Swing > 0 {
		status.Autoscaler.SwingPercent = figure.Decimal(100 * decision.Swing)
	}
	if bursts := decision.Bursts; bursts.Rate > 0 {
		status.Autoscaler.BurstRequestsPerSecond, status.Autoscaler.BurstMemory = significant(bursts.Rate), bursts.Memory.Round(time.Second).String()
	}
	if decision.Service.SizeBuckets != nil {
		status.Autoscaler.RequestSizes = writeSizes(decision.Service.Sizes)
	}
	if limit := decision.GrowthLimit; limit.UsualCost > 0 {
		status.Autoscaler.GrowthLimit = &v1alpha1.GrowthLimit{
			UsualCost: Seconds(limit.UsualCost), UsualServers: int32(limit.UsualServers), UsualRequestsPerSecond: significant(limit.UsualRate),
			InForce: limit.On, Steps: int32(limit.Steps), Stopped: limit.Futile,
		}
	}

	status.ResponseTime = v1alpha1.ResponseTimes{Observed: Seconds(decision.Observed)}
	if plan := decision.Plan; plan != nil {
		status.ResponseTime.Predicted = Seconds(plan.Predicted)
		status.ResponseTime.PredictedWithOneFewer, status.ResponseTime.PredictedWithOneMore = Seconds(plan.WithOneFewer), Seconds(plan.WithOneMore)
	}
	if verdict := decision.Validation.Verdict; verdict != nil {
		status.ResponseTime.Simulated = Seconds(verdict.Simulated)
	}
	status.Pools = nil
	for i, speed := range decision.Speeds {
		pool := v1alpha1.PoolStatus{Name: goal.Pools[i].Name, Speed: figure.Decimal(speed.Value), SpeedSource: v1alpha1.SourceDeclared}
		if speed.Measured {
			pool.SpeedSource = v1alpha1.SourceMeasured
		}
		status.Pools = append(status.Pools, pool)
	}
}

func stagesOf(record autoscale.Record) (stages []v1alpha1.Stage) {
	for i, step := range record {
		stages = append(stages, v1alpha1.Stage{Name: autoscale.Stages[i], Reason: string(step.Reason), Message: step.Message, Refused: step.Refused})
	}
	return stages
}

func changeOf(before v1alpha1.ServerFarmStatus, servers int, routing v1alpha1.RoutingStatus) string {
	switch policy := RunningPolicy(routing); {
	case int(before.Servers.Desired) != servers:
		return fmt.Sprintf("From %d to %d servers.", before.Servers.Desired, servers)
	case RunningPolicy(before.Routing) == policy:
		return ""
	case routing.JIQ != nil:
		return fmt.Sprintf("To %s, with the threshold %d and the fallback %s.", routing.Policy, policy.Threshold, routing.JIQ.Fallback)
	}
	return fmt.Sprintf("To %s.", routing.Policy)
}

func workloadStatus(goal autoscale.Goal, decision autoscale.Decision) v1alpha1.WorkloadEstimate {
	workload := decision.Workload
	status := v1alpha1.WorkloadEstimate{ConcurrencyLimit: int32(decision.Service.Limit)}
	if workload.Rate > 0 {
		status.RequestsPerSecond = figure.Decimal(workload.Rate)
	}
	if decision.Errors > 0 {
		status.ErrorPercent = figure.Decimal(100 * decision.Errors)
	}
	if workload.ServiceTime == 0 {
		return status
	}
	status.Source = v1alpha1.SourceDeclared
	if !goal.Declared && decision.Service.Revision != "" {
		status.Source, status.Revision = v1alpha1.SourceMeasured, decision.Service.Revision
	}
	status.ServiceTime = Seconds(workload.ServiceTime.Seconds())
	status.Parallelism = int32(workload.Parallelism)
	status.Discipline = spell(workload.Discipline, disciplines)
	status.Variability = figure.Decimal(workload.Sizes.SCV())
	status.Profile = ProfileOf(workload.Profile)
	return status
}

func planStatus(goal autoscale.Goal, decision autoscale.Decision) v1alpha1.PlanStatus {
	status := v1alpha1.PlanStatus{Reason: reason(goal, decision), RecommendedServers: int32(decision.Recommended)}
	if decision.Dispatchers > 0 {
		status.ServersPerDispatcher = figure.Decimal(float64(decision.Servers) / float64(decision.Dispatchers))
	}
	if plan := decision.Plan; plan != nil {
		status.Model = plan.Method
		if plan.OneFewer != nil {
			status.WithOneServerFewer = Seconds(math.Inf(1))
			if prediction := plan.OneFewer.Prediction; prediction != nil {
				status.WithOneServerFewer = Seconds(prediction.ResponseTime.Of(goal.Target.Statistic))
			}
		}
	}
	return status
}

// reason gives the stage that had the last word on the count.
func reason(goal autoscale.Goal, decision autoscale.Decision) string {
	if len(decision.Concerns) > 0 && goal.Replicas == nil {
		return decision.Concerns[0].Message
	}
	if step, found := decision.Record.Decisive(); found || decision.Plan == nil {
		return step.Message
	}
	if goal.Declared {
		return decision.Plan.Reason
	}
	return fmt.Sprintf("For %s requests a second, with headroom: %s", figure.Decimal(decision.Plan.Farm.Rate), decision.Plan.Reason)
}
