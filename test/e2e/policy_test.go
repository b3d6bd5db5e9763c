//go:build e2e

package e2e

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/test/kit/rig"
)

// enforcePolicies has kube-network-policies judge each new connection from a pod of the first node, until the test ends.
func (f farm) enforcePolicies() {
	f.Helper()
	engine := exec.CommandContext(f.T.Context(), "enforce")
	f.must(engine.Start())
	f.Cleanup(func() { _ = engine.Wait() }) // The test's end has killed it.
	for _, chain := range []string{"FORWARD", "INPUT"} {
		// With no engine the packets pass, so the rule may stay.
		f.run("iptables", "--table", "mangle", "--insert", chain, "--in-interface", "bridge0", "--match", "conntrack", "--ctstate", "NEW",
			"--jump", "NFQUEUE", "--queue-num", "100", "--queue-bypass")
	}
}

// inNetworkOf runs a program in a pod's network.
func (f farm) inNetworkOf(ctx context.Context, name string, command ...string) *exec.Cmd {
	f.Helper()
	process := strconv.Itoa(f.processes("HOSTNAME="+name, "/main")[0])
	return exec.CommandContext(ctx, "nsenter", append([]string{"--net", "--target", process}, command...)...)
}

// startPod runs the sample app with a label.
func (f farm) startPod(name, app string) pod {
	f.Helper()
	f.must(f.Apply(f.T.Context(), `{apiVersion: v1, kind: Pod, metadata: {name: `+name+`, labels: {app: `+app+`}}, spec: {
		terminationGracePeriodSeconds: 1, securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}, containers: [`+sampleApp(`args: [serve]`)+`]}}`))
	f.kubectl("wait", "pod/"+name, "--for", "condition=Ready", "--timeout", "2m")
	return pod{name: name, address: f.kubectl("get", "pod", name, "--output", "jsonpath={.status.podIP}")}
}

// call is a request from a pod, and whether it must be answered.
type call struct {
	from     pod
	to       string
	port     int
	answered bool
}

// awaitCalls waits for a round in which every call goes as it must. A dropped packet shows only by silence.
func (f farm) awaitCalls(calls ...call) {
	f.Helper()
	const get = `exec 3<>"/dev/tcp/$0/$1" && printf 'GET / HTTP/1.1\r\nHost: shop\r\nConnection: close\r\n\r\n' >&3 && head -n 1 <&3`
	f.eventually(func() error {
		wrong := make([]error, len(calls))
		var callers sync.WaitGroup
		for i, c := range calls {
			caller := f.inNetworkOf(f.T.Context(), c.from.name, "timeout", "3", "bash", "-c", get, c.to, strconv.Itoa(c.port))
			callers.Go(func() {
				reply, err := caller.Output()
				if c.answered && !strings.Contains(string(reply), " 200") || !c.answered && caller.ProcessState.ExitCode() != 124 {
					wrong[i] = errors.Join(fmt.Errorf("%+v gave %q", c, reply), err)
				}
			})
		}
		callers.Wait()
		return errors.Join(wrong...)
	})
}

const threeTiers = `{apiVersion: v1, kind: List, items: [
{apiVersion: networking.k8s.io/v1, kind: NetworkPolicy, metadata: {name: deny-all}, spec: {podSelector: {}, policyTypes: [Ingress, Egress]}},
{apiVersion: networking.k8s.io/v1, kind: NetworkPolicy, metadata: {name: front}, spec: {podSelector: {matchLabels: {app: front}},
  policyTypes: [Egress], egress: [{to: [{podSelector: {matchLabels: {app: shop}}}], ports: [{port: 8080}]}]}},
{apiVersion: networking.k8s.io/v1, kind: NetworkPolicy, metadata: {name: stranger}, spec: {podSelector: {matchLabels: {app: stranger}},
  ingress: [{}], egress: [{}]}},
{apiVersion: networking.k8s.io/v1, kind: NetworkPolicy, metadata: {name: shop}, spec: {podSelector: {matchLabels: {app: shop}},
  ingress: [{from: [{podSelector: {matchLabels: {app: front}}}], ports: [{port: 8080}]}],
  egress: [{to: [{podSelector: {matchLabels: {app: db}}}], ports: [{port: 8080}]}]}},
{apiVersion: networking.k8s.io/v1, kind: NetworkPolicy, metadata: {name: db}, spec: {podSelector: {matchLabels: {app: db}},
  ingress: [{from: [{podSelector: {matchLabels: {app: shop}}}]}]}}]}`

func TestNetworkPoliciesKeepTheirMeaning(t *testing.T) {
	t.Parallel()
	farm{T: t}.enforcePolicies()
	for name, fields := range map[string]string{
		"template":  `template: {metadata: {labels: {app: shop}}}, networkPolicy: {}`,
		"reference": `template: null, workloadRef: {name: shop}`,
		"target":    `template: null, replicas: 1, scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: shop}`,
	} {
		t.Run(name, func(t *testing.T) {
			f := newNamespace(t, "policy-"+name)
			f.must(installOperator())
			f.must(f.Apply(t.Context(), threeTiers))
			f.must(f.Apply(t.Context(), strings.NewReplacer("replicas: 2", "replicas: 0", "team: web", "serverfarm.io/inject: demo").Replace(liveService)))
			front, stranger, database := f.startPod("front", "front"), f.startPod("stranger", "stranger"), f.startPod("db", "db")
			f.must(f.StartFarm(t.Context(), `spec: {validation: {enabled: false}, dispatchers: {minReplicas: 1}, `+fields+`}`))
			f.awaitWholeRouting()
			f.await(isMeasuring)
			door := f.kubectl("get", "service", rig.FarmName, "--output", "jsonpath={.spec.clusterIP}")
			server := f.pods("server")[0]
			f.awaitCalls(
				call{front, door, 8080, true}, call{server, database.address, 8080, true}, call{stranger, stranger.address, 8080, true},
				call{stranger, door, 8080, false}, call{stranger, server.address, 8080, false}, call{stranger, server.address, contract.TrafficPort, false},
				call{stranger, database.address, 8080, false}, call{server, stranger.address, 8080, false}, call{front, stranger.address, 8080, false},
			)
			// What the team takes back is taken back from the farm.
			f.kubectl("delete", "networkpolicy", "front", "db")
			f.awaitCalls(call{front, door, 8080, false}, call{server, database.address, 8080, false})
		})
	}
}

// Many servers trust a client on loopback.
func TestAppsPeerIsItsPodsAddress(t *testing.T) {
	t.Parallel()
	f := startFarm(t, "peer", `validation: {enabled: false}, dispatchers: {minReplicas: 1},
		template: {spec: {containers: [`+sampleApp(`args: [serve, "--listen=127.0.0.1:8080"]`)+`]}}`)
	defer f.offer(20)()
	server := f.pods("server")[0]
	var sockets []byte
	f.eventually(func() (err error) {
		sockets, err = f.inNetworkOf(t.Context(), server.name, "ss", "--no-header", "--numeric", "--tcp", "state", "established", "sport = :8080").Output()
		return errors.Join(err, expect(len(sockets) > 0, "the app has no connection"))
	})
	for socket := range strings.Lines(string(sockets)) {
		if fields := strings.Fields(socket); !strings.HasPrefix(fields[len(fields)-1], server.address+":") {
			t.Errorf("in the pod %s the app has the connection %s", server.address, socket)
		}
	}
}
