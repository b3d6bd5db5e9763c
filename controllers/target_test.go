package controllers_test

import (
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil"
	admissionv1 "k8s.io/api/admissionregistration/v1"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

const (
	scalesShop = "template: null\nscaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: theirs}"
	// theirPod is the template of a team's own workload.
	theirPod = `{metadata: {labels: {app: shop, version: "1", serverfarm.io/inject: shop}}, spec: {containers: [{name: app, image: "shop:1",
		ports: [{name: http, containerPort: 8080}, {name: metrics, containerPort: 9090}], resources: {limits: {cpu: 1, memory: 1Gi}}}]}}`
)

func (b *bench) createWorkload(kind string, replicas int) client.Object {
	b.Helper()
	return b.create(fmt.Sprintf(`{apiVersion: apps/v1, kind: %s, metadata: {name: theirs},
		spec: {replicas: %d, selector: {matchLabels: {app: shop}}, template: %s}}`, kind, replicas, theirPod))
}

// addTheirPod makes a ready pod of the team's workload, as its controller would.
func (b *bench) addTheirPod(revision string) *corev1.Pod {
	b.Helper()
	template := parse[corev1.PodTemplateSpec](b, theirPod)
	template.Labels["pod-template-hash"] = revision
	pod, err := b.tryPod(template)
	b.must(err)
	b.setPodStatus(pod, readyPod)
	return pod
}

func (b *bench) grant(rules string) {
	b.Helper()
	meta := metav1.ObjectMeta{Name: fmt.Sprint(b.namespace, "-", len(rules))}
	b.must(admin.Create(b.Context(), &rbacv1.ClusterRole{ObjectMeta: meta, Rules: parse[[]rbacv1.PolicyRule](b, rules)}))
	b.must(admin.Create(b.Context(), &rbacv1.ClusterRoleBinding{
		ObjectMeta: meta, RoleRef: rbacv1.RoleRef{Kind: "ClusterRole", Name: meta.Name}, Subjects: []rbacv1.Subject{{Kind: rbacv1.UserKind, Name: "operator"}},
	}))
}

// startInjecting starts an operator behind the installation's webhook, narrowed to this namespace.
func (b *bench) startInjecting() (stop func()) {
	b.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	b.must(err)
	manifests, err := os.ReadFile("../config/operator/operator.yaml")
	b.must(err)
	var webhook admissionv1.MutatingWebhookConfiguration
	for document := range strings.SplitSeq(string(manifests), "\n---\n") {
		if strings.Contains(document, "kind: MutatingWebhookConfiguration") {
			b.must(yaml.UnmarshalStrict([]byte(document), &webhook))
		}
	}
	webhook.Name, b.webhook = b.namespace, listener
	webhook.Webhooks[0].ClientConfig = admissionv1.WebhookClientConfig{URL: new("https://" + listener.Addr().String())}
	webhook.Webhooks[0].NamespaceSelector = &metav1.LabelSelector{MatchLabels: map[string]string{corev1.LabelMetadataName: b.namespace}}
	b.must(admin.Create(b.Context(), &webhook))
	b.grant(`[{apiGroups: [admissionregistration.k8s.io], resources: [mutatingwebhookconfigurations], resourceNames: [` + b.namespace + `], verbs: [get, patch]}]`)
	stop = b.startOperator()
	b.webhook = nil
	b.eventually(func() error {
		pod, err := b.tryPod(parse[corev1.PodTemplateSpec](b, theirPod), client.DryRunAll)
		return expect(err == nil && len(pod.Spec.InitContainers) > 0, "no sidecar yet (%v)", err)
	})
	return stop
}

func TestOnlyTheCountOfTheirWorkloadIsWritten(t *testing.T) {
	b := newBench(t)
	b.createWorkload("StatefulSet", 1)
	b.createFarm(strings.Replace(scalesShop, "Deployment", "StatefulSet", 1), declared)
	status := b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool { return s.Servers.Desired > 1 }).Status
	await(b, "theirs", func(s *appsv1.StatefulSet) bool { return *s.Spec.Replicas == status.Servers.Desired })
	if dispatcher := b.template("shop-dispatchers").Labels; dispatcher["app"] != "" || dispatcher["serverfarm.io/inject"] != "" || dispatcher["version"] != "1" {
		t.Errorf("dispatchers have the labels %v", dispatcher)
	}
	b.awaitJobs(1)
	for _, write := range b.takeWrites() {
		if strings.Contains(write, "theirs") && !strings.HasSuffix(write, "/theirs/scale") {
			t.Errorf("the operator sent %s", write)
		}
	}
	b.awaitGone("shop-servers", &appsv1.Deployment{})
	b.awaitGone("shop-servers", &policyv1.PodDisruptionBudget{})
	b.markReady("shop-dispatchers")
	b.awaitCondition(v1alpha1.ConditionReconciling, metav1.ConditionFalse, "RolledOut")
	b.awaitSilence()
}

