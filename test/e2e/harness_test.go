//go:build e2e

// Package e2e tests the product on the local cluster. Run it with `make e2e`.
package e2e

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
	"github.com/serverfarm-operator/serverfarm/test/kit/rig"
)

var local = rig.Cluster{Context: "local"}

func TestMain(m *testing.M) {
	if os.Getenv("SERVERFARM_LOCAL_CLUSTER") == "" {
		log.Fatal("These tests kill pods and stop the API server, so they run only on the local cluster: use `make e2e`.")
	}
	m.Run()
}

// farm is the demo's farm in a namespace of its own.
type farm struct {
	*testing.T
	rig.Cluster
	// service takes the test's traffic, if the farm's own doesn't.
	service string
	// redials has the client connect again when it is refused, having sent nothing.
	redials bool
	// patience bounds a wait, if the usual three minutes don't do.
	patience time.Duration
}

func newNamespace(t *testing.T, name string) farm {
	t.Helper()
	f := farm{T: t, Cluster: local}
	f.Namespace = name
	f.must(f.CreateNamespace(t.Context()))
	t.Cleanup(func() {
		ctx := context.WithoutCancel(t.Context())
		if t.Failed() {
			f.describe(ctx)
		}
		if _, err := f.Kubectl(ctx, "delete", "namespace", name, "--wait=false"); err != nil {
			t.Error(err)
		}
	})
	return f
}

// operator is the installation that tests share.
var operator struct {
	sync.Mutex
	installed bool
}

func installOperator() error {
	operator.Lock()
	defer operator.Unlock()
	if operator.installed {
		return nil
	}
	operator.installed = true
	return local.InstallOperator(context.Background())
}

// removeOperator is for a test that installs its own, and so runs beside no other.
func removeOperator(t *testing.T) {
	t.Helper()
	operator.Lock()
	defer operator.Unlock()
	if operator.installed {
		operator.installed = false
		farm{T: t}.must(local.RemoveOperator(t.Context()))
	}
}

func isMeasuring(status v1alpha1.ServerFarmStatus) bool {
	return meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionMeasuring)
}

// sampleApp is a container that Pod Security admits, with further fields.
func sampleApp(fields string) string {
	return `{name: app, image: "localhost/serverfarm-sample:dev",
		securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}, ` + fields + `}`
}

// startFarm applies the demo's farm with the given fields of its spec changed.
func startFarm(t *testing.T, namespace, fields string) farm {
	t.Helper()
	f := newNamespace(t, namespace)
	f.must(installOperator())
	f.must(f.StartFarm(t.Context(), "spec: {"+fields+"}"))
	return f
}

func (f farm) describe(ctx context.Context) {
	for _, args := range [][]string{
		{"describe", "serverfarms"},
		{"get", "pods,farmsimulations", "--output", "wide"},
		{"logs", "--selector", "serverfarm.io/door", "--all-containers", "--prefix", "--tail", "20"},
		{"logs", "--namespace", "serverfarm-system", "deployment/serverfarm-operator", "--tail", "5"},
	} {
		output, err := f.Kubectl(ctx, args...)
		f.Log(output, err)
	}
}

func (f farm) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f farm) kubectl(args ...string) string {
	f.Helper()
	output, err := f.Kubectl(f.T.Context(), args...)
	f.must(err)
	return output
}

func expect(holds bool, format string, args ...any) error {
	if holds {
		return nil
	}
	return fmt.Errorf(format, args...)
}

func (f farm) eventually(check func() error) {
	f.Helper()
	deadline := time.Now().Add(cmp.Or(f.patience, 3*time.Minute))
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			f.Fatal(err)
		}
		time.Sleep(time.Second)
	}
}

func (f farm) await(check func(v1alpha1.ServerFarmStatus) bool) (status v1alpha1.ServerFarmStatus) {
	f.Helper()
	f.eventually(func() error {
		read, err := f.Farm(f.T.Context())
		if status = read.Status; err == nil && (status.ObservedGeneration != read.Generation || !check(status)) {
			return fmt.Errorf("still waiting on the status %+v", status)
		}
		return err
	})
	return status
}

