package objects_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/utils/ptr"
	"pgregory.net/rapid"
	"sigs.k8s.io/yaml"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/objects"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/test/kit/proptest"
)

func TestMain(m *testing.M) { proptest.Main(m, 500) }

// The evaluator here follows the NetworkPolicy API's own description, and shares nothing with the code under test.

type endpoint struct {
	namespace string
	labels    labels.Set
	address   string
	ports     map[string]int32
}

type cluster []*networkingv1.NetworkPolicy

func picks(stated *metav1.LabelSelector, set labels.Set) bool {
	selector, _ := metav1.LabelSelectorAsSelector(stated)
	return selector.Matches(set)
}

func namespaceLabels(name string) labels.Set {
	return labels.Set{corev1.LabelMetadataName: name, "tier": map[string]string{"shop": "web"}[name]}
}

func listed(peers []networkingv1.NetworkPolicyPeer, namespace string, e endpoint) bool {
	return len(peers) == 0 || slices.ContainsFunc(peers, func(peer networkingv1.NetworkPolicyPeer) bool {
		if peer.IPBlock != nil {
			return netip.MustParsePrefix(peer.IPBlock.CIDR).Contains(netip.MustParseAddr(e.address))
		}
		if e.namespace == "" || peer.PodSelector != nil && !picks(peer.PodSelector, e.labels) {
			return false
		}
		return peer.NamespaceSelector == nil && e.namespace == namespace || picks(peer.NamespaceSelector, namespaceLabels(e.namespace))
	})
}

func opens(ports []networkingv1.NetworkPolicyPort, to endpoint, number int32) bool {
	return len(ports) == 0 || slices.ContainsFunc(ports, func(port networkingv1.NetworkPolicyPort) bool {
		return ptr.Deref(port.Protocol, "TCP") == "TCP" && (port.Port == nil || to.ports[port.Port.StrVal] == number ||
			number == port.Port.IntVal || port.EndPort != nil && number > port.Port.IntVal && number <= *port.EndPort)
	})
}

func (c cluster) connects(from, to endpoint, port int32) bool {
	var closedOut, letOut, closedIn, letIn bool
	for _, policy := range c {
		governs := func(e endpoint, kind networkingv1.PolicyType) bool {
			return policy.Namespace == e.namespace && picks(&policy.Spec.PodSelector, e.labels) && slices.Contains(policy.Spec.PolicyTypes, kind)
		}
		if governs(from, "Egress") {
			closedOut = true
			for _, rule := range policy.Spec.Egress {
				letOut = letOut || listed(rule.To, policy.Namespace, to) && opens(rule.Ports, to, port)
			}
		}
		if governs(to, "Ingress") {
			closedIn = true
			for _, rule := range policy.Spec.Ingress {
				letIn = letIn || listed(rule.From, policy.Namespace, from) && opens(rule.Ports, to, port)
			}
		}
	}
	return (!closedOut || letOut) && (!closedIn || letIn)
}

func parse[T any](text string) (value T) {
	if err := yaml.UnmarshalStrict([]byte(text), &value); err != nil {
		panic(err)
	}
	return value
}

var (
	app       = endpoint{"shop", labels.Set{"app": "shop", "team": "web"}, "10.0.0.1", map[string]int32{"http": 8080, "metrics": 9090}}
	operator  = endpoint{"system", labels.Set{"app.kubernetes.io/name": "serverfarm-operator"}, "10.0.2.1", nil}
	apiServer = endpoint{address: "192.168.0.1"}
	others    = []endpoint{
		{"shop", labels.Set{"app": "front", "team": "web"}, "10.0.1.1", nil},
		{"shop", labels.Set{"app": "db"}, "10.0.1.2", nil},
		{"edge", labels.Set{"app": "front"}, "10.0.1.3", nil},
		{"edge", labels.Set{"app": "shop"}, "10.0.1.4", nil},
		{address: "203.0.113.1"},
	}
)

// farmed is the app under a farm, with the policies that then hold.
type farmed struct {
	objects.NetworkPlan
	cluster
	server, door endpoint
	doorPort     int32
}

