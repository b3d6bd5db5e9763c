package objects

import (
	"net/netip"
	"slices"

	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/intstr"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
)

// A team's policies were written for the app's pods and the app's port. A farm puts dispatchers and
// other ports in the way, and under a workloadRef takes labels away. Policies only ever add to each
// other, so ours allow the farm's pods what the team's allowed the app, and the farm's own hops.

// MirrorAnnotation has the namespace and name of the farm for which a mirror was made.
const MirrorAnnotation = "serverfarm.io/mirror-for"

// meshPorts are where a mesh's traffic enters a pod, whatever port it is for: Istio's ambient mode, and Linkerd.
var meshPorts = []int32{15008, 4143}

// Network is what bears on a farm's traffic.
type Network struct {
	// Policies are those of every namespace, in a fixed order, but for this farm's own and all mirrors.
	Policies []*networkingv1.NetworkPolicy
	// Namespace is the farm's.
	Namespace metav1.ObjectMeta
	// PodAddresses are those of the farm's pods.
	PodAddresses []netip.Addr
	// APIServer has no address if that can't be read.
	APIServer APIServer
	// FrontendsInServers says that servers take clients' requests, or are about to.
	FrontendsInServers bool
}

// APIServer is where connections to the API server go, behind its Service.
type APIServer struct {
	Addresses []netip.Addr
	Ports     []int32
}

// NetworkPlan is the policies that keep the meaning of a team's own.
type NetworkPlan struct {
	// Own has one for each role. One with no policy types isn't needed.
	Own []*networkingv1.NetworkPolicy
	// Mirrors extend to the farm's pods the policies of other pods that name the app.
	Mirrors []*networkingv1.NetworkPolicy
	// Conflict says which policy's meaning can't be kept, if any.
	Conflict error
	// NoClients says that the policies admit nobody to the farm.
	NoClients bool
}

// translation reads the policies for one farm.
type translation struct {
	Builder
	Network
	// app is the pods as the team wrote them, with the labels that name the farm's servers.
	app, servers, dispatchers podGroup
	appPort                   corev1.ContainerPort
}

// NetworkPlan works out the farm's policies.
func (b Builder) NetworkPlan(network Network) NetworkPlan {
	t := translation{Builder: b, Network: network, appPort: b.appPort()}
	t.app.namespace, t.servers.namespace = &network.Namespace, &network.Namespace
	written := b.Farm.Spec.Template.Labels
	if b.Source != nil {
		written, t.servers.stated = b.Source.Template.Labels, b.Farm.Spec.WorkloadRef.Labels
	}
	for _, pool := range b.Pools() {
		ours := b.poolSelector(pool)
		if network.FrontendsInServers {
			ours = labels.Merge(ours, b.frontendSelector())
		}
		t.app.labels = append(t.app.labels, labels.Merge(written, ours))
		t.servers.labels = append(t.servers.labels, labels.Merge(b.Farm.Spec.Template.Labels, ours))
	}
	if b.Leaving != nil {
		t.servers.labels = []labels.Set{b.Leaving}
	}
	t.dispatchers = podGroup{&network.Namespace, []labels.Set{b.dispatcherLabels()}, b.Farm.Spec.Dispatchers.Labels}

	plan := NetworkPlan{Own: []*networkingv1.NetworkPolicy{t.serversPolicy(), t.dispatchersPolicy()}, Conflict: t.conflict()}
	for _, policy := range network.Policies {
		if mirror := t.mirror(policy); len(mirror.Spec.PolicyTypes) > 0 {
			plan.Mirrors = append(plan.Mirrors, mirror)
		}
	}
	plan.NoClients = !t.hasClients()
	return plan
}

// LabelsDigest changes with what a NetworkPlan takes from the pods.
func (b Builder) LabelsDigest() string {
	pods := []labels.Set{b.Farm.Spec.Template.Labels, b.dispatcherLabels(), b.ServerSelector(), b.Leaving, {"port": b.appPort().Name}}
	if b.Source != nil {
		pods = append(pods, b.Source.Template.Labels)
	}
	return Digest(pods)
}