// change patches the spec, and waits until every pod is as the new spec wants and the old ones have gone.
func (f farm) change(fields string) {
	f.Helper()
	f.kubectl("patch", "serverfarm", rig.FarmName, "--type", "merge", "--patch", "spec: {"+fields+"}")
	f.settle()
}

func (f farm) settle() {
	f.Helper()
	f.await(func(v1alpha1.ServerFarmStatus) bool { return true })
	f.kubectl("rollout", "status", "deployment", "--timeout", "3m")
	f.await(func(s v1alpha1.ServerFarmStatus) bool {
		return s.Servers.Ready == s.Servers.Desired && len(f.pods("server")) == int(s.Servers.Desired) &&
			s.Dispatchers.Ready == s.Dispatchers.Desired && len(f.pods("dispatcher")) == int(s.Dispatchers.Desired)
	})
}

type pod struct{ name, address, node string }

func (f farm) pods(role string) (pods []pod) {
	f.Helper()
	for line := range strings.Lines(f.kubectl("get", "pods", "--selector", "serverfarm.io/role="+role,
		"--output", `jsonpath={range .items[*]}{.metadata.name} {.status.podIP} {.spec.nodeName}{"\n"}{end}`)) {
		fields := strings.Split(strings.TrimSuffix(line, "\n"), " ")
		pods = append(pods, pod{fields[0], fields[1], fields[2]})
	}
	return pods
}

// offer sends steady traffic from the node to the farm's Service, until the returned function is called.
// That waits for the requests in flight, and reports on them all.
func (f farm) offer(rate float64) (stop func() loadgen.Result) {
	f.Helper()
	return f.offerWith(f.sender(rig.FarmName), rate)
}

func (f farm) sender(service string) loadgen.Sender {
	f.Helper()
	if f.redials {
		return redialing(loadgen.Post(f.url(service)))
	}
	return loadgen.Post(f.url(service))
}

// url returns a Service's address, once it takes connections.
func (f farm) url(service string) string {
	f.Helper()
	url := "http://" + f.kubectl("get", "service", service, "--output", "jsonpath={.spec.clusterIP}") + ":8080"
	f.must(loadgen.AwaitPort(f.T.Context(), url))
	return url
}

func (f farm) offerWith(send loadgen.Sender, rate float64) (stop func() loadgen.Result) {
	ctx, cancel := context.WithCancel(f.T.Context())
	result := make(chan loadgen.Result, 1)
	go loadgen.Run(ctx, []loadgen.Phase{loadgen.Steady("steady", 10*time.Minute, rate)}, 1,
		func(ctx context.Context, draw uint64) error { return send(context.WithoutCancel(ctx), draw) },
		func(r loadgen.Result) { result <- r })
	return func() loadgen.Result {
		cancel()
		return <-result
	}
}

func redialing(send loadgen.Sender) loadgen.Sender {
	const attempts = 20
	return func(ctx context.Context, draw uint64) (err error) {
		for range attempts {
			if err = send(ctx, draw); !errors.Is(err, syscall.ECONNREFUSED) {
				break
			}
		}
		return err
	}
}

// losing runs a disturbance under traffic, and fails if it cost more requests than the limit.
func (f farm) losing(limit int, what string, rate float64, disturb func()) {
	f.Helper()
	// Requests go before, so that there are connections to lose, and after, to find those that were lost.
	const enough = 40
	send, ended := f.sender(cmp.Or(f.service, rig.FarmName)), new(atomic.Int64)
	stop := f.offerWith(func(ctx context.Context, draw uint64) error {
		defer ended.Add(1)
		return send(ctx, draw)
	}, rate)
	awaitRequests := func() {
		until := ended.Load() + min(enough, int64(2*rate))
		f.eventually(func() error { return expect(ended.Load() >= until, "the requests don't end") })
	}
	awaitRequests()
	disturb()
	awaitRequests()
	f.judge(limit, what, stop())
}

func (f farm) judge(limit int, what string, result loadgen.Result) {
	f.Helper()
	f.Logf("%s: %d answered, %d failed, p99 %.0f ms", what, result.ResponseTimes.Count(), result.Failed, 1000*result.ResponseTimes.Quantile(0.99))
	if result.Failed > limit || result.ResponseTimes.Count() == 0 {
		f.Errorf("%s lost %d requests, and may lose %d. The first: %s", what, result.Failed, limit, result.FirstFailure)
	}
}
