package objects

import (
	"slices"

	policyv1 "k8s.io/api/policy/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/intstr"
	"k8s.io/apimachinery/pkg/util/sets"
)

// Budget lets evictions take a tenth of a role's pods at a time. That rounds up, so that even a
// farm of one pod never blocks a node's drain.
//
// A pod with two budgets can't be evicted at all, so ours leaves out each pool of which another
// selects a running or a future pod. It isn't needed if that leaves none, nor for a team's own workload.
func (b Builder) Budget(role Role, running []labels.Set) (budget *policyv1.PodDisruptionBudget, needed bool) {
	future := []labels.Set{b.dispatcherLabels()}
	if role == Server {
		future = nil
		for _, pool := range b.Pools() {
			future = append(future, labels.Merge(b.Farm.Spec.Template.Labels, b.poolSelector(pool)))
		}
	}
	covered := sets.New[string]()
	for i := range b.Neighbours.Budgets {
		theirs := selectorOf(b.Neighbours.Budgets[i].Spec.Selector)
		for _, pod := range slices.Concat(running, future) {
			if theirs.Matches(pod) {
				covered.Insert(pod[PoolLabel])
			}
		}
	}
	selector := &metav1.LabelSelector{MatchLabels: b.Selector(role)}
	if covered.Len() > 0 {
		selector.MatchExpressions = []metav1.LabelSelectorRequirement{{Key: PoolLabel, Operator: metav1.LabelSelectorOpNotIn, Values: sets.List(covered)}}
	}
	return &policyv1.PodDisruptionBudget{
		ObjectMeta: b.meta(b.Name(role), role),
		Spec: policyv1.PodDisruptionBudgetSpec{
			Selector:                   selector,
			MaxUnavailable:             new(intstr.FromString("10%")),
			UnhealthyPodEvictionPolicy: new(policyv1.AlwaysAllow),
		},
	}, (role != Server || b.Farm.Spec.ScaleTargetRef == nil) && slices.ContainsFunc(future, func(pod labels.Set) bool { return !covered.Has(pod[PoolLabel]) })
}
