package controllers_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

// allTemplates are those of a farm with a declared workload: a server's, a dispatcher's and a simulation's.
func (b *bench) allTemplates() []corev1.PodTemplateSpec {
	b.Helper()
	return []corev1.PodTemplateSpec{b.template("shop-servers"), b.template("shop-dispatchers"), b.awaitJobs(1)[0].Spec.Template}
}

func TestOurPodsTakeTheLabelsThatSelectNothing(t *testing.T) {
	b := newNamespace(t)
	b.create(`{apiVersion: v1, kind: Service, metadata: {name: metrics}, spec: {selector: {app: shop}, ports: [{port: 9090}]}}`)
	b.create(`{apiVersion: v1, kind: Service, metadata: {name: cart}, spec: {selector: {app: cart, team: web}, ports: [{port: 80}]}}`)
	b.create(`{apiVersion: policy/v1, kind: PodDisruptionBudget, metadata: {name: mine},
		spec: {maxUnavailable: 1, selector: {matchExpressions: [{key: budgeted, operator: Exists}]}}}`)
	b.create(`{apiVersion: networking.k8s.io/v1, kind: NetworkPolicy, metadata: {name: closed}, spec: {podSelector: {matchLabels: {closed: "yes"}}}}`)
	b.createFarm(declared, `template: {metadata: {labels: {app: shop, team: web, tier: front, budgeted: "yes", closed: "yes", apart: "yes"}},
		spec: {containers: [{name: app, image: shop}], affinity: {podAntiAffinity: {requiredDuringSchedulingIgnoredDuringExecution:
		[{topologyKey: kubernetes.io/hostname, labelSelector: {matchLabels: {apart: "yes"}}}]}}}}`)
	b.startOperator()
	for _, template := range b.allTemplates()[1:] {
		var taken []string
		for _, key := range []string{"app", "team", "tier", "budgeted", "closed", "apart"} {
			if template.Labels[key] != "" {
				taken = append(taken, key)
			}
		}
		if !slices.Equal(taken, []string{"team", "tier"}) {
			t.Errorf("labels %v", template.Labels)
		}
	}

	b.create(`{apiVersion: v1, kind: Service, metadata: {name: later}, spec: {selector: {tier: front}, ports: [{port: 80}]}}`)
	await(b, "shop-dispatchers", func(d *appsv1.Deployment) bool { return d.Spec.Template.Labels["tier"] == "" })
}

func TestPodOptionsReachThePods(t *testing.T) {
	const options = `labels: {cost: web, serverfarm.io/role: mine}, annotations: {note: a},
		podSecurityContext: {fsGroup: 7}, securityContext: {runAsUser: 1234},
		affinity: {nodeAffinity: {requiredDuringSchedulingIgnoredDuringExecution: {nodeSelectorTerms: [{matchExpressions: [{key: spot, operator: DoesNotExist}]}]}}},
		topologySpreadConstraints: [{maxSkew: 2, topologyKey: rack, whenUnsatisfiable: DoNotSchedule}], resources: {requests: {cpu: 7m}}`
	b := newBench(t)
	b.createFarm(declared, `dispatchers: {`+options+`}`, `simulations: {`+options+`}`, `sidecar: {securityContext: {runAsUser: 1234}}`)
	templates := b.allTemplates()
	b.createSimulation("alone", `{servers: 2, workload: {requestsPerSecond: 5, serviceTime: 100ms}, pods: {`+options+`}}`)
	for _, job := range b.awaitJobs(2) {
		templates = append(templates, job.Spec.Template)
	}

	for _, template := range templates[1:] {
		pod, spread := template.Spec, template.Spec.TopologySpreadConstraints
		if template.Labels["cost"] != "web" || template.Labels["serverfarm.io/role"] == "mine" || template.Annotations["note"] != "a" ||
			*pod.SecurityContext.FSGroup != 7 || pod.Affinity.NodeAffinity == nil || pod.Containers[0].Resources.Requests.Cpu().String() != "7m" ||
			len(spread) != 1 || !b.selects(spread[0].LabelSelector, template.Labels) || b.selects(spread[0].LabelSelector, templates[0].Labels) {
			t.Errorf("template %+v", template)
		}
	}
	for _, container := range []corev1.Container{templates[0].Spec.InitContainers[0], templates[1].Spec.Containers[0], templates[2].Spec.Containers[0]} {
		if security := container.SecurityContext; *security.RunAsUser != 1234 || !*security.ReadOnlyRootFilesystem {
			t.Errorf("%s has %+v, want the stated user and the other defaults", container.Name, security)
		}
	}
}