func TestFarmHasNoPowerOverAWorkloadThatDoesNotNameIt(t *testing.T) {
	b := newBench(t)
	b.createFarm(scalesShop, `replicas: 0`)
	b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, "WorkloadMissing")
	b.create(`{apiVersion: apps/v1, kind: Deployment, metadata: {name: theirs}, spec: {replicas: 5, selector: {matchLabels: {app: shop}},
		template: {metadata: {labels: {app: shop, serverfarm.io/inject: another}}, spec: {` + plainApp + `}}}}`)
	b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, "NotLabelled")
	b.awaitSilence()
	theirs := b.awaitReplicas("theirs", 5)

	b.patch(theirs, `{spec: {template: {metadata: {labels: {serverfarm.io/inject: shop}}}}}`)
	b.awaitReplicas("theirs", 0)

	b.createWorkload("ReplicaSet", 5)
	b.patch(b.farm(), `{spec: {scaleTargetRef: {kind: ReplicaSet}}}`)
	if stalled := b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, "Forbidden"); !strings.Contains(stalled.Message, "scaleTargets") {
		t.Errorf("message %q", stalled.Message)
	}
}

func TestPodsGetTheirSidecarOrAreReported(t *testing.T) {
	b := newNamespace(t)
	b.createWorkload("Deployment", 2)
	b.createFarm(scalesShop)
	stop := b.startInjecting()
	pod := b.addTheirPod("first")
	sidecar := pod.Spec.InitContainers[0]
	if flagOf(sidecar, "--revision") != "first" || pod.Labels["app"] != "shop" || pod.Status.QOSClass == corev1.PodQOSBurstable ||
		pod.Spec.Containers[0].Lifecycle.PreStop == nil {
		t.Errorf("pod %v", pod)
	}
	get[corev1.Secret](b, pod.Spec.Volumes[len(pod.Spec.Volumes)-1].Secret.SecretName)
	b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool { return s.Servers.Summary == "1/2" })

	for name, change := range map[string]func(*corev1.PodTemplateSpec){
		"with no label":         func(p *corev1.PodTemplateSpec) { delete(p.Labels, "serverfarm.io/inject") },
		"of no farm":            func(p *corev1.PodTemplateSpec) { p.Labels["serverfarm.io/inject"] = "gone" },
		"on the host's network": func(p *corev1.PodTemplateSpec) { p.Spec.HostNetwork = true },
	} {
		template := parse[corev1.PodTemplateSpec](b, theirPod)
		change(&template)
		if other, err := b.tryPod(template, client.DryRunAll); err != nil || len(other.Spec.InitContainers) > 0 {
			t.Errorf("a pod %s gave %v, with %v", name, err, other.Spec.InitContainers)
		}
	}

	stop()
	bare := b.addTheirPod("first")
	b.startOperator()
	if healthy := b.awaitCondition(v1alpha1.ConditionPodsHealthy, metav1.ConditionFalse, "NoSidecar"); !strings.Contains(healthy.Message, bare.Name) {
		t.Errorf("message %q", healthy.Message)
	}
	b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool { return s.Servers.Summary == "2/2" })

	// Nothing may then go to it in clear.
	b.patch(b.farm(), `{spec: {routing: {encryption: Mutual}}}`)
	b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool { return s.Servers.Summary == "1/2" })
	await(b, "shop-servers", func(s *corev1.Service) bool { return len(s.Spec.Ports) == 2 })
}