func farm(theirs cluster, byReference, inServers bool, own *v1alpha1.NetworkPolicy) farmed {
	source := parse[appsv1.DeploymentSpec](`{selector: {matchLabels: {app: shop}}, template: {metadata: {labels: {app: shop, team: web}},
		spec: {containers: [{name: app, ports: [{name: http, containerPort: 8080}, {name: metrics, containerPort: 9090}]}]}}}`)
	resource := &v1alpha1.ServerFarm{
		ObjectMeta: metav1.ObjectMeta{Namespace: "shop", Name: "farm"}, Spec: v1alpha1.ServerFarmSpec{Port: 8080, Template: source.Template, NetworkPolicy: own},
	}
	build := objects.Builder{Farm: resource, OperatorNamespace: "system"}
	if byReference {
		resource.Spec.WorkloadRef, build.Source = &v1alpha1.WorkloadRef{}, &source
		resource.Spec.Template = objects.TemplateFrom(&source, resource)
	}
	for _, policy := range theirs {
		if policy.Namespace == "shop" {
			build.Neighbours.Policies = append(build.Neighbours.Policies, *policy)
		}
	}
	f := farmed{server: app, doorPort: contract.TrafficPort, NetworkPlan: build.NetworkPlan(objects.Network{
		Policies: theirs, Namespace: metav1.ObjectMeta{Name: "shop", Labels: namespaceLabels("shop")}, FrontendsInServers: inServers,
		PodAddresses: []netip.Addr{netip.MustParseAddr(app.address)},
		APIServer:    objects.APIServer{Addresses: []netip.Addr{netip.MustParseAddr(apiServer.address)}, Ports: []int32{6443}},
	})}
	f.cluster = slices.Concat(theirs, f.Own, f.Mirrors)
	f.server.labels = build.Servers(v1alpha1.Pool{}, 1, inServers).Spec.Template.Labels
	f.door = endpoint{"shop", build.Dispatchers(1, 1, contract.Settings{}).Spec.Template.Labels, "10.0.0.2", nil}
	if inServers {
		f.door, f.doorPort = f.server, contract.FrontendPort
	}
	return f
}

// differences lists how the farm departs from what the team's policies said of the app.
func (f farmed) differences(theirs cluster) (found []string) {
	expect := func(what string, got, want bool) {
		if got != want {
			found = append(found, fmt.Sprintf("%s is %v", what, got))
		}
	}
	for _, other := range others {
		served := theirs.connects(other, app, 8080)
		expect(other.address+" calls the farm", f.connects(other, f.door, f.doorPort), served)
		expect(other.address+" slips in by a sidecar", f.connects(other, f.server, contract.TrafficPort) && !served, false)
		for _, port := range []int32{8080, 9090, 5432} {
			expect(fmt.Sprint(other.address, " reaches a server's ", port), f.connects(other, f.server, port), theirs.connects(other, app, port))
			expect(fmt.Sprint("a server reaches ", other.address, ":", port), f.connects(f.server, other, port), theirs.connects(app, other, port))
			for _, third := range others {
				expect("a connection between other pods", f.connects(other, third, port), theirs.connects(other, third, port))
			}
		}
	}
	expect("a server reaches another's metrics", f.connects(f.server, f.server, 9090), theirs.connects(app, app, 9090))
	expect("the traffic hop", f.connects(f.door, f.server, contract.TrafficPort), true)
	expect("the control hop", f.connects(f.door, f.server, contract.ControlPort), true)
	expect("the operator's reading", f.connects(operator, f.door, contract.AdminPort), true)
	expect("the way to the API server", f.connects(f.door, apiServer, 6443), true)
	return found
}

func policies(texts ...string) (all cluster) {
	for i, text := range texts {
		policy := parse[networkingv1.NetworkPolicy](text)
		policy.Name = fmt.Sprint("theirs-", i)
		all = append(all, &policy)
	}
	return all
}

func inShop(spec string) string { return `{metadata: {namespace: shop}, spec: {` + spec + `}}` }

const (
	shop     = `{matchLabels: {app: shop}}`
	front    = `{matchLabels: {app: front}}`
	database = `{matchLabels: {app: db}}`
	notShop  = `{matchExpressions: [{key: app, operator: NotIn, values: [shop]}]}`
)

var (
	denyAll     = inShop(`podSelector: {}, policyTypes: [Ingress, Egress]`)
	admitsFront = inShop(`podSelector: ` + shop + `, policyTypes: [Ingress], ingress: [{from: [{podSelector: ` + front + `}], ports: [{port: http}]}]`)
	frontOut    = inShop(`podSelector: ` + front + `, policyTypes: [Egress], egress: [{to: [{podSelector: ` + shop + `}], ports: [{port: 8080}]}]`)
	shopOut     = inShop(`podSelector: ` + shop + `, policyTypes: [Egress], egress: [{to: [{podSelector: ` + database + `}], ports: [{port: 5432}]}]`)
	admitsShop  = inShop(`podSelector: ` + database + `, policyTypes: [Ingress], ingress: [{from: [{podSelector: ` + shop + `}], ports: [{port: 5432}]}]`)
)