func TestDefaultsPassAQuotaOnLimits(t *testing.T) {
	b := newBench(t)
	b.createQuota(`{limits.cpu: "20", limits.memory: 20Gi, requests.cpu: "20", requests.memory: 20Gi}`)
	b.createFarm(declared, containerWith(`resources: {limits: {cpu: 500m, memory: 128Mi}}`))
	templates := b.allTemplates()
	b.eventually(func() error {
		_, err := b.tryPod(corev1.PodTemplateSpec{Spec: parse[corev1.PodSpec](b, `{`+plainApp+`}`)}, client.DryRunAll)
		return expect(err != nil && strings.Contains(err.Error(), "must specify limits"), "the quota isn't in force: %v", err)
	})
	for _, template := range templates {
		_, err := b.tryPod(template)
		b.must(err)
	}
}

func TestPodLevelResourcesMakeRoomForTheSidecar(t *testing.T) {
	for name, c := range map[string]struct{ pod, app, request string }{
		"requests":   {`{requests: {cpu: 100m, memory: 64Mi}}`, `{requests: {cpu: 100m, memory: 64Mi}}`, "125m"},
		"guaranteed": {`{requests: {cpu: 100m, memory: 64Mi}, limits: {cpu: 100m, memory: 64Mi}}`, `{}`, "125m"},
		"only limit": {`{limits: {cpu: 100m, memory: 64Mi}}`, `{}`, "125m"},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			b.createFarm(`template: {spec: {resources: ` + c.pod + `, containers: [{name: app, image: shop, resources: ` + c.app + `}]}}`)
			pod, err := b.tryPod(b.template("shop-servers"))
			b.must(err)
			// An older cluster drops the field, and the farm must run all the same.
			if b.serverIsAtLeast("1.34") && pod.Spec.Resources.Requests.Cpu().String() != c.request {
				t.Errorf("resources %+v, want a request of %s", pod.Spec.Resources, c.request)
			}
		})
	}
}

// The API server says what class a pod has.
func TestSidecarKeepsAPodsQualityOfService(t *testing.T) {
	const whole, small = `{cpu: 2, memory: 1Gi}`, `{cpu: 10m, memory: 32Mi}`
	const equal, limit = `{requests: ` + whole + `, limits: ` + whole + `}`, `{limits: ` + whole + `}`
	b := newBench(t)
	b.createFarm()
	release := 1
	for _, c := range []struct {
		pod, app string
		class    corev1.PodQOSClass
	}{
		{`null`, equal, corev1.PodQOSGuaranteed}, {`null`, limit, corev1.PodQOSGuaranteed},
		{equal, `{}`, corev1.PodQOSGuaranteed}, {limit, `{}`, corev1.PodQOSGuaranteed},
		{limit, equal, corev1.PodQOSGuaranteed}, {limit, `{requests: ` + whole + `}`, corev1.PodQOSGuaranteed},
		{`null`, `{requests: ` + small + `, limits: ` + whole + `}`, corev1.PodQOSBurstable},
	} {
		if c.pod != `null` && !b.serverIsAtLeast("1.34") {
			continue
		}
		for _, sidecar := range []string{`null`, `{requests: ` + small + `}`, `{requests: ` + small + `, limits: {cpu: 300m, memory: 64Mi}}`} {
			release++
			image := fmt.Sprint("shop:", release)
			farm := b.farm()
			farm.Spec.Sidecar = parse[v1alpha1.Sidecar](b, `{resources: `+sidecar+`}`)
			farm.Spec.Template.Spec = parse[corev1.PodSpec](b, `{resources: `+c.pod+`, containers: [{name: app, image: "`+image+`", resources: `+c.app+`}]}`)
			b.replaceSpec(farm)
			servers := await(b, "shop-servers", func(d *appsv1.Deployment) bool { return d.Spec.Template.Spec.Containers[0].Image == image })
			for _, template := range []corev1.PodTemplateSpec{farm.Spec.Template, servers.Spec.Template} {
				pod, err := b.tryPod(template, client.DryRunAll)
				if b.must(err); pod.Status.QOSClass != c.class {
					t.Errorf("%+v with the sidecar %s is %s: %s", c, sidecar, pod.Status.QOSClass, &pod.Spec)
				}
			}
		}
	}
}