// defineKind makes a custom resource that has a scale subresource, and takes any fields.
func (b *bench) defineKind(group, version, kind string) {
	b.Helper()
	plural := strings.ToLower(kind) + "s"
	var definition unstructured.Unstructured
	b.must(yaml.Unmarshal(fmt.Appendf(nil, `{apiVersion: apiextensions.k8s.io/v1, kind: CustomResourceDefinition, metadata: {name: %[1]s.%[2]s},
		spec: {group: %[2]s, scope: Namespaced, names: {plural: %[1]s, kind: %[3]s}, versions: [{name: %[4]s, served: true, storage: true,
		schema: {openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true}},
		subresources: {scale: {specReplicasPath: .spec.replicas, statusReplicasPath: .status.replicas, labelSelectorPath: .status.selector}}}]}}`,
		plural, group, kind, version), &definition))
	b.must(client.IgnoreAlreadyExists(admin.Create(b.Context(), &definition)))
	b.eventually(func() error {
		var list unstructured.UnstructuredList
		list.SetAPIVersion(group + "/" + version)
		list.SetKind(kind + "List")
		return b.client.List(b.Context(), &list)
	})
}

func (b *bench) awaitScale(object *unstructured.Unstructured, check func(int64) bool) {
	b.Helper()
	b.eventually(func() error {
		b.must(b.client.Get(b.Context(), client.ObjectKeyFromObject(object), object))
		replicas, _, _ := unstructured.NestedInt64(object.Object, "spec", "replicas")
		return expect(check(replicas), "the count is %d", replicas)
	})
}

func TestCustomResourceWithTwoRevisionsIsSizedForTheLarger(t *testing.T) {
	b := newNamespace(t)
	b.defineKind("example.test", "v1", "Rollout")
	b.grant(`[{apiGroups: [example.test], resources: [rollouts], verbs: [get]}, {apiGroups: [example.test], resources: [rollouts/scale], verbs: [get, patch]}]`)
	// It shows no template, so the farm goes by its pods.
	rollout := b.create(`{apiVersion: example.test/v1, kind: Rollout, metadata: {name: theirs}, spec: {replicas: 3}, status: {selector: app=shop}}`)
	b.createFarm("template: null", `scaleTargetRef: {apiVersion: example.test/v1, kind: Rollout, name: theirs}`, `validation: {enabled: false}`)
	stop := b.startInjecting()
	pods := []*corev1.Pod{b.addTheirPod("stable"), b.addTheirPod("stable"), b.addTheirPod("canary")}
	b.addDispatcherOf("stable", 400)
	status := b.awaitSizedFor("400", 16)
	if b.awaitScale(rollout, func(replicas int64) bool { return replicas > 16 }); status.Workload.Revision != "stable" {
		t.Errorf("sized for the revision %q", status.Workload.Revision)
	}

	// With no pod left to show the label, a new operator still knows that it may scale the workload.
	b.patch(b.farm(), `{spec: {replicas: 0}}`)
	b.awaitScale(rollout, func(replicas int64) bool { return replicas == 0 })
	b.farm()
	stop()
	for _, pod := range pods {
		b.must(b.client.Delete(t.Context(), pod))
	}
	before := b.template("shop-dispatchers")
	b.patch(b.farm(), `{spec: {replicas: 2}}`)
	b.startOperator()
	b.awaitScale(rollout, func(replicas int64) bool { return replicas == 2 })
	if after := b.template("shop-dispatchers"); after.String() != before.String() {
		t.Errorf("the dispatchers became %v", after)
	}
}

func TestTheirWorkloadSleepsAndStaysAsleep(t *testing.T) {
	b := newNamespace(t)
	b.createWorkload("Deployment", 1)
	b.createFarm(scalesShop, `minReplicas: 0`, `scaling: {idleTime: 300ms}`)
	b.startInjecting()
	pod := b.addTheirPod("first")
	b.addDispatcherOf("first", 0).say(func(r *telemetry.Report) { r.ColdStarts = true })
	b.awaitReplicas("theirs", 0)
	b.must(b.client.Delete(t.Context(), pod))
	b.awaitSilence()
	b.awaitReplicas("theirs", 0)
}

func TestFarmNeverFightsAnotherAutoscaler(t *testing.T) {
	for name, rival := range map[string]string{
		"HorizontalPodAutoscaler": `{apiVersion: autoscaling/v2, kind: HorizontalPodAutoscaler, metadata: {name: rival},
			spec: {maxReplicas: 9, scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: theirs}}}`,
		"ScaledObject": `{apiVersion: keda.sh/v1alpha1, kind: ScaledObject, metadata: {name: rival}, spec: {scaleTargetRef: {name: theirs}}}`,
	} {
		t.Run(name, func(t *testing.T) {
			b := newNamespace(t)
			b.defineKind("keda.sh", "v1alpha1", "ScaledObject")
			b.createWorkload("Deployment", 4)
			other := b.create(rival)
			b.createFarm(scalesShop, `minReplicas: 7`)
			b.startOperator()
			if stalled := b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, "OtherAutoscaler"); !strings.Contains(stalled.Message, name+" rival") {
				t.Errorf("message %q", stalled.Message)
			}
			get[appsv1.Deployment](b, "shop-dispatchers")
			b.awaitReplicas("theirs", 4)
			b.must(b.client.Delete(t.Context(), other))
			b.awaitReplicas("theirs", 7)
		})
	}
}

