//go:build e2e

package e2e

import (
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

const liveService = `
apiVersion: apps/v1
kind: Deployment
metadata: {name: shop}
spec:
  replicas: 2
  selector: {matchLabels: {app: shop}}
  template:
    metadata: {labels: {app: shop, team: web}}
    spec:
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: app
          image: localhost/serverfarm-sample:dev
          args: [serve]
          readinessProbe: {tcpSocket: {port: 8080}, periodSeconds: 1}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
---
apiVersion: v1
kind: Service
metadata: {name: shop}
spec:
  selector: {app: shop}
  ports: [{name: http, port: 8080}]
`

// gate is the manual's way to wait for a release under a workloadRef.
func (f farm) gate(timeout string) error {
	f.Helper()
	generation := f.kubectl("get", "deployment/shop", "--output", "jsonpath={.metadata.generation}")
	f.kubectl("wait", "serverfarm/demo", "--for", "jsonpath={.status.source.generation}="+generation)
	_, err := f.Kubectl(f.T.Context(), "rollout", "status", "deployment/demo-servers", "--timeout", timeout)
	return err
}

// The steps are those of docs/migration.md.
func TestLiveServiceMovesOntoAFarmAndBack(t *testing.T) {
	t.Parallel()
	f := newNamespace(t, "adopt")
	f.must(installOperator())
	f.service = "shop"
	f.must(f.Apply(t.Context(), liveService))
	f.kubectl("rollout", "status", "deployment/shop")
	point := func(selector, targetPort string) {
		f.kubectl("patch", "service", "shop", "--type", "json", "--patch", fmt.Sprintf(
			`[{"op": "replace", "path": "/spec/selector", "value": %s}, {"op": "replace", "path": "/spec/ports/0/targetPort", "value": %s}]`,
			selector, targetPort))
		// kube-proxy has followed once its rules name the new port.
		f.eventually(func() error {
			rules, err := exec.CommandContext(t.Context(), "iptables-save", "--table", "nat").Output()
			toFarm := regexp.MustCompile(`adopt/shop:http -> [\d.]+:17080`).Match(rules)
			return errors.Join(err, expect(toFarm == strings.Contains(selector, "demo"), "kube-proxy is behind"))
		})
	}

	f.losing(0, "moving onto the farm", 30, func() {
		f.must(f.StartFarm(t.Context(), `spec: {template: null, workloadRef: {name: shop}, minReplicas: 2, validation: {enabled: false}}`))
		if selected := f.kubectl("get", "pods", "--selector", "app=shop", "--output", "name"); strings.Contains(selected, "demo") {
			t.Errorf("the old Service selects the farm's pods: %s", selected)
		}
		point(`{"serverfarm.io/farm": "demo", "serverfarm.io/door": "true"}`, `"farm-door"`)
	})
	// The clients of the last step have closed their connections to the old pods.
	f.losing(0, "retiring the old pods and releasing through the Deployment", 30, func() {
		f.kubectl("scale", "deployment/shop", "--replicas", "0")
		f.kubectl("set", "env", "deployment/shop", "RELEASE=2")
		f.must(f.gate("3m"))
		f.settle()
	})
	f.losing(0, "a release that crashes", 30, func() {
		f.kubectl("patch", "deployment/shop", "--patch", `spec: {template: {spec: {containers: [{name: app, args: [crash]}]}}}`)
		if f.gate("10s") == nil {
			t.Error("the gate passed")
		}
		f.kubectl("rollout", "undo", "deployment/shop")
		f.must(f.gate("3m"))
		f.settle()
	})
	f.losing(0, "moving back", 30, func() {
		f.kubectl("scale", "deployment/shop", "--replicas", "2")
		f.kubectl("rollout", "status", "deployment/shop")
		point(`{"app": "shop"}`, "8080")
		// Dispatchers ask their clients to reconnect as they stop, so they go before the servers.
		f.kubectl("rollout", "restart", "deployment/demo-dispatchers")
		f.settle()
		f.kubectl("delete", "serverfarm", "demo", "--cascade=foreground")
	})
}