func TestUsualPoliciesKeepTheirMeaning(t *testing.T) {
	edgeOut := `{metadata: {namespace: edge}, spec: {podSelector: {}, policyTypes: [Egress],
		egress: [{to: [{namespaceSelector: {matchLabels: {tier: web}}, podSelector: ` + shop + `}], ports: [{port: http}]}]}}`
	for name, theirs := range map[string]cluster{
		"none": nil, "deny all": policies(denyAll), "ingress": policies(admitsFront), "egress": policies(shopOut), "database": policies(admitsShop),
		"client's egress": policies(frontOut), "another namespace": policies(edgeOut),
		"three tiers":   policies(denyAll, admitsFront, frontOut, shopOut, admitsShop),
		"all but shop":  policies(inShop(`podSelector: ` + notShop + `, policyTypes: [Ingress, Egress]`)),
		"own namespace": policies(inShop(`podSelector: {}, policyTypes: [Ingress], ingress: [{from: [{podSelector: {}}]}]`)),
	} {
		for _, byReference := range []bool{false, true} {
			f := farm(theirs, byReference, false, nil)
			if found := f.differences(theirs); f.Conflict != nil || len(found) > 0 {
				t.Errorf("%s, by reference %v: %v %q", name, byReference, f.Conflict, found)
			}
			if f.NoClients != (name == "deny all") {
				t.Errorf("%s: NoClients is %v", name, f.NoClients)
			}
		}
	}
}

func TestEmptyNetworkPolicyOpensNothingThatIsClosed(t *testing.T) {
	for _, theirs := range []cluster{policies(denyAll), policies(denyAll, admitsFront, frontOut)} {
		if found := farm(theirs, false, false, &v1alpha1.NetworkPolicy{}).differences(theirs); len(found) > 0 {
			t.Errorf("%q", found)
		}
	}
	if f := farm(nil, false, false, &v1alpha1.NetworkPolicy{}); !f.connects(others[2], f.door, f.doorPort) || f.connects(others[0], f.server, 8080) {
		t.Error("with no policy of the team's, want the dispatchers open and the servers closed")
	}
}

func TestDispatchersOfAConfinedAppAreConfined(t *testing.T) {
	outside := others[4]
	if f := farm(policies(shopOut), true, false, nil); f.connects(f.door, outside, 443) || f.connects(f.door, others[0], 8080) || !f.connects(f.door, others[1], 5432) {
		t.Error("want a dispatcher to connect only where the app may, beside its servers and the API server")
	}
	if f := farm(policies(denyAll), true, false, nil); f.connects(f.door, outside, 6443) {
		t.Error("the API server's port is open to every address")
	}
}

func TestAnyPoliciesKeepTheirMeaningOrAreRefused(t *testing.T) {
	selectors := rapid.SampledFrom([]string{`{}`, shop, shop, front, database, notShop, `{matchLabels: {team: web}}`, `{matchExpressions: [{key: app, operator: Exists}]}`})
	peers := rapid.Custom(func(t *rapid.T) string {
		pods := `podSelector: ` + selectors.Draw(t, "pods")
		return rapid.SampledFrom([]string{
			`[]`, `[{` + pods + `}]`, `[{` + pods + `}, {podSelector: ` + front + `}]`, `[{namespaceSelector: {}, ` + pods + `}]`,
			`[{namespaceSelector: {matchLabels: {tier: web}}}]`, `[{ipBlock: {cidr: 192.168.0.0/16}}, {ipBlock: {cidr: 203.0.113.0/24}}]`,
		}).Draw(t, "peers")
	})
	ports := rapid.SampledFrom([]string{
		`[]`, `[{port: 8080}]`, `[{port: http}]`, `[{port: metrics}, {port: 5432}]`, `[{port: 8080, protocol: UDP}]`, `[{port: 8000, endPort: 9999}]`, `[{port: 9000, endPort: 20000}]`,
	})
	policy := rapid.Custom(func(t *rapid.T) string {
		rules := func(side string) string {
			if rapid.IntRange(0, 4).Draw(t, "rules") == 0 {
				return `[]`
			}
			return fmt.Sprintf(`[{%s: %s, ports: %s}]`, side, peers.Draw(t, side), ports.Draw(t, "ports"))
		}
		return fmt.Sprintf(`{metadata: {namespace: %s}, spec: {podSelector: %s, policyTypes: [%s], ingress: %s, egress: %s}}`,
			rapid.SampledFrom([]string{"shop", "shop", "edge"}).Draw(t, "namespace"), selectors.Draw(t, "subject"),
			rapid.SampledFrom([]string{"Ingress", "Egress", "Ingress, Egress"}).Draw(t, "types"), rules("from"), rules("to"))
	})
	var tried, refused int
	rapid.Check(t, func(t *rapid.T) {
		texts := rapid.SliceOfN(policy, 1, 4).Draw(t, "policies")
		theirs := policies(texts...)
		f := farm(theirs, rapid.Bool().Draw(t, "by reference"), rapid.Bool().Draw(t, "in servers"), nil)
		if tried++; f.Conflict != nil {
			refused++
		} else if found := f.differences(theirs); len(found) > 0 {
			t.Fatalf("%q", found)
		}
	})
	if 2*refused > tried {
		t.Errorf("%d of %d were refused, which leaves too few to judge", refused, tried)
	}
}