func TestFarmLeavesItsOwnServersToAnAutoscalerThatNamesThem(t *testing.T) {
	b := newBench(t)
	b.createFarm()
	servers := get[appsv1.Deployment](b, "shop-servers")
	b.create(`{apiVersion: autoscaling/v2, kind: HorizontalPodAutoscaler, metadata: {name: rival},
		spec: {maxReplicas: 9, scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: shop-servers}}}`)
	b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, "OtherAutoscaler")
	b.patch(b.farm(), `{spec: {minReplicas: 3}}`)
	b.patch(servers, `{spec: {replicas: 2}}`)
	b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool { return s.Servers.Desired == 2 })
	b.awaitSilence()
	b.awaitReplicas("shop-servers", 2)
}

func TestRecommendWritesNoCountAndSaysWhatItWould(t *testing.T) {
	b := newNamespace(t)
	theirs := b.createWorkload("Deployment", 40)
	b.createFarm(scalesShop, `scaling: {mode: Recommend}`, `validation: {enabled: false}`)
	stop := b.startInjecting()
	b.addTheirPod("first")
	b.addDispatcherOf("first", 400)
	// The traffic is 16 servers' worth of work, and each requests a core.
	advice := b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool {
		if s.Recommendation == nil {
			return false
		}
		saved, _ := strconv.ParseFloat(s.Recommendation.SavedCores, 64)
		return s.Recommendation.Servers > 16 && s.Recommendation.Servers < 32 && saved > 4 && saved < 24
	}).Status.Recommendation
	if count, err := testutil.GatherAndCount(b.metrics, "serverfarm_would_run_servers", "serverfarm_would_save_cores", "serverfarm_lost_seconds"); count != 3 {
		t.Errorf("%d metrics (%v) for %+v", count, err, advice)
	}
	b.patch(theirs, `{spec: {replicas: 3}}`)
	b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool { return s.Servers.Desired == 3 })
	b.patch(b.farm(), `{spec: {target: {responseTime: 140ms}}}`)
	b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool { return s.Recommendation.LostMinutes != "0" })
	stop()
	if writes := b.takeWrites(); slices.ContainsFunc(writes, func(write string) bool { return strings.Contains(write, "theirs") }) {
		t.Errorf("the operator sent %v", writes)
	}

	b.patch(b.farm(), `{spec: {scaling: {mode: Auto}}}`)
	b.startOperator()
	await(b, "theirs", func(d *appsv1.Deployment) bool { return *d.Spec.Replicas > 16 })
	b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool { return s.Recommendation == nil })
}

const theirService = `{apiVersion: v1, kind: Service, metadata: {name: theirs}, spec: {selector: {app: shop},
	ports: [{name: http, port: 80, targetPort: http}, {name: metrics, port: 9090}]}}`

func pointAt(metricsTarget string) string {
	return `{spec: {selector: {app: null, serverfarm.io/door: null, serverfarm.io/farm: shop},
		ports: [{name: http, port: 80, targetPort: farm-door}, {name: metrics, port: 9090, targetPort: ` + metricsTarget + `}]}}`
}

