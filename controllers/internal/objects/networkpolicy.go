package objects

import (
	"slices"

	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/intstr"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// NetworkPolicy admits clients to a role's frontend, the operator and monitors to its admin port, and
// the farm's own pods to a sidecar. It has no rules unless the spec asks for them.
func (b Builder) NetworkPolicy(role Role) *networkingv1.NetworkPolicy {
	policy := &networkingv1.NetworkPolicy{ObjectMeta: b.meta(b.Name(role), role)}
	spec := b.Farm.Spec.NetworkPolicy
	if spec == nil {
		return policy
	}
	operator := networkingv1.NetworkPolicyPeer{
		NamespaceSelector: &metav1.LabelSelector{MatchLabels: map[string]string{corev1.LabelMetadataName: b.OperatorNamespace}},
		PodSelector:       &metav1.LabelSelector{MatchLabels: map[string]string{"app.kubernetes.io/name": "serverfarm-operator"}},
	}
	rules := []networkingv1.NetworkPolicyIngressRule{admit(append(slices.Clone(spec.Monitors), operator), contract.AdminPort)}
	if role == Dispatcher {
		rules = append(rules, admit(spec.Clients, contract.TrafficPort))
	} else {
		farm := []networkingv1.NetworkPolicyPeer{{PodSelector: &metav1.LabelSelector{MatchLabels: map[string]string{FarmLabel: b.Farm.Name}}}}
		rules = append(rules, admit(spec.Clients, contract.FrontendPort), admit(farm, contract.TrafficPort, contract.ControlPort))
	}
	policy.Spec = networkingv1.NetworkPolicySpec{
		PodSelector: metav1.LabelSelector{MatchLabels: b.Selector(role)},
		PolicyTypes: []networkingv1.PolicyType{networkingv1.PolicyTypeIngress}, Ingress: rules,
	}
	return policy
}

// admit gives ports by number, since not every network plug-in finds the names of a native sidecar's.
func admit(peers []networkingv1.NetworkPolicyPeer, ports ...int32) networkingv1.NetworkPolicyIngressRule {
	rule := networkingv1.NetworkPolicyIngressRule{From: peers}
	for _, port := range ports {
		rule.Ports = append(rule.Ports, networkingv1.NetworkPolicyPort{Port: new(intstr.FromInt32(port))})
	}
	return rule
}
