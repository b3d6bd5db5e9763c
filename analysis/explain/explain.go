package explain

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/serverfarm-operator/serverfarm/analysis/placement"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/internal/figure"
)

// Explanation is a farm's status, read for a person. Times are seconds.
type Explanation struct {
	Name      string `json:"name"`
	Namespace string `json:"namespace"`
	Statistic string `json:"statistic"`
	Target    Time   `json:"target"`
	// Stale says that the operator has not yet seen the present spec.
	Stale        bool               `json:"stale"`
	Workload     Workload           `json:"workload"`
	Method       string             `json:"method,omitempty"`
	Policy       v1alpha1.Policy    `json:"policy,omitempty"`
	Servers      int32              `json:"servers"`
	ReadyServers int32              `json:"readyServers"`
	Recommended  int32              `json:"recommendedServers,omitempty"`
	Dispatchers  int32              `json:"dispatchers"`
	Reason       string             `json:"reason,omitempty"`
	ResponseTime ResponseTimes      `json:"responseTime"`
	Findings     []string           `json:"findings"`
	Conditions   []metav1.Condition `json:"conditions,omitempty"`
	// Recommendation is set for a farm that writes no count.
	Recommendation *v1alpha1.Recommendation `json:"recommendation,omitempty"`
	// Sidecar is set if that placement would cost less.
	Sidecar *placement.Saving `json:"sidecarPlacement,omitempty"`
	// Stages is the present decision, and LastChange the last that changed the count or the policy.
	Stages     []v1alpha1.Stage `json:"stages,omitempty"`
	LastChange *v1alpha1.Change `json:"lastChange,omitempty"`
}

// Workload is what the plan was made for.
type Workload struct {
	Source            v1alpha1.WorkloadSource `json:"source,omitempty"`
	RequestsPerSecond float64                 `json:"requestsPerSecond,omitempty"`
	ServiceTime       Time                    `json:"serviceTime,omitempty"`
	Parallelism       int32                   `json:"parallelism,omitempty"`
	Discipline        v1alpha1.Discipline     `json:"discipline,omitempty"`
	Variability       float64                 `json:"variability"`
	// Profile is given for servers that a service time and a parallelism don't describe.
	Profile          *v1alpha1.Profile `json:"profile,omitempty"`
	ConcurrencyLimit int32             `json:"concurrencyLimit,omitempty"`
	ErrorPercent     float64           `json:"errorPercent,omitempty"`
}

// Busy is the number of servers that the traffic would keep wholly busy.
func (w Workload) Busy() float64 {
	return w.RequestsPerSecond * float64(w.ServiceTime) / float64(max(w.Parallelism, 1))
}

// ResponseTimes are the target's statistic, by each way of knowing it.
type ResponseTimes struct {
	Predicted Time `json:"predicted,omitempty"`
	Simulated Time `json:"simulated,omitempty"`
	Observed  Time `json:"observed,omitempty"`
	OneFewer  Time `json:"withOneServerFewer,omitempty"`
}

// Time is in seconds. It is 0 if unknown, and infinite for a farm that can't keep up.
type Time float64

func timeOf(text string) Time {
	if text == figure.Unbounded {
		return Time(math.Inf(1))
	}
	d, _ := time.ParseDuration(text) // absent is 0
	return Time(d.Seconds())
}

// Finite reports whether the time is known and bounded.
func (t Time) Finite() bool { return t > 0 && !math.IsInf(float64(t), 1) }

func (t Time) String() string { return cmp.Or(convert.Seconds(float64(t)), "unknown") }

// MarshalJSON writes "unbounded" as the status does, since JSON has no infinity.
func (t Time) MarshalJSON() ([]byte, error) {
	if t > 0 && !t.Finite() {
		return strconv.AppendQuote(nil, figure.Unbounded), nil
	}
	return strconv.AppendFloat(nil, float64(t), 'g', -1, 64), nil
}

// Of explains a farm from its status alone.
func Of(farm v1alpha1.ServerFarm) Explanation {
	status := farm.Status
	number := func(text string) float64 {
		x, _ := strconv.ParseFloat(text, 64) // absent is 0
		return x
	}
	e := Explanation{
		Name: farm.Name, Namespace: farm.Namespace, Stale: status.ObservedGeneration != farm.Generation,
		Statistic: cmp.Or(farm.Spec.Target.Statistic, "p95"), Target: timeOf(string(farm.Spec.Target.ResponseTime)),
		Workload: Workload{
			Source: status.Workload.Source, RequestsPerSecond: number(status.Workload.RequestsPerSecond), ServiceTime: timeOf(status.Workload.ServiceTime),
			Parallelism: status.Workload.Parallelism, Discipline: status.Workload.Discipline, Variability: number(status.Workload.Variability),
			Profile: status.Workload.Profile, ConcurrencyLimit: status.Workload.ConcurrencyLimit, ErrorPercent: number(status.Workload.ErrorPercent),
		},
		Method: status.Plan.Model, Policy: status.Routing.Policy, Reason: status.Plan.Reason, Conditions: status.Conditions,
		Servers: status.Servers.Desired, ReadyServers: status.Servers.Ready, Recommended: status.Plan.RecommendedServers,
		Recommendation: status.Recommendation,
		Dispatchers:    status.Dispatchers.Desired, Stages: status.Autoscaler.Stages, LastChange: status.Autoscaler.LastChange,
		ResponseTime: ResponseTimes{
			Predicted: timeOf(status.ResponseTime.Predicted), Simulated: timeOf(status.ResponseTime.Simulated),
			Observed: timeOf(status.ResponseTime.Observed), OneFewer: timeOf(status.Plan.WithOneServerFewer),
		},
	}
	switch {
	case status.ObservedGeneration < 1:
		e.Findings = []string{"The operator has not seen this farm yet. If that lasts, check that it is running."}
	case e.Stale:
		e.Findings = []string{"The spec has changed since the operator last looked, so these figures are for the one before."}
	default:
		e.Findings = e.findings()
		if e.Sidecar = sidecarSaving(farm); e.Sidecar != nil {
			e.Findings = append(e.Findings, e.Sidecar.String())
		}
	}
	return e
}

