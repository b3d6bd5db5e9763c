//go:build e2e

package e2e

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
	"github.com/serverfarm-operator/serverfarm/test/kit/sampleapp"
)

// The steps are those of docs/install.md.
func TestUpgradeFromTheLastReleaseLosesNothing(t *testing.T) {
	const released, current = "localhost/serverfarm-released:dev", "localhost/serverfarm:dev"
	removeOperator(t)
	system := newNamespace(t, "upgrade-system")
	system.helm("install", "serverfarm", filepath.Join(os.Getenv("SERVERFARM_RELEASED"), "charts/serverfarm"), "--set", "image="+released)

	placements := []string{"Dedicated", "Sidecar"}
	var farms []farm
	var stops []func() loadgen.Result
	for _, placement := range placements {
		f := newNamespace(t, "upgrade-"+strings.ToLower(placement))
		f.must(f.StartFarm(t.Context(), `spec: {minReplicas: 3, routing: {policy: JIQ}, dispatchers: {placement: `+placement+`}}`))
		farms, stops = append(farms, f), append(stops, f.offer(50))
	}
	measures := func(s v1alpha1.ServerFarmStatus) bool {
		return s.Workload.Source == v1alpha1.SourceMeasured && isMeasuring(s)
	}
	// An upgrade then meets a status with all that the release keeps there.
	for _, f := range farms {
		f.await(measures)
		if !f.runs(released) {
			t.Fatal("the farm doesn't run the release")
		}
	}
	metrics := system.url("serverfarm-operator")
	promised := farms[0].awaitMetrics(metrics, "serverfarm_simulated_seconds", "serverfarm_observed_seconds", "serverfarm_dispatcher_failures_total")

	system.helm("upgrade", "serverfarm", "charts/serverfarm", "--reset-then-reuse-values", "--set", "image="+current)
	for _, f := range farms {
		f.await(func(v1alpha1.ServerFarmStatus) bool { return !f.runs(released) })
		f.settle()
		f.await(measures)
	}
	farms[0].awaitMetrics(metrics, append(promised, "serverfarm_build_info{version}")...)
	if log := system.kubectl("logs", "deployment/serverfarm-operator"); !strings.Contains(log, `"version":"`) {
		t.Errorf("the operator's log gives no version: %.500s", log)
	}
	for i, f := range farms {
		f.judge(0, "the upgrade of the placement "+placements[i], stops[i]())
	}

	system.helm("uninstall", "serverfarm")
	system.kubectl("delete", "crd/serverfarms.serverfarm.io", "crd/farmsimulations.serverfarm.io")
}

// runs says whether a dispatcher or a sidecar of the farm has the image.
func (f farm) runs(image string) bool {
	f.Helper()
	return strings.Contains(f.kubectl("get", "pods", "--selector", "serverfarm.io/role in (server,dispatcher)", "--output", "jsonpath={..image}"), image)
}

var (
	sampleLine = regexp.MustCompile(`(?m)^(serverfarm_\w+)(\{.*\})? `)
	labelName  = regexp.MustCompile(`[{,](\w+)="`)
)

// metricNames lists our metrics at the operator, a dispatcher and a sidecar, alone and with each of their labels.
func (f farm) metricNames(operator string) (names []string) {
	f.Helper()
	dispatcher := f.pods("dispatcher")[0]
	f.abandonRequest(dispatcher)
	text := f.scrape(operator) + f.scrape(dispatcher.url(contract.AdminPort)) + f.scrape(f.pods("server")[0].url(contract.AdminPort))
	for _, sample := range sampleLine.FindAllStringSubmatch(text, -1) {
		names = append(names, sample[1])
		for _, label := range labelName.FindAllStringSubmatch(sample[2], -1) {
			names = append(names, sample[1]+"{"+label[1]+"}")
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// abandonRequest gives a dispatcher a failure to count.
func (f farm) abandonRequest(dispatcher pod) {
	f.Helper()
	ctx, cancel := context.WithTimeout(f.T.Context(), 300*time.Millisecond)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, dispatcher.url(contract.TrafficPort), nil)
	f.must(err)
	request.Header.Set(sampleapp.WorkHeader, "10s")
	if response, err := new(http.Transport).RoundTrip(request); err == nil {
		f.must(response.Body.Close())
	}
}

// awaitMetrics returns the names of the metrics, once the wanted ones are among them. A figure that is unknown has no sample.
func (f farm) awaitMetrics(operator string, wanted ...string) (names []string) {
	f.Helper()
	f.eventually(func() error {
		names = f.metricNames(operator)
		if lacked := slices.DeleteFunc(slices.Clone(wanted), func(name string) bool { return slices.Contains(names, name) }); len(lacked) > 0 {
			return fmt.Errorf("no metric %v", lacked)
		}
		return nil
	})
	return names
}
