package controllers

import (
	"context"
	"fmt"
	"strings"

	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

// decide gives the scaler the spec, the pods and the new measurements.
func (r *farmReconciler) decide(ctx context.Context, build objects.Builder, seen snapshot, remembered *memory) outcome {
	result := outcome{snapshot: seen}
	rounds, unread := remembered.collector.Exchange(seen.dispatcherPods)
	result.unread, result.reported = unread, remembered.collector.State()
	if len(rounds) > 0 && rounds[len(rounds)-1].Complete {
		remembered.measuredAt = r.clock.Now()
	}
	if result.err = r.takeSource(ctx, build, &result, remembered); result.err != nil {
		return result
	}
	var err error
	if result.goal, err = goalOf(build, result); err != nil {
		result.err = stalledError{reasonInvalidSpec, err}
		return result
	}
	r.ensureScaler(build.Farm, seen, remembered)
	result.goal.Origin = remembered.since
	var pods []autoscale.Pods
	for i, pool := range build.Pools() {
		pods = append(pods, count(seen.serverPods[pool.Name], result.reported.Servers))
		pods[i].Outdated = seen.pools[i].outdated
	}
	remembered.scaler.See(pods...)
	if remembered.rung.Swap(false) {
		remembered.scaler.Wake()
	}

	now := r.clock.Since(remembered.since)
	decision, err := remembered.scaler.Decide(now, result.goal, rounds)
	if err == nil && r.findVerdict(ctx, build, decision.Validation.Trial, remembered) {
		// At once, or a restarted operator would shrink a corrected farm for a moment.
		decision, err = remembered.scaler.Decide(now, result.goal, nil)
	}
	if err != nil {
		result.err = stalledError{reasonInvalidSpec, err}
		return result
	}
	if result.handsOff {
		decision.Record[len(decision.Record)-1].Message = fmt.Sprintf("The workload has %d, and the farm writes no count.", decision.Servers)
	}
	result.decision = &decision
	if decision.Wakefulness == autoscale.Asleep {
		remembered.alarm.Listen(seen.dispatcherPods)
	} else {
		remembered.alarm.Listen(nil)
	}
	remembered.logged.follow(ctx, decision)
	result.targetMet = remembered.targetWatch.judge(r.clock.Now(), r.options.Period, decision.Observed, result.goal.Target.ResponseTime.Seconds())
	result.advice = r.advise(build.Farm, result, remembered)
	return result
}

// takeSource notes what follows from the farm's source. It fails if no count can be decided.
func (r *farmReconciler) takeSource(ctx context.Context, build objects.Builder, result *outcome, remembered *memory) error {
	farm, source := build.Farm, remembered.source
	result.noTemplate, result.routes = source.err, build.Routes()
	if source.err == nil && farm.Spec.WorkloadRef != nil {
		result.noTemplate = checkNoBypass(build.Neighbours.Services, farm)
	}
	if result.noTemplate == nil && source.UID != "" {
		result.source = &source.SourceStatus
	}
	switch {
	case farm.Spec.ScaleTargetRef == nil:
	case source.scale == nil:
		return source.err
	case source.err == nil && source.template == nil:
		// Nothing is known of its ports, either.
		result.routes.Nowhere = ""
	}
	result.handsOff, result.restrained = r.restraint(ctx, farm, *result, remembered)
	return nil
}

func (r *farmReconciler) advise(farm *v1alpha1.ServerFarm, result outcome, remembered *memory) advice {
	if farm.Spec.Scaling.Mode != v1alpha1.ModeRecommend {
		remembered.adviser = nil
		return advice{}
	}
	if remembered.adviser == nil {
		remembered.adviser = newAdviser(farm.Status.Recommendation)
	}
	remembered.adviser.follow(r.clock.Now(), result.goal, *result.decision, result.targetMet)
	return remembered.adviser.advice
}

// loggedDecision is the part of a decision whose change is worth a log line.
type loggedDecision struct {
	setup   autoscale.Setup
	refusal autoscale.Reason
}

// follow logs each change of the counts or the policy, and each new refusal to change, stage by stage.
func (l *loggedDecision) follow(ctx context.Context, decision autoscale.Decision) {
	before := *l
	*l = loggedDecision{decision.Setup, decision.Record.Refusal()}
	event := "Changed the farm"
	if l.setup == before.setup {
		if event = "Refused a change"; l.refusal == before.refusal || l.refusal == "" {
			return
		}
	}
	logger := log.FromContext(ctx).WithValues("servers", decision.Servers, "dispatchers", decision.Dispatchers, "policy", decision.Routing.Name)
	for i, step := range decision.Record {
		logger = logger.WithValues(strings.ToLower(autoscale.Stages[i]), string(step.Reason)+": "+step.Message)
	}
	logger.Info(event)
}

func goalOf(build objects.Builder, result outcome) (autoscale.Goal, error) {
	spec := build.Farm.Spec
	if result.handsOff {
		spec.Replicas = new(int32(result.pools[0].desired))
	}
	goal, err := convert.Goal(spec)
	if err == nil {
		goal.Sleep, err = convert.Sleep(spec, goal)
	}
	goal.Cores.Sidecar = build.SidecarCores()
	if spec.ScaleTargetRef != nil {
		goal.Revision = result.revision
		return goal, err
	}
	var revisions []string
	for i, pool := range build.Pools() {
		if live := result.pools[i].deployment; result.noTemplate != nil && live != nil {
			revisions = append(revisions, objects.RevisionOf(live))
		} else {
			revisions = append(revisions, build.Revision(pool))
		}
	}
	if len(goal.Pools) > 0 {
		goal.Revisions = revisions
	} else {
		goal.Revision = revisions[0]
	}
	return goal, err
}