// sidecarSaving is nil for a farm that needs its dispatchers in order to sleep or for a scaleTargetRef, or whose count is pinned.
func sidecarSaving(farm v1alpha1.ServerFarm) *placement.Saving {
	goal, err := convert.Goal(farm.Spec)
	if err != nil || farm.Spec.MinReplicas == 0 || goal.Replicas != nil || farm.Spec.ScaleTargetRef != nil {
		return nil
	}
	if !goal.Declared {
		goal.Workload = convert.MeasuredOr(farm.Status, goal.Workload)
		goal.Workload.Rate *= 1 + goal.Headroom
	}
	return placement.Sidecar(goal)
}

// agreement is how far apart two figures may be from noise and rounding alone: the status may lag by 15%.
const agreement = 0.2

func (e Explanation) findings() (findings []string) {
	if stalled := meta.FindStatusCondition(e.Conditions, v1alpha1.ConditionStalled); stalled != nil && stalled.Status == metav1.ConditionTrue {
		findings = append(findings, "The operator is stalled: "+stalled.Message)
	}
	for _, kind := range []string{v1alpha1.ConditionReachable, v1alpha1.ConditionPodsHealthy} {
		if meta.IsStatusConditionFalse(e.Conditions, kind) {
			findings = append(findings, meta.FindStatusCondition(e.Conditions, kind).Message)
		}
	}
	findings = append(findings, e.observation())
	if e.Recommendation != nil {
		findings = append(findings, e.advice())
	}
	t := e.ResponseTime
	if t.Simulated > e.Target {
		findings = append(findings, "A simulation of the model's own plan missed the target, so the model is too hopeful for this workload.")
	}
	if e.Workload.Source == v1alpha1.SourceDeclared {
		findings = append(findings, "The plan rests on the declared workload, and is only as good as those figures.")
	}
	return findings
}

func (e Explanation) advice() string {
	r := e.Recommendation
	text := fmt.Sprintf("The farm writes no count. It would run %d servers, where the workload has %d.", r.Servers, e.Servers)
	if extra, costsMore := strings.CutPrefix(r.SavedCores, "-"); costsMore {
		text += fmt.Sprintf(" Over %s minutes it would have requested %s cores more on average, its own included.", r.Minutes, extra)
	} else if r.SavedCores != "" {
		text += fmt.Sprintf(" Over %s minutes it would have saved %s cores on average, after paying for its own.", r.Minutes, r.SavedCores)
	}
	return text + fmt.Sprintf(" For %s minutes the target was missed while it would have run more.", cmp.Or(r.LostMinutes, "0"))
}

func (e Explanation) observation() string {
	t := e.ResponseTime
	kept := "The target is kept"
	if t.Observed > e.Target {
		kept = "The target is missed"
	}
	switch gap := float64(t.Observed/t.Predicted) - 1; {
	case t.Observed == 0:
		return "Too few requests were seen lately to check the prediction."
	case !t.Observed.Finite():
		return kept + ": too many requests fail, are refused or time out."
	case !t.Predicted.Finite():
		return kept + ", and there is no finite prediction to compare with."
	case math.Abs(gap) <= agreement:
		return fmt.Sprintf("%s, and observation is within %.0f%% of the prediction.", kept, max(math.Ceil(100*math.Abs(gap)), 1))
	case gap < 0:
		return fmt.Sprintf("%s, and requests are %.0f%% faster than predicted. The servers may run more at once than has been seen so far.", kept, -100*gap)
	case e.ReadyServers < e.Servers:
		return fmt.Sprintf("%s, and requests are %.0f%% slower than predicted, as only %d of the %d servers are ready.", kept, 100*gap, e.ReadyServers, e.Servers)
	default:
		return fmt.Sprintf("%s, and requests are %.0f%% slower than predicted. Look for bursts, a slow dependency or a slow node, which the model leaves out.",
			kept, 100*gap)
	}
}

// MethodMeaning says what a model's name stands for, if it is known.
func (e Explanation) MethodMeaning() string {
	return map[string]string{
		"reduced-chain":            "a Markov chain on the farm's free slots and waiting requests",
		"central-queue":            "dispatchers hold requests until a server has room, which makes nearly one queue",
		"seeded-conditional-rates": "one server's queue, fed at the rates from a short seeded run of the farm",
		"independent-queues":       "each server is a queue of its own",
		"size-intervals":           "each server is a queue of its own, for one range of sizes",
		"server-profile":           "the farm's requests in flight, from what a server was measured to finish at each number",
		"simulation":               "the policy has no model, so runs of its real code stand in",
	}[e.Method]
}
