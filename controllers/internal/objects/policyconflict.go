package objects

import (
	"errors"
	"fmt"
	"slices"

	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	"k8s.io/apimachinery/pkg/api/equality"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// ReasonPolicyConflict is that of a farm which a NetworkPlan's Conflict has stalled.
const ReasonPolicyConflict = "PolicyConflict"

// conflict finds a policy that would allow the farm more than it allowed the app. No policy of ours can take that back.
func (t translation) conflict() error {
	for _, policy := range t.Policies {
		if MadeForAFarm(policy) {
			continue
		}
		for _, check := range []func(*networkingv1.NetworkPolicy) string{t.opensOurPorts, t.favoursServers, t.letsOutToOurPorts} {
			if problem := check(policy); problem != "" {
				return fmt.Errorf("NetworkPolicy %s/%s %s", policy.Namespace, policy.Name, problem)
			}
		}
	}
	if out := t.isolation(egress, t.app.isSubjectOf); t.FrontendsInServers && out.closed && !slices.ContainsFunc(out.rules, t.reachesAPIServer) {
		return errors.New("a sidecar that routes needs the API server, which the app's NetworkPolicies keep its pod from: " +
			"allow that egress, or set dispatchers.placement to Dedicated")
	}
	return nil
}

func (t translation) reachesAPIServer(r rule) bool {
	return slices.ContainsFunc(t.APIServer.Ports, func(port int32) bool { return r.covers(numbered(port)) }) &&
		(len(r.peers) == 0 || inBlocks(r.peers, t.APIServer.Addresses) ||
			len(t.APIServer.Addresses) == 0 && slices.ContainsFunc(r.peers, func(peer networkingv1.NetworkPolicyPeer) bool { return peer.IPBlock != nil }))
}

// groups are the farm's pods, and the app, since what is said of that is copied to the servers.
func (t translation) groups() []podGroup { return []podGroup{t.dispatchers, t.servers, t.app} }

// opensOurPorts finds a rule that admits to a dispatcher or a sidecar somebody whom the app's port is closed to.
func (t translation) opensOurPorts(policy *networkingv1.NetworkPolicy) string {
	rules, _ := rulesOf(policy, ingress)
	for _, group := range t.groups() {
		if !group.isSubjectOf(policy) || group.isMeantBy(&policy.Spec.PodSelector) || !t.isolation(ingress, t.isAboutApp).closed {
			continue
		}
		for _, r := range rules {
			if r.happensToOpenOurPorts() && !t.areClients(r.peers) {
				return fmt.Sprintf("would admit to the farm's port %d pods that may not reach the app's port %d: "+
					"keep ports %[1]d to %[3]d out of its rules", contract.TrafficPort, t.Farm.Spec.Port, lastReservedPort)
			}
		}
	}
	return ""
}

// areClients says that each of the peers is the farm's own, or is admitted to the app's port in the same words.
func (t translation) areClients(peers []networkingv1.NetworkPolicyPeer) bool {
	clients := t.clients(t.dispatchers)
	if slices.ContainsFunc(clients, func(admitted []networkingv1.NetworkPolicyPeer) bool { return len(admitted) == 0 }) {
		return true
	}
	admitted := slices.Concat(clients...)
	return len(peers) > 0 && !slices.ContainsFunc(peers, func(peer networkingv1.NetworkPolicyPeer) bool {
		return !t.dispatchers.isMeantBy(peer.PodSelector) &&
			!slices.ContainsFunc(admitted, func(client networkingv1.NetworkPolicyPeer) bool { return equality.Semantic.DeepEqual(client, peer) })
	})
}

// favoursServers finds a rule that leaves the app out by a label which the servers lack.
func (t translation) favoursServers(policy *networkingv1.NetworkPolicy) string {
	const problem = "leaves out the app by a label that the farm's servers lack, so they would be allowed what it isn't: " +
		"leave out the label " + FarmLabel + " there too, or use scaleTargetRef, which keeps the labels"
	caught := t.servers.isSubjectOf(policy) && !t.app.isSubjectOf(policy) && !t.servers.isMeantBy(&policy.Spec.PodSelector)
	for _, direction := range directions {
		rules, _ := rulesOf(policy, direction)
		for _, r := range rules {
			if caught {
				if app := t.isolation(direction, t.app.isSubjectOf); app.closed && !slices.ContainsFunc(app.rules, r.equals) {
					return problem
				}
			}
			if !t.app.isAmong(policy.Namespace, r.peers) && t.catches(policy.Namespace, r, t.servers) {
				return problem
			}
		}
	}
	return ""
}

// catches says that a rule's peers take in a group of the farm's pods without meaning to.
func (t translation) catches(namespace string, r rule, group podGroup) bool {
	return len(r.peers) == 0 || slices.ContainsFunc(r.peers, func(peer networkingv1.NetworkPolicyPeer) bool {
		return group.isPeer(namespace, peer) && !group.isMeantBy(peer.PodSelector)
	})
}

// letsOutToOurPorts finds a rule by which pods that may not connect to the app's port could connect to a dispatcher.
func (t translation) letsOutToOurPorts(policy *networkingv1.NetworkPolicy) string {
	rules, _ := rulesOf(policy, egress)
	if !slices.ContainsFunc(rules, func(r rule) bool {
		return r.happensToOpenOurPorts() && slices.ContainsFunc(t.groups(), func(group podGroup) bool { return t.catches(policy.Namespace, r, group) })
	}) || t.dispatchers.isMeantBy(&policy.Spec.PodSelector) || !t.mayAdmitFrom(policy.Namespace) {
		return ""
	}
	for _, other := range t.Policies {
		samePods := other.Namespace == policy.Namespace &&
			(selectorOf(&other.Spec.PodSelector).Empty() || equality.Semantic.DeepEqual(other.Spec.PodSelector, policy.Spec.PodSelector))
		if rules, _ := rulesOf(other, egress); samePods && slices.ContainsFunc(rules, func(r rule) bool { return t.reaches(other.Namespace, r, t.app, t.appPort) }) {
			return ""
		}
	}
	return fmt.Sprintf("keeps its pods from the app's port %d, but would let them reach the farm's port %d: "+
		"keep ports %[2]d to %d out of its rules, or name the farm's clients in spec.networkPolicy.clients", t.Farm.Spec.Port, contract.TrafficPort, lastReservedPort)
}

// mayAdmitFrom is false if the farm is surely closed to all the pods of a namespace.
func (t translation) mayAdmitFrom(namespace string) bool {
	return slices.ContainsFunc(t.clients(t.dispatchers), func(peers []networkingv1.NetworkPolicyPeer) bool {
		return len(peers) == 0 || slices.ContainsFunc(peers, func(peer networkingv1.NetworkPolicyPeer) bool {
			if peer.NamespaceSelector == nil {
				return peer.IPBlock != nil || namespace == t.Farm.Namespace
			}
			// Of another namespace's labels, only its name is known.
			name, named := peer.NamespaceSelector.MatchLabels[corev1.LabelMetadataName]
			return !named || name == namespace
		})
	})
}