func TestServicesAreFollowedOnTheWayInAndOut(t *testing.T) {
	b := newNamespace(t)
	b.createWorkload("Deployment", 4)
	service := b.create(theirService)
	b.createFarm(scalesShop, `maxReplicas: 2`)
	b.startOperator()
	b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, "ServiceBypass")
	b.awaitReplicas("theirs", 4)

	for _, wrong := range []string{
		pointAt(`9090`), pointAt(`stats`),
		strings.Replace(pointAt(`metrics`), "door: null", `door: "true"`, 1),
	} {
		b.patch(service, wrong)
		if dead := b.awaitCondition(v1alpha1.ConditionReachable, metav1.ConditionFalse, "PortLeadsNowhere"); !strings.Contains(dead.Message, "Port 9090 of Service theirs") {
			t.Errorf("message %q", dead.Message)
		}
		b.patch(service, pointAt(`metrics`))
		b.awaitCondition(v1alpha1.ConditionReachable, metav1.ConditionTrue, "Reachable")
	}
	b.awaitReplicas("theirs", 2)

	b.must(b.client.Delete(t.Context(), await(b, "shop", func(farm *v1alpha1.ServerFarm) bool { return len(farm.Finalizers) > 0 })))
	if stalled := b.awaitCondition(v1alpha1.ConditionStalled, metav1.ConditionTrue, "StillSelected"); !strings.Contains(stalled.Message, "Service theirs") {
		t.Errorf("message %q", stalled.Message)
	}
	b.patch(service, `{spec: {selector: {app: shop, serverfarm.io/farm: null}}}`)
	b.awaitGone("shop", &v1alpha1.ServerFarm{})
}

func TestFarmsServicePassesOtherPortsThrough(t *testing.T) {
	b := newBench(t)
	b.createFarm(`template: `+theirPod, `service: {portName: grpc, appProtocol: grpc, passThrough: [{name: metrics, port: 90, appProtocol: http}]}`)
	front := get[corev1.Service](b, "shop").Spec
	if ports := front.Ports; ports[0].Name != "grpc" || *ports[0].AppProtocol != "grpc" || ports[1].TargetPort.StrVal != "metrics" || *ports[1].AppProtocol != "http" {
		t.Errorf("ports %+v", ports)
	}
	for _, deployment := range []string{"shop-servers", "shop-dispatchers"} {
		if !b.selects(&metav1.LabelSelector{MatchLabels: front.Selector}, b.template(deployment).Labels) {
			t.Errorf("the Service misses the pods of %s", deployment)
		}
	}
	b.awaitCondition(v1alpha1.ConditionReachable, metav1.ConditionTrue, "Reachable")
	b.patch(b.farm(), `{spec: {service: {passThrough: [{name: stats, port: 90}]}}}`)
	b.awaitCondition(v1alpha1.ConditionReachable, metav1.ConditionFalse, "PortLeadsNowhere")
}

func TestNewVersionLabelRollsNoDispatcher(t *testing.T) {
	b := newBench(t)
	b.createFarm(`template: ` + theirPod)
	before := b.template("shop-dispatchers")
	b.patch(b.farm(), `{spec: {template: {metadata: {labels: {version: "2"}}}}}`)
	await(b, "shop-servers", func(d *appsv1.Deployment) bool { return d.Spec.Template.Labels["version"] == "2" })
	if b.farm(); b.template("shop-dispatchers").Labels["version"] != before.Labels["version"] {
		t.Error("the dispatchers were replaced")
	}
	b.patch(b.farm(), `{spec: {dispatchers: {annotations: {rolled: anyway}}}}`)
	await(b, "shop-dispatchers", func(d *appsv1.Deployment) bool { return d.Spec.Template.Labels["version"] == "2" })
}

func TestWorkloadRefHandsItsServersBackOnceTheirsAreReady(t *testing.T) {
	b := newNamespace(t)
	theirs := b.createWorkload("Deployment", 0)
	b.createFarm(`template: null`, `workloadRef: {name: theirs}`, `minReplicas: 2`)
	stop := b.startOperator()
	b.awaitReplicas("shop-servers", 2)
	b.patch(theirs, `{spec: {template: {metadata: {annotations: {release: "2"}}}}}`)
	b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool {
		return s.Source != nil && s.Source.Generation == theirs.GetGeneration()
	})
	old := b.template("shop-servers")
	if old.Annotations["release"] != "2" {
		t.Error("the gate opened before the servers had the release")
	}

	b.patch(b.farm(), `{spec: {minReplicas: 1, workloadRef: null, scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: theirs}}}`)
	b.awaitReplicas("theirs", 2)
	stop()
	b.startInjecting()
	pod := b.addTheirPod("first")
	b.awaitSilence()
	directory := &metav1.LabelSelector{MatchLabels: get[corev1.Service](b, "shop-servers").Spec.Selector}
	if b.awaitReplicas("shop-servers", 2); !b.selects(directory, old.Labels) || !b.selects(directory, pod.Labels) {
		t.Errorf("dispatchers look for %v", directory)
	}
	b.addTheirPod("first")
	b.awaitGone("shop-servers", &appsv1.Deployment{})
}