func flagOf(container corev1.Container, flag string) string {
	if at := slices.Index(container.Args, flag); at >= 0 {
		return container.Args[at+1]
	}
	return ""
}

func TestDataPlaneIsToldItsLimits(t *testing.T) {
	b := newBench(t)
	b.createFarm(`minReplicas: 0`, `scaling: {coldStartTimeout: 10m}`, `dispatchers: {resources: {requests: {cpu: 50m}}}`,
		`template: {spec: {terminationGracePeriodSeconds: 300, `+plainApp+`}}`)
	server, dispatcher := b.template("shop-servers").Spec, b.template("shop-dispatchers").Spec
	if got := flagOf(server.InitContainers[0], "--grace-period"); got != "360s" || *server.TerminationGracePeriodSeconds != 360 {
		t.Errorf("the sidecar is told %q of %d s", got, *server.TerminationGracePeriodSeconds)
	}
	// A request may wait ten minutes for the first server, and then stream for as long as a server would let it.
	grace := *dispatcher.TerminationGracePeriodSeconds
	if got := flagOf(dispatcher.Containers[0], "--grace-period"); got != fmt.Sprint(grace, "s") || grace < 600+360 {
		t.Errorf("a dispatcher is told %q of %d s", got, grace)
	}
	if flagOf(server.InitContainers[0], "--memory-limit") == "" || flagOf(dispatcher.Containers[0], "--memory-limit") != "" {
		t.Error("want a memory limit for the sidecar, which has one, and none for the dispatcher")
	}
}

func TestDispatchersSpreadOverZonesAndNodes(t *testing.T) {
	b := newBench(t)
	b.createFarm()
	template := b.template("shop-dispatchers")
	var keys []string
	for _, spread := range template.Spec.TopologySpreadConstraints {
		if b.selects(spread.LabelSelector, template.Labels) && spread.WhenUnsatisfiable == corev1.ScheduleAnyway {
			keys = append(keys, spread.TopologyKey)
		}
	}
	if !slices.Contains(keys, corev1.LabelTopologyZone) || !slices.Contains(keys, corev1.LabelHostname) {
		t.Errorf("spread over %v", keys)
	}
}

func TestHookNeedsAVolumeOnlyToRunTheAppsOwn(t *testing.T) {
	for name, c := range map[string]struct{ hook, route, command string }{
		"none":        {hook: `null`, route: "/drained"},
		"sleep":       {hook: `{exec: {command: [sleep, "5"]}}`, route: "/drained/5s"},
		"shell sleep": {hook: `{exec: {command: [/bin/sh, -c, sleep 15]}}`, route: "/drained/15s"},
		"command":     {hook: `{exec: {command: [sh, -c, "sleep 5; nginx -s quit"]}}`, command: "/.serverfarm/drain -- sh -c sleep 5; nginx -s quit"},
		"request":     {hook: `{httpGet: {path: quit, port: 8080}}`, command: "/.serverfarm/drain --then-get http://127.0.0.1:8080/quit"},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			b.createFarm(containerWith(`lifecycle: {preStop: ` + c.hook + `}`))
			template := b.template("shop-servers")
			hook := template.Spec.Containers[0].Lifecycle.PreStop
			at := slices.IndexFunc(template.Spec.Volumes, func(v corev1.Volume) bool { return v.EmptyDir != nil })
			if c.route != "" {
				if at >= 0 || hook.HTTPGet.Path != c.route {
					t.Errorf("hook %+v, volumes %+v", hook, template.Spec.Volumes)
				}
				return
			}
			evictable := template.Annotations["cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes"]
			if strings.Join(hook.Exec.Command, " ") != c.command || evictable != template.Spec.Volumes[at].Name {
				t.Errorf("hook %+v, evictable volumes %q", hook, evictable)
			}
		})
	}
}