func (b Builder) appPort() corev1.ContainerPort {
	for _, port := range portsOf(&b.Farm.Spec.Template.Spec) {
		if port.ContainerPort == b.Farm.Spec.Port && (port.Protocol == "" || port.Protocol == corev1.ProtocolTCP) {
			return port
		}
	}
	return numbered(b.Farm.Spec.Port)
}

func portsOf(pod *corev1.PodSpec) (ports []corev1.ContainerPort) {
	for _, container := range slices.Concat(pod.Containers, pod.InitContainers) {
		ports = append(ports, container.Ports...)
	}
	return ports
}

// isolation is what some of the team's policies say of one direction.
type isolation struct {
	closed bool
	rules  []rule
}

func (t translation) isolation(direction networkingv1.PolicyType, applies func(*networkingv1.NetworkPolicy) bool) (found isolation) {
	for _, policy := range t.Policies {
		if policy.Namespace != t.Farm.Namespace || MadeForAFarm(policy) || !applies(policy) {
			continue
		}
		if rules, isolates := rulesOf(policy, direction); isolates {
			found.closed, found.rules = true, append(found.rules, rules...)
		}
	}
	return found
}

// isAboutApp leaves out a policy that picks the servers as a part of the farm and says nothing of the app's port. That one guards a hop.
func (t translation) isAboutApp(policy *networkingv1.NetworkPolicy) bool {
	rules, _ := rulesOf(policy, ingress)
	forPart := mentions(&policy.Spec.PodSelector, func(key string) bool { return key == RoleLabel || key == PoolLabel || key == FrontendLabel })
	return t.app.isSubjectOf(policy) && (!forPart || slices.ContainsFunc(rules, func(r rule) bool { return r.covers(t.appPort) }))
}

// onPurpose matches the policies that were written for a group of the farm's pods.
func onPurpose(group podGroup) func(*networkingv1.NetworkPolicy) bool {
	return func(policy *networkingv1.NetworkPolicy) bool {
		return group.isSubjectOf(policy) && group.isMeantBy(&policy.Spec.PodSelector)
	}
}

// clients lists who may reach the app's port, rule by rule. An empty list among them is everybody.
func (t translation) clients(door podGroup) (clients [][]networkingv1.NetworkPolicyPeer) {
	app := t.isolation(ingress, t.isAboutApp)
	for _, r := range app.rules {
		if r.covers(t.appPort) {
			clients = append(clients, t.withServers(r.peers))
		}
	}
	switch spec := t.Farm.Spec.NetworkPolicy; {
	case spec != nil && len(spec.Clients) > 0:
		return append(clients, spec.Clients)
	case !app.closed && (spec != nil || !t.isolation(ingress, onPurpose(door)).closed):
		return append(clients, nil)
	}
	return clients
}

func (t translation) hasClients() bool {
	door, port := t.dispatchers, doorPort
	if t.FrontendsInServers {
		door, port.ContainerPort = t.servers, contract.FrontendPort
	}
	return len(t.clients(door)) > 0 || slices.ContainsFunc(t.isolation(ingress, door.isSubjectOf).rules, func(r rule) bool {
		return r.covers(port) || slices.ContainsFunc(meshPorts, func(mesh int32) bool { return r.covers(numbered(mesh)) })
	})
}

// missesServers says that peers name the app by labels which its servers lack.
func (t translation) missesServers(namespace string, peers []networkingv1.NetworkPolicyPeer) bool {
	return t.app.isAmong(namespace, peers) && !t.servers.isAmong(namespace, peers)
}

func (t translation) withServers(peers []networkingv1.NetworkPolicyPeer) []networkingv1.NetworkPolicyPeer {
	if t.missesServers(t.Farm.Namespace, peers) {
		return slices.Concat(peers, t.serverPeers())
	}
	return peers
}

