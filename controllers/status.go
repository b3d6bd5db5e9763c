package controllers

import (
	"fmt"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
)

// statusOf describes an outcome. Without a decision, the figures of the last status stand.
func statusOf(farm *v1alpha1.ServerFarm, result outcome, now time.Time) v1alpha1.ServerFarmStatus {
	status := *farm.Status.DeepCopy()
	status.ObservedGeneration = farm.Generation
	status.Target = fmt.Sprintf("%s %s", farm.Spec.Target.Statistic, farm.Spec.Target.ResponseTime)
	status.Replicas = int32(result.servers.existing)
	status.Selector = labels.Set(objects.Builder{Farm: farm}.ServerSelector()).String()
	// A gate takes the generation of a workloadRef to mean that the servers have been given its template.
	if result.source != nil && (result.err == nil || farm.Spec.WorkloadRef == nil) || workloadName(farm) == "" {
		status.Source = result.source
	}

	servers, dispatchers := result.servers.desired, result.dispatchers.desired
	stalled := stalledCondition(result)
	conditions := []metav1.Condition{
		readyCondition(result), stalled, reconcilingCondition(status.Conditions, result, stalled, farm.Spec.ScaleTargetRef != nil),
		podsCondition(farm, result), reachableCondition(result),
	}
	if decision := result.decision; decision != nil {
		servers, dispatchers = decision.Servers, decision.Dispatchers
		conditions = append(conditions, targetCondition(result), result.validated, measuringCondition(result), modelCondition(result))
		convert.Describe(&status, result.goal, *decision, now)
		status.Recommendation = result.advice.status()
		for i := range status.Pools {
			status.Pools[i].PodCount = podCount(decision.Pools[i], result.pools[i].ready)
		}
	}
	status.Servers = podCount(servers, result.servers.ready)
	status.Dispatchers = podCount(dispatchers, result.dispatchers.ready)
	if condition, asked := encryptedCondition(farm, result.reported.Encryption, now); asked {
		conditions = append(conditions, condition)
	} else {
		meta.RemoveStatusCondition(&status.Conditions, v1alpha1.ConditionEncrypted)
	}
	for _, condition := range conditions {
		condition.ObservedGeneration, condition.LastTransitionTime = farm.Generation, metav1.NewTime(now).Rfc3339Copy()
		meta.SetStatusCondition(&status.Conditions, condition)
	}
	return status
}

func podCount(desired, ready int) v1alpha1.PodCount {
	return v1alpha1.PodCount{Desired: int32(desired), Ready: int32(ready), Summary: fmt.Sprintf("%d/%d", ready, desired)}
}
