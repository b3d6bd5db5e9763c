//go:build e2e

package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"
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
		time.Sleep(5 * time.Second)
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
		f.kubectl("wait", "deployment/demo-servers", "--for", "jsonpath={.spec.template.spec.containers[0].env[0].value}=2", "--timeout", "1m")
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
		time.Sleep(3 * time.Second)
	})
}