func (t translation) serverPeers() []networkingv1.NetworkPolicyPeer {
	return peersIn(t.Farm.Namespace, t.ServerSelector())
}

func (t translation) adminRule() rule {
	peers := peersIn(t.OperatorNamespace, labels.Set{"app.kubernetes.io/name": "serverfarm-operator"})
	if spec := t.Farm.Spec.NetworkPolicy; spec != nil {
		peers = slices.Concat(spec.Monitors, peers)
	}
	return allow(peers, contract.AdminPort)
}

// hop is the ports by which a dispatcher reaches a server.
func (t translation) hop(peers []networkingv1.NetworkPolicyPeer) rule {
	ports := slices.Concat([]int32{contract.TrafficPort, contract.ControlPort}, meshPorts)
	if t.reachesBarePods() {
		ports = append(ports, t.Farm.Spec.Port)
	}
	return allow(peers, ports...)
}

// inherited is what the servers must be given in order to stand as the app would, and whether that takes a policy.
func (t translation) inherited(direction networkingv1.PolicyType) isolation {
	missed := t.isolation(direction, func(p *networkingv1.NetworkPolicy) bool { return t.app.isSubjectOf(p) && !t.servers.isSubjectOf(p) })
	missed.rules = append(missed.rules, t.extensions(t.Farm.Namespace, direction, missed.rules)...)
	if t.isolation(direction, t.servers.isSubjectOf).closed &&
		!t.isolation(direction, t.app.isSubjectOf).closed && !t.isolation(direction, onPurpose(t.servers)).closed {
		// A policy that spared the app by a label catches the servers, which lack it.
		return isolation{closed: true, rules: []rule{{}}}
	}
	return missed
}

func (t translation) serversPolicy() *networkingv1.NetworkPolicy {
	policy := &networkingv1.NetworkPolicy{ObjectMeta: t.meta(t.Name(Server), Server)}
	policy.Spec.PodSelector.MatchLabels = t.ServerSelector()
	if in := t.inherited(ingress); in.closed || t.Farm.Spec.NetworkPolicy != nil || t.isolation(ingress, t.servers.isSubjectOf).closed {
		rules := slices.Concat(in.rules, []rule{t.adminRule(), t.hop(peersIn(t.Farm.Namespace, t.frontendSelector()))})
		if t.FrontendsInServers {
			for _, peers := range t.clients(t.servers) {
				rules = append(rules, allow(peers, contract.FrontendPort))
			}
		}
		if spec := t.Farm.Spec.NetworkPolicy; spec != nil && (len(spec.Clients) > 0 || !t.isolation(ingress, t.isAboutApp).closed) {
			for _, passed := range t.Farm.Spec.Service.PassThrough {
				rules = append(rules, rule{spec.Clients, []networkingv1.NetworkPolicyPort{{Port: new(intstr.FromString(passed.Name))}}})
			}
		}
		isolate(&policy.Spec, ingress, rules)
	}
	if out := t.inherited(egress); t.FrontendsInServers && (out.closed || t.isolation(egress, t.servers.isSubjectOf).closed) {
		// With no mesh's ports, which would open the whole of each server to the others.
		isolate(&policy.Spec, egress, append(out.rules, allow(t.serverPeers(), contract.TrafficPort, contract.ControlPort)))
	} else if out.closed {
		isolate(&policy.Spec, egress, out.rules)
	}
	return policy
}

