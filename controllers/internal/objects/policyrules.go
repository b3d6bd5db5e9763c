package objects

import (
	"net/netip"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/intstr"
	"k8s.io/utils/ptr"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// This file reads NetworkPolicies as Kubernetes defines them.

const (
	ingress = networkingv1.PolicyTypeIngress
	egress  = networkingv1.PolicyTypeEgress
)

var directions = []networkingv1.PolicyType{ingress, egress}

// rule is a rule of either direction. With no peers it is for everybody, and with no ports for all of them.
type rule struct {
	peers []networkingv1.NetworkPolicyPeer
	ports []networkingv1.NetworkPolicyPort
}

// rulesOf says whether a policy isolates its pods in a direction, and what it then allows.
func rulesOf(policy *networkingv1.NetworkPolicy, direction networkingv1.PolicyType) (rules []rule, isolates bool) {
	switch {
	case !slices.Contains(policy.Spec.PolicyTypes, direction):
		return nil, false
	case direction == ingress:
		for _, stated := range policy.Spec.Ingress {
			rules = append(rules, rule{stated.From, stated.Ports})
		}
	default:
		for _, stated := range policy.Spec.Egress {
			rules = append(rules, rule{stated.To, stated.Ports})
		}
	}
	return rules, true
}

// isolate closes a policy's pods in a direction to all but the rules.
func isolate(spec *networkingv1.NetworkPolicySpec, direction networkingv1.PolicyType, rules []rule) {
	spec.PolicyTypes = append(spec.PolicyTypes, direction)
	for i, r := range rules {
		switch {
		case slices.ContainsFunc(rules[:i], r.equals):
		case direction == ingress:
			spec.Ingress = append(spec.Ingress, networkingv1.NetworkPolicyIngressRule{From: r.peers, Ports: r.ports})
		default:
			spec.Egress = append(spec.Egress, networkingv1.NetworkPolicyEgressRule{To: r.peers, Ports: r.ports})
		}
	}
}

// allow gives ports by number, since not every network plug-in finds the names of a native sidecar's.
func allow(peers []networkingv1.NetworkPolicyPeer, ports ...int32) rule {
	allowed := rule{peers: peers}
	for _, number := range ports {
		allowed.ports = append(allowed.ports, networkingv1.NetworkPolicyPort{Protocol: new(corev1.ProtocolTCP), Port: new(intstr.FromInt32(number))})
	}
	return allowed
}

func (r rule) equals(other rule) bool {
	return equality.Semantic.DeepEqual(r.peers, other.peers) && equality.Semantic.DeepEqual(r.ports, other.ports)
}

// covers says that a rule is for a TCP port, which it may know by the name that the pod gives it.
func (r rule) covers(port corev1.ContainerPort) bool {
	return len(r.ports) == 0 || slices.ContainsFunc(r.ports, func(stated networkingv1.NetworkPolicyPort) bool {
		switch {
		case ptr.Deref(stated.Protocol, corev1.ProtocolTCP) != corev1.ProtocolTCP:
			return false
		case stated.Port == nil:
			return true
		case stated.Port.Type == intstr.String:
			return stated.Port.StrVal == port.Name
		}
		return stated.Port.IntVal <= port.ContainerPort && port.ContainerPort <= ptr.Deref(stated.EndPort, stated.Port.IntVal)
	})
}

// happensToOpenOurPorts leaves out a rule that names them, which was written for a farm.
func (r rule) happensToOpenOurPorts() bool {
	named := slices.ContainsFunc(r.ports, func(stated networkingv1.NetworkPolicyPort) bool {
		return stated.Port != nil && stated.Port.IntVal >= contract.TrafficPort && ptr.Deref(stated.EndPort, stated.Port.IntVal) <= lastReservedPort
	})
	return !named && (r.covers(numbered(contract.TrafficPort)) || r.covers(numbered(contract.FrontendPort)))
}

func numbered(port int32) corev1.ContainerPort { return corev1.ContainerPort{ContainerPort: port} }

// podGroup is some pods of one namespace, as a policy sees them.
type podGroup struct {
	namespace *metav1.ObjectMeta
	// labels has a set for each kind of pod in the group.
	labels []labels.Set
	// stated are the labels that the farm's spec gives them.
	stated labels.Set
}

func (g podGroup) matches(stated *metav1.LabelSelector) bool {
	selector := selectorOf(stated)
	return slices.ContainsFunc(g.labels, func(pod labels.Set) bool { return selector.Matches(pod) })
}

func (g podGroup) isSubjectOf(policy *networkingv1.NetworkPolicy) bool {
	return policy.Namespace == g.namespace.Name && g.matches(&policy.Spec.PodSelector)
}

// isPeer says that a peer in a policy of some namespace picks the pods by their labels.
func (g podGroup) isPeer(namespace string, peer networkingv1.NetworkPolicyPeer) bool {
	inNamespace := namespace == g.namespace.Name
	if peer.NamespaceSelector != nil {
		inNamespace = selectorOf(peer.NamespaceSelector).Matches(labels.Set(g.namespace.Labels))
	}
	return peer.IPBlock == nil && inNamespace && (peer.PodSelector == nil || g.matches(peer.PodSelector))
}

func (g podGroup) isAmong(namespace string, peers []networkingv1.NetworkPolicyPeer) bool {
	return len(peers) == 0 || slices.ContainsFunc(peers, func(peer networkingv1.NetworkPolicyPeer) bool { return g.isPeer(namespace, peer) })
}

// isMeantBy says that a selector names a label which only a farm gives, and so picks the pods on purpose.
func (g podGroup) isMeantBy(stated *metav1.LabelSelector) bool {
	return mentions(stated, func(key string) bool { return strings.HasPrefix(key, labelPrefix) || g.stated.Has(key) })
}

func mentions(stated *metav1.LabelSelector, isKey func(string) bool) bool {
	requirements, _ := selectorOf(stated).Requirements()
	return slices.ContainsFunc(requirements, func(r labels.Requirement) bool { return isKey(r.Key()) })
}

// inBlocks says that a peer's range of addresses holds one of these.
func inBlocks(peers []networkingv1.NetworkPolicyPeer, addresses []netip.Addr) bool {
	for _, address := range addresses {
		holds := func(cidr string) bool {
			block, err := netip.ParsePrefix(cidr)
			return err == nil && block.Contains(address)
		}
		for _, peer := range peers {
			if peer.IPBlock != nil && holds(peer.IPBlock.CIDR) && !slices.ContainsFunc(peer.IPBlock.Except, holds) {
				return true
			}
		}
	}
	return false
}

// peersIn picks pods of a namespace, from a policy of any.
func peersIn(namespace string, pods labels.Set) []networkingv1.NetworkPolicyPeer {
	return []networkingv1.NetworkPolicyPeer{{
		NamespaceSelector: &metav1.LabelSelector{MatchLabels: map[string]string{corev1.LabelMetadataName: namespace}},
		PodSelector:       &metav1.LabelSelector{MatchLabels: pods},
	}}
}
