package objects

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	policyv1 "k8s.io/api/policy/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
)

// Neighbours are the objects of a namespace that pick pods by their labels, and that no farm made.
type Neighbours struct {
	Services []corev1.Service
	Budgets  []policyv1.PodDisruptionBudget
	Policies []networkingv1.NetworkPolicy
}

// unsharedLabels of a template never go to our own pods. A mesh's proxy in a dispatcher would undo its routing.
var unsharedLabels = append([]string{"sidecar.istio.io/inject", "istio.io/rev"}, revisionLabels...)

// sharedLabels are the template's labels that a pod of ours may carry beside its own. Rules that
// require a team's label then admit it, yet nothing that is meant for the app's pods takes it for one.
func (b Builder) sharedLabels(own labels.Set) labels.Set {
	shared := labels.Set(maps.Clone(b.Farm.Spec.Template.Labels))
	maps.DeleteFunc(shared, func(key, _ string) bool {
		return strings.HasPrefix(key, labelPrefix) || slices.Contains(unsharedLabels, key)
	})
	if len(shared) == 0 {
		return nil
	}
	for key := range shared {
		shared[key] = cmp.Or(b.KeptLabels[key], shared[key])
	}
	selectors := b.appSelectors()
	// Each round judges every selector by the same labels, so that their order doesn't matter.
	for before := -1; before != len(shared); {
		before = len(shared)
		all := labels.Merge(shared, own)
		for _, selector := range selectors {
			if selector.Matches(all) && !selector.Matches(own) {
				requirements, _ := selector.Requirements()
				for _, requirement := range requirements {
					delete(shared, requirement.Key())
				}
			}
		}
	}
	return shared
}

func (b Builder) appSelectors() (selectors []labels.Selector) {
	for i := range b.Neighbours.Services {
		selectors = append(selectors, labels.SelectorFromSet(b.Neighbours.Services[i].Spec.Selector))
	}
	for i := range b.Neighbours.Budgets {
		selectors = append(selectors, selectorOf(b.Neighbours.Budgets[i].Spec.Selector))
	}
	for i := range b.Neighbours.Policies {
		selectors = append(selectors, selectorOf(&b.Neighbours.Policies[i].Spec.PodSelector))
	}
	if b.TargetSelector != nil {
		selectors = append(selectors, b.TargetSelector)
	}
	pod := &b.Farm.Spec.Template.Spec
	for _, term := range affinityTerms(pod.Affinity) {
		selectors = append(selectors, selectorOf(term.LabelSelector))
	}
	for _, spread := range pod.TopologySpreadConstraints {
		selectors = append(selectors, selectorOf(spread.LabelSelector))
	}
	return selectors
}

// selectorOf takes an invalid selector to match nothing, as Kubernetes' controllers do.
func selectorOf(stated *metav1.LabelSelector) labels.Selector {
	selector, err := metav1.LabelSelectorAsSelector(stated)
	if err != nil {
		return labels.Nothing()
	}
	return selector
}

func affinityTerms(affinity *corev1.Affinity) (terms []*corev1.PodAffinityTerm) {
	add := func(required []corev1.PodAffinityTerm, preferred []corev1.WeightedPodAffinityTerm) {
		for i := range required {
			terms = append(terms, &required[i])
		}
		for i := range preferred {
			terms = append(terms, &preferred[i].PodAffinityTerm)
		}
	}
	if affinity != nil && affinity.PodAffinity != nil {
		add(affinity.PodAffinity.RequiredDuringSchedulingIgnoredDuringExecution, affinity.PodAffinity.PreferredDuringSchedulingIgnoredDuringExecution)
	}
	if affinity != nil && affinity.PodAntiAffinity != nil {
		add(affinity.PodAntiAffinity.RequiredDuringSchedulingIgnoredDuringExecution, affinity.PodAntiAffinity.PreferredDuringSchedulingIgnoredDuringExecution)
	}
	return terms
}
