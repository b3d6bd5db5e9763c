//go:build e2e

package e2e

import (
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/test/kit/rig"
)

// faultRate is two servers' worth of work, so a farm of fewer than three has collapsed.
const faultRate, fewestSound = 100, 3

// startBusyFarm returns a farm that has sized itself for traffic which goes on until the test ends.
func startBusyFarm(t *testing.T, namespace string) farm {
	t.Helper()
	f := startFarm(t, namespace, `validation: {enabled: false}, routing: {policy: JIQ, requestTimeout: 10s},
		workload: {requestsPerSecond: 100, serviceTime: 20ms}`)
	stop := f.offer(faultRate)
	defer stop()
	f.await(func(s v1alpha1.ServerFarmStatus) bool { return s.Workload.Source == v1alpha1.SourceMeasured })
	return f
}

// survives runs a fault that also undoes itself, and watches the farm until it is whole again.
func (f farm) survives(limit int, what string, fault func()) {
	f.Helper()
	f.losing(limit, what, faultRate, func() {
		fault()
		for range 10 {
			replicas, err := strconv.Atoi(f.kubectl("get", "deployment/demo-servers", "--output", "jsonpath={.spec.replicas}"))
			if err != nil || replicas < fewestSound {
				f.Fatalf("after %s the farm has %d servers (%v)", what, replicas, err)
			}
			time.Sleep(time.Second)
		}
		f.await(func(s v1alpha1.ServerFarmStatus) bool {
			return s.Servers.Ready >= fewestSound && isMeasuring(s)
		})
		f.awaitWholeRouting()
	})
}

// awaitWholeRouting waits until each dispatcher may pick, and has a control stream to, every server that it knows.
func (f farm) awaitWholeRouting() {
	f.Helper()
	f.await(func(v1alpha1.ServerFarmStatus) bool {
		for _, dispatcher := range f.pods("dispatcher") {
			servers := f.metric(dispatcher, "serverfarm_dispatcher_servers")
			if f.metric(dispatcher, "serverfarm_dispatcher_control_streams") != servers || f.metric(dispatcher, "serverfarm_dispatcher_servers_available") != servers {
				return false
			}
		}
		return true
	})
}

func (f farm) awaitMetric(of pod, name string, check func(float64) bool) {
	f.Helper()
	f.eventually(func() error {
		value := f.metric(of, name)
		return expect(check(value), "%s of %s is still %v", name, of.name, value)
	})
}

// awaitServed lets a fault last until a dispatcher has carried enough traffic to show what it costs.
func (f farm) awaitServed(dispatcher pod) {
	f.Helper()
	const name, enough = "serverfarm_dispatcher_request_duration_seconds_count", 300
	until := f.metric(dispatcher, name) + enough
	f.awaitMetric(dispatcher, name, func(count float64) bool { return count >= until })
}

// awaitOperator changes the spec, which only a working operator will take up.
func (f farm) awaitOperator(maxReplicas int) {
	f.Helper()
	f.kubectl("patch", "serverfarm", rig.FarmName, "--type", "merge", "--patch", "spec: {maxReplicas: "+strconv.Itoa(maxReplicas)+"}")
	f.await(func(v1alpha1.ServerFarmStatus) bool { return true })
}

// These faults hit the whole cluster, so no other test runs beside them.
func TestTrafficOutlivesTheControlPlane(t *testing.T) {
	f := startBusyFarm(t, "control-plane")
	system := f
	system.Namespace = "serverfarm-system"

	f.survives(0, "a time with no operator", func() {
		system.kubectl("scale", "deployment/serverfarm-operator", "--replicas", "0")
		system.kubectl("wait", "pods", "--all", "--for", "delete", "--timeout", "2m")
		// Nothing in the farm waits for the operator, so a new server must get its share of the traffic too.
		f.kubectl("delete", "pod", f.pods("server")[0].name)
		f.kubectl("rollout", "status", "deployment/demo-servers", "--timeout", "2m")
		f.awaitWholeRouting()
		system.kubectl("scale", "deployment/serverfarm-operator", "--replicas", "2")
		f.awaitOperator(31)
	})
	f.survives(0, "a time with no API server", func() {
		dispatcher, apiServer := f.pods("dispatcher")[0], f.processes("", "kube-apiserver")[0]
		f.must(syscall.Kill(apiServer, syscall.SIGSTOP))
		// In a real cluster it would lose its lease and exit. Left running, it would blame the nodes for their silence.
		f.must(syscall.Kill(f.processes("", "kube-controller-manager")[0], syscall.SIGKILL))
		f.awaitMetric(dispatcher, "serverfarm_dispatcher_stale_seconds", func(seconds float64) bool { return seconds >= 10 })
		f.must(syscall.Kill(apiServer, syscall.SIGCONT))
		f.awaitOperator(32)
	})
}

func TestTrafficOutlivesFaultsInTheFarm(t *testing.T) {
	t.Parallel()
	f := startBusyFarm(t, "faults")

	// Until the kubelet reports the death and kube-proxy acts on it, the Service still sends the
	// dispatcher's address half of the new connections, which are refused with nothing sent.
	// No farm can help that, so here the client connects again. The dispatcher holds about two requests.
	patient := f
	patient.redials = true
	patient.survives(10, "a dispatcher killed", func() {
		victim := f.pods("dispatcher")[0]
		f.signalPod(victim, syscall.SIGKILL, "/dispatcher")
		f.awaitRestart(victim)
	})
	f.survives(0, "the control streams cut", func() {
		var undo [][]string
		for _, dispatcher := range f.pods("dispatcher") {
			inPod := []string{"--net", "--target", strconv.Itoa(f.processes("HOSTNAME="+dispatcher.name, "/dispatcher")[0]), "iptables"}
			rule := []string{"OUTPUT", "--protocol", "tcp", "--dport", strconv.Itoa(contract.ControlPort), "--jump", "DROP"}
			f.run("nsenter", slices.Concat(inPod, []string{"--append"}, rule)...)
			undo = append(undo, slices.Concat(inPod, []string{"--delete"}, rule))
		}
		for _, dispatcher := range f.pods("dispatcher") {
			f.awaitMetric(dispatcher, "serverfarm_dispatcher_control_streams", func(streams float64) bool { return streams == 0 })
			f.awaitServed(dispatcher)
		}
		for _, args := range undo {
			f.run("nsenter", args...)
		}
	})
	// Sent at random, the pod would be given about a hundred requests in this time.
	f.survives(20, "an app hung", func() {
		victim := f.processes("HOSTNAME="+f.pods("server")[0].name, "/main")[0]
		f.must(syscall.Kill(victim, syscall.SIGSTOP))
		for _, dispatcher := range f.pods("dispatcher") {
			f.awaitServed(dispatcher)
		}
		// A scale-down may have removed it by now.
		_ = syscall.Kill(victim, syscall.SIGCONT)
	})
}
