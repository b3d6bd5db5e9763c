//go:build e2e

package e2e

import (
	"context"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
	"github.com/serverfarm-operator/serverfarm/test/kit/rig"
)

// needSleepHooks is for an app that has no shell, and runs with no sidecar for a time.
func (f farm) needSleepHooks() {
	f.Helper()
	if strings.Contains(f.kubectl("get", "--raw", "/version"), `"v1.29.`) {
		f.Skip("Kubernetes 1.29 has no sleep hook")
	}
}

// startTraefik serves the namespace's Ingresses until the test ends. It sends straight to pods, and repeats no request.
func (f farm) startTraefik() (url string) {
	f.Helper()
	if _, err := exec.LookPath("traefik"); err != nil {
		f.Skip("Traefik comes from conda-forge: install micromamba")
	}
	const address = "127.0.0.1:18000"
	traefik := exec.CommandContext(f.T.Context(), "traefik", "--entryPoints.web.address="+address,
		"--providers.kubernetesIngress.namespaces="+f.Namespace, "--global.checkNewVersion=false", "--global.sendAnonymousUsage=false")
	f.must(traefik.Start())
	f.Cleanup(func() { _ = traefik.Wait() }) // The test's end has killed it.
	f.awaitAnswer("http://"+address, nil, "HTTP/1 200")
	return "http://" + address
}

// connectingAnew is a client that an app can leave without a goodbye, as the sample app does.
func connectingAnew(url string) loadgen.Sender {
	return func(context.Context, uint64) error {
		got := ask(url, nil)
		return expect(got == "HTTP/1 200", "%s", got)
	}
}

func (f farm) awaitCount(workload string, count int) {
	f.Helper()
	f.kubectl("wait", workload, "--for", fmt.Sprint("jsonpath={.spec.replicas}=", count), "--timeout", "3m")
	f.kubectl("rollout", "status", workload, "--timeout", "3m")
}

func (f farm) awaitReason(kind, reason string) {
	f.Helper()
	f.await(func(s v1alpha1.ServerFarmStatus) bool {
		condition := meta.FindStatusCondition(s.Conditions, kind)
		return condition != nil && condition.Reason == reason
	})
}

// The steps are those of docs/migration.md.
func TestAChartAdoptsAFarmStepByStepAndLeavesIt(t *testing.T) {
	t.Parallel()
	f := newNamespace(t, "chart")
	f.needSleepHooks()
	f.must(installOperator())
	const chart = "test/e2e/testdata/shop"
	f.helm("install", "shop", chart)
	f.awaitCount("deployment/shop", 3)
	set := func(values string) { f.helm("upgrade", "shop", chart, "--reuse-values", "--set", values) }

	service := strings.TrimSuffix(f.url("shop"), "8080")
	stops := map[string]func() loadgen.Result{"the Ingress": f.offerWith(loadgen.Post(f.startTraefik()), 20)}
	for _, port := range []string{"9000", "9090"} {
		stops["port "+port] = f.offerWith(connectingAnew(service+port), 3)
	}

	set("farm.mode=Recommend")
	f.awaitReason(v1alpha1.ConditionPodsHealthy, "Healthy")
	set("farm.routes=true")
	advice := f.await(func(s v1alpha1.ServerFarmStatus) bool { return s.Recommendation != nil }).Recommendation
	f.awaitReason(v1alpha1.ConditionReachable, "Reachable")
	if count := f.kubectl("get", "deployment/shop", "--output", "jsonpath={.spec.replicas}"); count != "3" || advice.Servers > 2 {
		t.Errorf("the Deployment has %s pods under the advice %+v", count, advice)
	}

	set("farm.mode=Auto,hpa=false")
	f.awaitCount("deployment/shop", 1)

	dispatchers := f.pods("dispatcher")
	output, err := exec.CommandContext(t.Context(), "helm", "upgrade", "shop", chart, "--kube-context", local.Context, "--namespace", f.Namespace,
		"--reuse-values", "--set", "command=crash", "--wait", "--timeout", "30s", "--rollback-on-failure").CombinedOutput()
	if err == nil || !strings.Contains(string(output), "rolled back") {
		t.Errorf("a release that crashes gave %v: %s", err, output)
	}
	if args := f.kubectl("get", "deployment/shop", "--output", "jsonpath={..args}"); strings.Contains(args, "crash") || fmt.Sprint(f.pods("dispatcher")) != fmt.Sprint(dispatchers) {
		t.Errorf("after the rollback the app runs %s, and the dispatchers %v are %v", args, dispatchers, f.pods("dispatcher"))
	}

	set("farm.mode=Recommend,hpa=true")
	f.awaitCount("deployment/shop", 3)
	set("farm.routes=false")
	set("farm.mode=")
	f.eventually(func() error {
		left := f.kubectl("get", "pods,serverfarms", "--output", "name")
		return expect(strings.Count(left, "\n") == 3, "still there: %s", left)
	})
	for what, stop := range stops {
		f.judge(0, "the way in and out, at "+what, stop())
	}
}

// It stops the operator, so no other test runs beside it.
func TestAStatefulSetSleepsWakesAndRollsWithNoOperator(t *testing.T) {
	f := newNamespace(t, "stateful")
	f.needSleepHooks()
	f.must(installOperator())
	system := f
	system.Namespace = "serverfarm-system"
	f.must(f.Apply(t.Context(), `{apiVersion: apps/v1, kind: StatefulSet, metadata: {name: shop}, spec: {selector: {matchLabels: {app: shop}},
		template: {metadata: {labels: {app: shop, serverfarm.io/inject: demo}}, spec: {securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}},
		containers: [`+sampleApp(`args: [serve], readinessProbe: {tcpSocket: {port: 8080}, periodSeconds: 1}, lifecycle: {preStop: {sleep: {seconds: 3}}}`)+`]}}}}`))
	f.must(f.StartFarm(t.Context(), `spec: {template: null, scaleTargetRef: {apiVersion: apps/v1, kind: StatefulSet, name: shop},
		minReplicas: 0, scaling: {idleTime: 3s}, validation: {enabled: false}}`))
	f.awaitSleep()
	f.must(loadgen.Post(f.url(rig.FarmName))(t.Context(), 0))

	f.change(`minReplicas: 2`)
	f.awaitReason(v1alpha1.ConditionPodsHealthy, "Healthy")
	roll := func() {
		f.kubectl("rollout", "restart", "statefulset/shop")
		f.kubectl("rollout", "status", "statefulset/shop", "--timeout", "3m")
	}
	f.losing(0, "a rollout with no operator", 20, func() {
		system.kubectl("scale", "deployment/serverfarm-operator", "--replicas", "0")
		system.kubectl("wait", "pods", "--all", "--for", "delete", "--timeout", "2m")
		roll()
	})
	system.kubectl("scale", "deployment/serverfarm-operator", "--replicas", "2")
	system.kubectl("rollout", "status", "deployment/serverfarm-operator", "--timeout", "2m")
	f.awaitReason(v1alpha1.ConditionPodsHealthy, "NoSidecar")
	f.losing(0, "the rollout that brings the sidecars back", 20, roll)
	f.awaitReason(v1alpha1.ConditionPodsHealthy, "Healthy")
}