func (t translation) dispatchersPolicy() *networkingv1.NetworkPolicy {
	policy := &networkingv1.NetworkPolicy{ObjectMeta: t.meta(t.Name(Dispatcher), Dispatcher)}
	policy.Spec.PodSelector.MatchLabels = t.Selector(Dispatcher)
	if app := t.isolation(ingress, t.isAboutApp); app.closed || t.Farm.Spec.NetworkPolicy != nil || t.isolation(ingress, t.dispatchers.isSubjectOf).closed {
		rules := []rule{t.adminRule()}
		for _, peers := range t.clients(t.dispatchers) {
			rules = append(rules, allow(peers, append([]int32{contract.TrafficPort}, meshPorts...)...))
		}
		// Whoever may read a sidecar's metrics, or enter the app's pod through a mesh, may do so here.
		for _, r := range app.rules {
			for _, port := range append([]int32{contract.AdminPort}, meshPorts...) {
				if r.covers(numbered(port)) {
					rules = append(rules, allow(t.withServers(r.peers), port))
				}
			}
		}
		isolate(&policy.Spec, ingress, rules)
	}
	if closed, app := t.isolation(egress, t.dispatchers.isSubjectOf).closed, t.isolation(egress, t.isAboutApp); closed || app.closed {
		apiServer := allow(nil, t.APIServer.Ports...)
		// Some network plug-ins match no node by its address. So addresses only ever open what the team has closed.
		if closed {
			for _, address := range t.APIServer.Addresses {
				block := &networkingv1.IPBlock{CIDR: netip.PrefixFrom(address, address.BitLen()).String()}
				apiServer.peers = append(apiServer.peers, networkingv1.NetworkPolicyPeer{IPBlock: block})
			}
		}
		// They may also go where the app may, as a mesh's proxy beside them must for its control plane and DNS.
		isolate(&policy.Spec, egress, append([]rule{t.hop(t.serverPeers()), apiServer}, app.rules...))
	}
	return policy
}

// reaches says that an egress rule of a namespace's policy leads to a port of the farm's pods.
func (t translation) reaches(namespace string, r rule, group podGroup, port corev1.ContainerPort) bool {
	return r.covers(port) && (group.isAmong(namespace, r.peers) || inBlocks(r.peers, t.PodAddresses))
}

// extensions are what must be added to a policy's rules, for those that name the app to hold for the farm.
func (t translation) extensions(namespace string, direction networkingv1.PolicyType, rules []rule) (added []rule) {
	for _, r := range rules {
		if t.missesServers(namespace, r.peers) {
			added = append(added, rule{t.serverPeers(), r.ports})
		}
		if direction == ingress || !t.reaches(namespace, r, t.app, t.appPort) {
			continue
		}
		if !t.reaches(namespace, r, t.dispatchers, numbered(contract.TrafficPort)) {
			added = append(added, allow(peersIn(t.Farm.Namespace, t.Selector(Dispatcher)), append([]int32{contract.TrafficPort}, meshPorts...)...))
		}
		if t.FrontendsInServers && !t.reaches(namespace, r, t.servers, numbered(contract.FrontendPort)) {
			added = append(added, allow(t.serverPeers(), contract.FrontendPort))
		}
	}
	return added
}

// mirror has the same pods as its original, and only directions that the original closes, so it only ever allows.
// The original owns it: left behind, it would close those pods by itself.
func (t translation) mirror(original *networkingv1.NetworkPolicy) *networkingv1.NetworkPolicy {
	mirror := &networkingv1.NetworkPolicy{Spec: networkingv1.NetworkPolicySpec{PodSelector: original.Spec.PodSelector}}
	for _, direction := range directions {
		rules, _ := rulesOf(original, direction)
		if added := t.extensions(original.Namespace, direction, rules); len(added) > 0 {
			isolate(&mirror.Spec, direction, added)
		}
	}
	farm := t.Farm.Namespace + "/" + t.Farm.Name
	mirror.ObjectMeta = metav1.ObjectMeta{
		Namespace: original.Namespace, Name: "serverfarm-" + t.Farm.Name + "-" + Digest([]string{farm, original.Name}),
		Labels: map[string]string{managedByLabel: manager}, Annotations: map[string]string{MirrorAnnotation: farm},
		OwnerReferences: []metav1.OwnerReference{{APIVersion: networkingv1.SchemeGroupVersion.String(), Kind: "NetworkPolicy", Name: original.Name, UID: original.UID}},
	}
	return mirror
}