func TestSidecarWorksUnderIstioAndOldEndpointControllers(t *testing.T) {
	b := newBench(t)
	b.createFarm(`dispatchers: {placement: Sidecar}`)
	pod := b.template("shop-servers").Spec
	// Istio sends every probe but an exec to its proxy, which as a plain container starts only once this one has passed.
	if probe := pod.InitContainers[0].StartupProbe; probe != nil && probe.Exec == nil {
		t.Errorf("startup probe %+v", probe)
	}
	// Before 1.33, only plain containers are searched for a Service's named port.
	target := get[corev1.Service](b, "shop").Spec.Ports[0].TargetPort.StrVal
	if diff := cmp.Diff([]corev1.ContainerPort{{Name: target, ContainerPort: 17083, Protocol: corev1.ProtocolTCP}}, pod.Containers[0].Ports); diff != "" {
		t.Error(diff)
	}
}

func TestServersWithABudgetOfTheUsersCanBeEvicted(t *testing.T) {
	b := newBench(t)
	b.createFarm(`template: {metadata: {labels: {app: shop}}, spec: {` + plainApp + `}}`)
	pod := b.addServer("server", readyPod)
	get[policyv1.PodDisruptionBudget](b, "shop-servers")
	b.create(`{apiVersion: policy/v1, kind: PodDisruptionBudget, metadata: {name: mine}, spec: {maxUnavailable: 1, selector: {matchLabels: {app: shop}}}}`)
	mine := get[policyv1.PodDisruptionBudget](b, "mine")
	mine.Status = policyv1.PodDisruptionBudgetStatus{ObservedGeneration: mine.Generation, DisruptionsAllowed: 1}
	b.must(b.client.Status().Update(t.Context(), mine))

	b.eventually(func() error {
		return b.client.SubResource("eviction").Create(t.Context(), pod, &policyv1.Eviction{ObjectMeta: metav1.ObjectMeta{Name: pod.Name}})
	})
	b.must(b.client.Delete(t.Context(), mine))
	get[policyv1.PodDisruptionBudget](b, "shop-servers")
}

func TestOurBudgetKeepsThePoolsThatTheUsersLeavesOut(t *testing.T) {
	b := newBench(t)
	b.create(`{apiVersion: policy/v1, kind: PodDisruptionBudget, metadata: {name: mine},
		spec: {maxUnavailable: 1, selector: {matchLabels: {serverfarm.io/pool: spot}}}}`)
	b.createFarm(`pools: [{name: spot}, {name: steady}]`)
	spot, steady := b.template("shop-servers-spot").Labels, b.template("shop-servers-steady").Labels
	await(b, "shop-servers", func(ours *policyv1.PodDisruptionBudget) bool {
		return b.selects(ours.Spec.Selector, steady) && !b.selects(ours.Spec.Selector, spot)
	})
}

func TestStopDelayReachesTheSettingsAndTheGracePeriod(t *testing.T) {
	b := newBench(t)
	b.createFarm(`dispatchers: {stopDelay: 2m}`)
	await(b, "shop-dispatchers", func(c *corev1.ConfigMap) bool {
		return strings.Contains(c.Data["settings.json"], `"stopDelayNanoseconds": 120000000000`)
	})
	// The last request may come at the end of the delay, and take the default timeout of a minute.
	if grace := *b.template("shop-dispatchers").Spec.TerminationGracePeriodSeconds; grace <= 180 {
		t.Errorf("a grace period of %d s", grace)
	}
	b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionFalse, "Reconciling")

	b.patch(b.farm(), `{spec: {dispatchers: {stopDelay: null}, service: {type: LoadBalancer}}}`)
	await(b, "shop-dispatchers", func(c *corev1.ConfigMap) bool {
		return strings.Contains(c.Data["settings.json"], `"stopDelayNanoseconds": 45000000000`)
	})
}

func TestMeshesLeaveOurHopAlone(t *testing.T) {
	const in, out = "traffic.sidecar.istio.io/excludeInboundPorts", "config.linkerd.io/skip-outbound-ports"
	b := newBench(t)
	b.createFarm(`template: {metadata: {annotations: {` + in + `: "9090, 17080"}}, spec: {` + plainApp + `}}`)
	server, dispatcher := b.template("shop-servers").Annotations, b.template("shop-dispatchers").Annotations
	// A dispatcher's 17080 is for clients, whose mutual TLS the mesh must end.
	if server[in] != "9090,17080,17082,17081" || server[out] != "" || dispatcher[in] != "17082" || dispatcher[out] != "17080,17081" {
		t.Errorf("a server has %v, and a dispatcher %v", server, dispatcher)
	}
}
