//go:build e2e

package e2e

import (
	"testing"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
	"github.com/serverfarm-operator/serverfarm/test/kit/rig"
)

// The kubelet runs the preStop hook before a restart too, and the pod lives on.
func TestServerComesBackAfterAFailedLivenessProbe(t *testing.T) {
	t.Parallel()
	f := startFarm(t, "liveness", `replicas: 1, validation: {enabled: false}, routing: {requestTimeout: 5s}, template: {spec: {containers: [`+
		sampleApp(`args: [serve, --service-time=100ms, --scv=0],
			livenessProbe: {httpGet: {path: /, port: 8080}, periodSeconds: 2, timeoutSeconds: 1, failureThreshold: 2}`)+`]}}`)
	server := f.pods("server")[0]

	// Four times what the server can do, so that the probe waits too long.
	stop := f.offer(40)
	f.await(func(v1alpha1.ServerFarmStatus) bool {
		return f.kubectl("get", "pod", server.name, "--output", "jsonpath={.status.containerStatuses[0].restartCount}") != "0"
	})
	stop()

	send := loadgen.Post(f.url(rig.FarmName))
	f.eventually(func() error { return send(t.Context(), 0) })
	f.kubectl("wait", "pod/"+server.name, "--for", "condition=Ready", "--timeout", "2m")
	f.losing(0, "the time after the restart", 3, func() {})
}
