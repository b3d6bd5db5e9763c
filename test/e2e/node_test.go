//go:build e2e

package e2e

import (
	"context"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
	"github.com/serverfarm-operator/serverfarm/test/kit/rig"
)

const (
	secondNode = "node2"
	tolerant   = `tolerations: [{key: second-node, operator: Exists}]`
	// Eight requests are in flight on average, each long enough that the cut catches some.
	nodeRate, nodeTarget = 20, 1500 * time.Millisecond
)

// timeline keeps when each request was sent, and whether it was answered within the target.
type timeline struct {
	mu     sync.Mutex
	sent   []time.Time
	missed []bool
}

func (l *timeline) around(send loadgen.Sender) loadgen.Sender {
	return func(ctx context.Context, draw uint64) error {
		sent := time.Now()
		err := send(ctx, draw)
		l.mu.Lock()
		defer l.mu.Unlock()
		l.sent, l.missed = append(l.sent, sent), append(l.missed, err != nil || time.Since(sent) > nodeTarget)
		return err
	}
}

func (l *timeline) missedShare(from, to time.Time) float64 {
	var all, missed float64
	for i, sent := range l.sent {
		if sent.After(from) && sent.Before(to) {
			if all++; l.missed[i] {
				missed++
			}
		}
	}
	return missed / all
}

func (f farm) podsOn(node, role string) []pod {
	f.Helper()
	return slices.DeleteFunc(f.pods(role), func(p pod) bool { return p.node != node })
}

// cutLink drops every packet to and from the second node. Nothing tells a sender so.
func (f farm) cutLink() (mend func()) {
	f.Helper()
	rules := func(action string) {
		f.run("iptables", "--table", "raw", action, "PREROUTING", "--in-interface", "link0", "--jump", "DROP")
		f.run("iptables", "--table", "mangle", action, "POSTROUTING", "--out-interface", "link0", "--jump", "DROP")
	}
	rules("--insert")
	return func() { rules("--delete") }
}

func TestFarmOutlivesTheLossAndTheDrainOfANode(t *testing.T) {
	t.Parallel()
	f := startFarm(t, "node", `target: {responseTime: `+nodeTarget.String()+`}, validation: {enabled: false}, dispatchers: {`+tolerant+`},
		workload: {requestsPerSecond: 20, serviceTime: 400ms, parallelism: 2, discipline: FCFS},
		template: {spec: {`+tolerant+`, containers: [`+sampleApp(`args: [serve, --service-time=400ms, --scv=0.25, --parallelism=2, --discipline=fcfs]`)+`],
			topologySpreadConstraints: [{maxSkew: 1, topologyKey: topology.kubernetes.io/zone, whenUnsatisfiable: ScheduleAnyway,
				labelSelector: {matchLabels: {serverfarm.io/role: server}}}]}}`)
	f.settle()
	// A Service goes on sending new connections to a lost dispatcher until Kubernetes marks its node, so the client keeps to the other.
	survivor := f.podsOn("node", "dispatcher")[0]
	var seen timeline
	stop := f.offerWith(seen.around(loadgen.Get(survivor.url(contract.TrafficPort))), nodeRate)
	time.Sleep(30 * time.Second)
	before := f.await(func(s v1alpha1.ServerFarmStatus) bool {
		return s.Workload.Source == v1alpha1.SourceMeasured && s.Servers.Ready == s.Servers.Desired
	})
	doomed := len(f.podsOn(secondNode, "server"))
	if doomed < 2 || len(f.podsOn(secondNode, "dispatcher")) != 1 {
		t.Fatalf("the second node has too little to lose: %v and %v", f.pods("server"), f.pods("dispatcher"))
	}

	mend, cutAt := f.cutLink(), time.Now()
	for f.metric(survivor, "serverfarm_dispatcher_servers")-f.metric(survivor, "serverfarm_dispatcher_servers_available") < float64(doomed) {
		if time.Sleep(200 * time.Millisecond); time.Since(cutAt) > 10*time.Second {
			t.Error("the dispatcher still sends to the lost node after 10 s")
			break
		}
	}
	t.Logf("%d of %d servers were lost, and left out after %v", doomed, before.Servers.Desired, time.Since(cutAt).Round(100*time.Millisecond))
	time.Sleep(time.Until(cutAt.Add(3 * time.Minute)))
	mend()
	mendedAt := time.Now()
	f.await(func(s v1alpha1.ServerFarmStatus) bool {
		return s.Servers.Desired <= before.Servers.Desired+1 && s.Servers.Ready == s.Servers.Desired && s.Dispatchers.Ready == s.Dispatchers.Desired
	})
	f.judge(0, "the loss of a node", stop())
	// A pod starts in under 10 s here.
	for from := 10*time.Second + time.Minute; cutAt.Add(from + 30*time.Second).Before(mendedAt); from += 55 * time.Second {
		if share := seen.missedShare(cutAt.Add(from), cutAt.Add(from+55*time.Second)); !(share <= 0.05) {
			t.Errorf("%.1f%% of the requests missed the target from %v after the cut", 100*share, from)
		}
	}

	f.settle()
	if len(f.podsOn(secondNode, "server"))+len(f.podsOn(secondNode, "dispatcher")) == 0 {
		f.kubectl("rollout", "restart", "deployment")
		f.settle()
	}
	f.losing(0, "draining a node", nodeRate, func() {
		f.kubectl("drain", secondNode, "--timeout", "3m", "--pod-selector", "serverfarm.io/farm="+rig.FarmName)
	})
}

func TestOrphansAreAdoptedUnderLoad(t *testing.T) {
	t.Parallel()
	const fields = `validation: {enabled: false}, scaling: {scaleDownDelay: 5m}, workload: {requestsPerSecond: 100, serviceTime: 20ms}`
	f := startFarm(t, "orphans", fields)
	f.settle()
	pods := append(f.pods("server"), f.pods("dispatcher")...)
	f.losing(0, "a farm deleted with --cascade=orphan and made again", 30, func() {
		f.kubectl("delete", "serverfarm", rig.FarmName, "--cascade=orphan")
		f.must(f.StartFarm(t.Context(), `spec: {validation: {enabled: false}, scaling: {scaleDownDelay: 5m}}`))
		f.settle()
	})
	if after := append(f.pods("server"), f.pods("dispatcher")...); !slices.Equal(after, pods) {
		t.Errorf("the pods %v became %v", pods, after)
	}
}
