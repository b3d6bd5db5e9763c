//go:build e2e

package e2e

import (
	"bufio"
	"context"
	"errors"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
	"github.com/serverfarm-operator/serverfarm/test/kit/rig"
)

// It restarts the operator, so no other test runs beside it. Only `make bench-wake` judges its times.
func TestAFarmSleepsAndWakes(t *testing.T) {
	const wakes, requests = 10, 20
	// No pod starts within that queue timeout.
	f := startFarm(t, "sleep", `minReplicas: 0, scaling: {idleTime: 3s}, validation: {enabled: false}, routing: {queueTimeout: 200ms}`)
	system := f
	system.Namespace = "serverfarm-system"
	send := loadgen.Post(f.url(rig.FarmName))
	var toWake, toReply []time.Duration
	for wake := range wakes {
		f.awaitSleep()
		if wake == wakes/2 {
			system.kubectl("delete", "pods", "--all")
			f.awaitOperator(31)
			if replicas := f.kubectl("get", "deployment/demo-servers", "--output", "jsonpath={.spec.replicas}"); replicas != "0" {
				t.Errorf("the restart took the farm to %s servers", replicas)
			}
		}
		// A farm that has seen these bursts may wake to more than one server.
		asked := f.watchFor("^[1-9]", "deployment/demo-servers", "{.spec.replicas}")
		ready := f.watchFor("True", "pods", `{.status.conditions[?(@.type=="Ready")].status}`, "--selector", "serverfarm.io/role=server")
		// The watches need a moment to open, or they would time their own start.
		time.Sleep(500 * time.Millisecond)
		sent, replied, failures := time.Now(), make([]time.Time, requests), make([]error, requests)
		var clients sync.WaitGroup
		for i := range requests {
			clients.Go(func() { failures[i], replied[i] = send(t.Context(), uint64(i)), time.Now() })
		}
		clients.Wait()
		f.must(errors.Join(failures...))
		toWake = append(toWake, asked().Sub(sent).Round(time.Millisecond))
		toReply = append(toReply, slices.MinFunc(replied, time.Time.Compare).Sub(ready()).Round(time.Millisecond))
	}
	t.Logf("from the first request to asking for a pod: %v", toWake)
	t.Logf("from that pod's readiness to the first reply: %v", toReply)
	if worst := slices.Max(append(toWake, toReply...)); worst > time.Second && os.Getenv("SERVERFARM_JUDGE_TIMES") != "" {
		t.Errorf("one of those is %v, want at most 1s", worst)
	}

	var held float64
	for _, dispatcher := range f.pods("dispatcher") {
		held += f.metric(dispatcher, "serverfarm_dispatcher_cold_start_seconds_count")
	}
	if held != wakes*requests {
		t.Errorf("the metric counts %g requests that waited for a cold start, want %d", held, wakes*requests)
	}
}

func (f farm) awaitSleep() {
	f.Helper()
	f.await(func(s v1alpha1.ServerFarmStatus) bool {
		ready := meta.FindStatusCondition(s.Conditions, v1alpha1.ConditionReady)
		return ready != nil && ready.Reason == "Asleep" && len(f.pods("server")) == 0
	})
}

// watchFor returns a function that waits for a field to have matched a pattern, and says when it first did.
func (f farm) watchFor(pattern, object, field string, more ...string) func() time.Time {
	f.Helper()
	ctx, cancel := context.WithTimeout(f.T.Context(), 3*time.Minute)
	watch := exec.CommandContext(ctx, "kubectl", append([]string{
		"--context", local.Context, "--namespace", f.Namespace, "get", object, "--watch", "--output", "jsonpath=" + field + `{"\n"}`,
	}, more...)...)
	output, err := watch.StdoutPipe()
	f.must(errors.Join(err, watch.Start()))
	wanted, seen := regexp.MustCompile(pattern), make(chan time.Time, 1)
	go func() {
		defer close(seen)
		for lines := bufio.NewScanner(output); lines.Scan(); {
			if wanted.Match(lines.Bytes()) {
				seen <- time.Now()
				break
			}
		}
		cancel()
		_ = watch.Wait() // It has been killed.
	}()
	return func() time.Time {
		at, found := <-seen
		if !found {
			f.Fatalf("%s of %s never matched %s", field, object, pattern)
		}
		return at
	}
}

// It kills an operator, so no other test runs beside it.
func TestAFarmWakesWithAnOperatorAndADispatcherGoing(t *testing.T) {
	f := startFarm(t, "wake", `minReplicas: 0, scaling: {idleTime: 3s}, validation: {enabled: false}, dispatchers: {minReplicas: 1, stopDelay: 1s}`)
	system := f
	system.Namespace = "serverfarm-system"
	f.awaitSleep()
	dispatcher := f.pods("dispatcher")[0]

	// A stopped process gives up no lease, as on a lost node, and no kubelet starts it again.
	name, _, _ := strings.Cut(system.kubectl("get", "lease", "serverfarm-operator", "--output", "jsonpath={.spec.holderIdentity}"), "_")
	leader := f.processes("HOSTNAME="+name, "/operator")[0]
	f.must(syscall.Kill(leader, syscall.SIGSTOP))
	defer func() { f.must(syscall.Kill(leader, syscall.SIGKILL)) }()

	sent, replied := time.Now(), make(chan error, 1)
	go func() { replied <- loadgen.Post(dispatcher.url(contract.TrafficPort))(t.Context(), 0) }()
	f.eventually(func() error {
		return expect(f.metric(dispatcher, "serverfarm_dispatcher_requests_held") > 0, "the request isn't held")
	})
	f.kubectl("delete", "pod", dispatcher.name, "--wait=false")
	f.must(<-replied)
	t.Logf("the reply took %v", time.Since(sent).Round(100*time.Millisecond))
}
