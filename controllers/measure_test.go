package controllers_test

import (
	"encoding/json"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

// standIn serves a dispatcher's measurements of traffic at a set rate, to an app of 40 ms that answers in 150 ms.
type standIn struct {
	mu         sync.Mutex
	rate       int
	silent     bool
	revision   string
	frontend   *telemetry.Frontend
	now        time.Duration
	encryption telemetry.Encryption
	// holding answers the wake route, and shows in no report.
	holding bool
	// edit changes each report.
	edit func(*telemetry.Report)
}

func (s *standIn) set(rate int, silent bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rate, s.silent = rate, silent
}

// ServeHTTP counts a second of traffic for each reading, so the rate is exact however the test is scheduled.
func (s *standIn) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if request.URL.Path == contract.WakePath {
		if !s.holding {
			w.WriteHeader(http.StatusNoContent)
		}
		return
	}
	if s.silent {
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	}
	s.now += time.Second
	for range s.rate {
		s.frontend.Arrive()
		s.frontend.Reply(150 * time.Millisecond)
	}
	// Sharing explains the 150 ms: on average 3.75 requests are in flight while the app is busy.
	busy, requests := float64(s.rate)*0.04, uint64(s.rate)
	s.frontend.Collect(telemetry.Service{
		Group: telemetry.Group{Revision: s.revision, Parallelism: 1},
		Levels: []telemetry.Level{
			1: {Seconds: busy / 4, Completions: requests / 4}, 4: {Seconds: busy / 4, Completions: requests / 4},
			5: {Seconds: busy / 2, Completions: requests / 2},
		},
		Overtakes: requests / 2,
	})
	report := s.frontend.Report(s.now)
	report.Encryption = s.encryption
	if s.edit != nil {
		s.edit(&report)
	}
	_ = json.NewEncoder(w).Encode(report)
}

func (s *standIn) say(edit func(*telemetry.Report)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.edit = edit
}

// addDispatcher makes a ready pod of the dispatchers' template, whose admin port is a stand-in's.
func (b *bench) addDispatcher(rate int) *standIn {
	b.Helper()
	return b.addDispatcherOf(flagOf(b.template("shop-servers").Spec.InitContainers[0], "--revision"), rate)
}

func (b *bench) addDispatcherOf(revision string, rate int) *standIn {
	b.Helper()
	dispatcher := &standIn{rate: rate, frontend: telemetry.NewFrontend("test"), revision: revision}
	server := httptest.NewServer(dispatcher)
	b.Cleanup(server.Close)

	template := get[appsv1.Deployment](b, "shop-dispatchers").Spec.Template
	pod := &corev1.Pod{ObjectMeta: metav1.ObjectMeta{GenerateName: "dispatcher-", Labels: template.Labels}, Spec: template.Spec}
	pod.Spec.Containers[0].Ports = []corev1.ContainerPort{{Name: "farm-admin", ContainerPort: int32(server.Listener.Addr().(*net.TCPAddr).Port)}}
	b.must(b.client.Create(b.Context(), pod))
	pod.Status = corev1.PodStatus{
		Phase: corev1.PodRunning, PodIP: "127.0.0.1", Conditions: []corev1.PodCondition{{Type: corev1.PodReady, Status: corev1.ConditionTrue}},
	}
	b.must(b.client.Status().Update(b.Context(), pod))
	return dispatcher
}

// newFarmWithTraffic starts an operator that finds a dispatcher for each rate. They are added while it is away,
// or it could measure some without the others, and rightly average that lesser traffic into the rate.
func newFarmWithTraffic(t *testing.T, rates []int, fields ...string) (*bench, []*standIn) {
	t.Helper()
	b := newNamespace(t)
	stop := b.startOperator()
	b.createFarm(fields...)
	b.farm()
	stop()
	var dispatchers []*standIn
	for _, rate := range rates {
		dispatchers = append(dispatchers, b.addDispatcher(rate))
	}
	b.startOperator()
	return b, dispatchers
}

