//go:build e2e

package e2e

import (
	"math"
	"strconv"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

// This test measures latency, so it has the machine to itself.
func TestPoolsSpeedsAreLearnedAndTheTargetMet(t *testing.T) {
	// The app takes its speed from its CPU request, which the operator knows nothing about.
	f := startFarm(t, "pools", `target: {responseTime: 120ms}, validation: {enabled: false}, workload: {requestsPerSecond: 200, serviceTime: 40ms},
		pools: [{name: small, minReplicas: 3, resources: {requests: {cpu: 10m}}}, {name: large, cost: "1.5", resources: {requests: {cpu: 20m}}}],
		template: {spec: {containers: [`+sampleApp(`args: [serve, --service-time=400ms, --scv=0.25, "--speed=$(MILLICORES)"],
			env: [{name: MILLICORES, valueFrom: {resourceFieldRef: {resource: requests.cpu, divisor: 1m}}}]`)+`]}}`)
	// It starts at about its size, since a busy machine starts pods too slowly to clear a backlog in the time below.
	f.settle()
	const rate = 200
	f.losing(0, "learning", rate, func() {
		f.await(func(s v1alpha1.ServerFarmStatus) bool {
			return s.Pools[0].SpeedSource == v1alpha1.SourceMeasured && s.Pools[1].SpeedSource == v1alpha1.SourceMeasured
		})
		time.Sleep(25 * time.Second)
	})
	stop := f.offer(rate)
	time.Sleep(25 * time.Second)
	pools := f.await(func(v1alpha1.ServerFarmStatus) bool { return true }).Pools
	result := stop()

	small, err := strconv.ParseFloat(pools[0].Speed, 64)
	f.must(err)
	large, err := strconv.ParseFloat(pools[1].Speed, 64)
	f.must(err)
	p95 := result.ResponseTimes.Quantile(0.95)
	t.Logf("p95 %.0f ms with %+v", 1000*p95, pools)
	if math.Abs(large/small/2-1) > 0.1 || p95 > 0.12 || result.Failed > 0 {
		t.Errorf("want speeds within 10%% of 1 to 2, the p95 within 120 ms and no failure; %d failed", result.Failed)
	}
}
