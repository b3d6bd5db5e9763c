//go:build e2e

package e2e

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
	"github.com/serverfarm-operator/serverfarm/test/kit/rig"
)

// This test measures latency, so it has the machine to itself.
func TestServersAndDispatchersFollowTheTraffic(t *testing.T) {
	f := startFarm(t, "follow", `routing: {policy: JIQ}, dispatchers: {requestsPerSecond: 170}`)
	phases := rig.RiseAndFall()
	// On the demo's 3,000 requests, chance alone sets a p95 and its prediction 6% apart.
	for i, phase := range phases {
		if rig.IsPlateau(phase) {
			phases[i].Duration = max(phase.Duration, time.Duration(6000/phase.To)*time.Second)
		}
	}
	f.must(f.StartTraffic(t.Context(), phases))
	reports, err := f.FollowTraffic(t.Context(), phases, func(loadgen.Phase) {})
	f.must(err)

	var plateaus []v1alpha1.ServerFarmStatus
	validated := false
	for _, report := range reports {
		if report.Failed > 0 {
			t.Errorf("%s: %d requests failed. The first: %s", report.Phase.Name, report.Failed, report.FirstFailure)
		}
		for _, status := range report.Statuses {
			validated = validated || meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionValidated) && status.ResponseTime.Simulated != ""
		}
		if !rig.IsPlateau(report.Phase) {
			continue
		}
		status, predicted, observed := report.Last(), report.Predicted(), report.ResponseTimes.Quantile(0.95)
		plateaus = append(plateaus, status)
		validation := ptr.Deref(meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionValidated), metav1.Condition{})
		t.Logf("%s: predicted %.1f ms, simulated %q (%s), observed %.1f ms, %d servers, %d dispatchers",
			report.Phase.Name, 1000*predicted, status.ResponseTime.Simulated, validation.Reason, 1000*observed, status.Servers.Desired, status.Dispatchers.Desired)
		if observed > 0.1 || math.Abs(predicted/observed-1) > 0.15 {
			t.Errorf("%s: want the observed p95 within 100 ms, and the prediction within 15%% of it", report.Phase.Name)
		}
	}
	high := plateaus[1]
	for _, low := range []v1alpha1.ServerFarmStatus{plateaus[0], plateaus[2]} {
		if high.Servers.Ready < 2*low.Servers.Desired || high.Dispatchers.Ready <= low.Dispatchers.Desired {
			t.Error("servers and dispatchers did not both grow and shrink")
		}
	}
	if !validated {
		t.Error("no Job validated a plan")
	}

	f.kubectl("delete", "pod", "load")
	f.kubectl("delete", "serverfarm", rig.FarmName)
	f.eventually(func() error {
		left := f.kubectl("get", "all,configmaps,secrets,serviceaccounts,roles,rolebindings,poddisruptionbudgets,networkpolicies,farmsimulations",
			"--selector", "serverfarm.io/role", "--output", "name")
		if left != "" {
			return fmt.Errorf("the farm left behind: %s", strings.Fields(left))
		}
		return nil
	})
}

func TestSidecarPlacementServesAndScales(t *testing.T) {
	t.Parallel()
	f := startFarm(t, "placement", `validation: {enabled: false}, routing: {policy: JIQ}, minReplicas: 2`)
	f.losing(0, "moving the frontends into the servers", 30, func() { f.change(`dispatchers: {placement: Sidecar}`) })
	f.losing(0, "growing", 150, func() {
		// The traffic is three servers' worth of work.
		f.await(func(s v1alpha1.ServerFarmStatus) bool { return s.Servers.Ready > 3 })
	})
	f.losing(0, "shrinking", 20, func() {
		// A rise that brief may count as a burst, for which a farm stays ready for five minutes.
		patient := f
		patient.patience = 6 * time.Minute
		patient.await(func(s v1alpha1.ServerFarmStatus) bool { return s.Servers.Desired == 2 })
		f.settle()
	})
	f.losing(0, "moving the frontends back", 30, func() {
		f.change(`dispatchers: {placement: Dedicated}`)
		f.eventually(func() error {
			if left := f.kubectl("get", "pods", "--selector", "serverfarm.io/role=server,serverfarm.io/door", "--output", "name"); left != "" {
				return fmt.Errorf("still with frontends: %s", left)
			}
			return nil
		})
	})
}