// awaitSizedFor waits for more servers than the work, but fewer than twice as many, as this target needs.
func (b *bench) awaitSizedFor(rate string, work int32) v1alpha1.ServerFarmStatus {
	b.Helper()
	return b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool {
		return s.Workload.RequestsPerSecond == rate && s.Servers.Desired > work && s.Servers.Desired < 2*work
	}).Status
}

const quickToShrink = `scaling: {scaleDownDelay: 300ms, scaleDownInterval: 100ms}`

func TestCountFollowsMeasurementsAndStatusRests(t *testing.T) {
	b, dispatchers := newFarmWithTraffic(t, []int{700, 100}, quickToShrink, `dispatchers: {requestsPerSecond: 300}`, `routing: {policy: JIQ}`)

	status := b.awaitSizedFor("800", 32)
	b.awaitReplicas("shop-servers", status.Servers.Desired)
	if w := status.Workload; w.ServiceTime != "40ms" || w.Parallelism != 1 || w.Source != v1alpha1.SourceMeasured || status.Dispatchers.Desired < 3 {
		t.Errorf("status %+v", status)
	}
	b.awaitCondition(v1alpha1.ConditionTargetMet, metav1.ConditionTrue, "WithinTarget")

	// Only one changes, so that no round can fall between two changes.
	dispatchers[0].set(100, false)
	b.awaitSizedFor("200", 8)
	b.awaitReplicas("shop-dispatchers", 2)
	b.awaitSilence()
}

func TestMissingMeasurementsHoldTheCount(t *testing.T) {
	b, dispatchers := newFarmWithTraffic(t, []int{200, 200}, quickToShrink)
	b.awaitSizedFor("400", 16)

	dispatchers[0].set(0, true)
	if measuring := b.awaitCondition(v1alpha1.ConditionMeasuring, metav1.ConditionFalse, "DispatcherSilent"); !strings.Contains(measuring.Message, "503") {
		t.Errorf("message %q", measuring.Message)
	}
	dispatchers[1].set(4, false)
	b.awaitSilence()
	if servers := b.farm().Status.Servers.Desired; servers <= 16 {
		t.Errorf("shrank to %d servers on half of the measurements", servers)
	}
}

func TestRestartedOperatorKeepsTheFarmAsItIs(t *testing.T) {
	b := newNamespace(t)
	stop := b.startOperator()
	b.createFarm()
	dispatcher := b.addDispatcher(400)
	b.awaitSizedFor("400", 16)
	b.awaitSilence()
	before := get[appsv1.Deployment](b, "shop-servers")
	stop()

	dispatcher.set(0, false)
	b.startOperator()
	status := b.awaitFarm(func(s v1alpha1.ServerFarmStatus) bool { return s.Workload.RequestsPerSecond == "0" }).Status
	b.awaitSilence()
	if after := get[appsv1.Deployment](b, "shop-servers"); after.ResourceVersion != before.ResourceVersion || status.Workload.ServiceTime != "40ms" {
		t.Errorf("%d servers became %d; status %+v", *before.Spec.Replicas, *after.Spec.Replicas, status)
	}
}

func TestUnreachableTargetIsReportedAndTheFarmStaysStable(t *testing.T) {
	b := newBench(t)
	b.createFarm(`target: {responseTime: 50ms}`, `workload: {source: Declared, requestsPerSecond: 200, serviceTime: 40ms}`)
	// An idle server's p95 is 40 ms times ln 20.
	if met := b.awaitCondition(v1alpha1.ConditionTargetMet, metav1.ConditionFalse, "Unreachable"); !strings.Contains(met.Message, "p95 120ms") {
		t.Errorf("message %q", met.Message)
	}
	if servers := b.farm().Status.Servers.Desired; servers <= 8 || servers > 20 {
		t.Errorf("%d servers for 8 servers' worth of work, with a maximum of 50", servers)
	}
}

func TestMaximumThatMissesTheTargetIsReported(t *testing.T) {
	b := newBench(t)
	b.createFarm(`maxReplicas: 5`, `workload: {source: Declared, requestsPerSecond: 200, serviceTime: 40ms}`)
	b.awaitCondition(v1alpha1.ConditionTargetMet, metav1.ConditionFalse, "AtMaximum")
	b.awaitReplicas("shop-servers", 5)
}
