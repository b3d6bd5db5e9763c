package frontend_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/frontend"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// counters returns the sum of each counter's series, and the number of series of all kinds.
func counters(t *testing.T, d *front) (sums map[string]float64, series int) {
	t.Helper()
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(d.Collectors()...)
	families, err := registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	sums = map[string]float64{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			sums[family.GetName()] += m.GetCounter().GetValue()
			series++
		}
	}
	return sums, series
}

func metric(t *testing.T, d *front, name string) float64 {
	t.Helper()
	sums, _ := counters(t, d)
	sum, found := sums["serverfarm_dispatcher_"+name]
	if !found {
		t.Fatalf("no metric %s among %v", name, sums)
	}
	return sum
}

func TestClientsAndAppsCannotAddMetricSeries(t *testing.T) {
	f := newFarm(t, routing(policy.JSQ), 1, 1)
	d := f.fronts[0]
	_, before := counters(t, d)
	for i := range 20 {
		f.pods[0].handle(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(200 + 40*i) })
		f.send(fmt.Sprint("METHOD", i), fmt.Sprint(d.url, "/", i), "")
	}
	f.await("requests counted", 20, func() int { return int(metric(t, d, "requests_total")) })
	if _, after := counters(t, d); after != before {
		t.Errorf("%d series became %d", before, after)
	}
}

func TestAccessLogIsJSONWithoutTheQueryAndNeverBlocks(t *testing.T) {
	settings := routing(policy.JSQ)
	settings.AccessLog = true
	f := newFarm(t, settings, 0, 1)
	lines, log := io.Pipe()
	defer lines.Close()
	d := f.addFront(frontend.Config{Key: f.key, AccessLog: log}, f.endpoints())
	f.send(http.MethodPut, d.url+"/cart?password=secret", "", "Traceparent", `a"b`, "X-Request-Id", "7", "X-Forwarded-For", "192.0.2.1")
	line, _ := bufio.NewReader(lines).ReadBytes('\n')
	type entry struct {
		Method, Path, Server, Traceparent, RequestID, ForwardedFor string
		Status, Bytes, Attempts                                    int
	}
	var got entry
	if err := json.Unmarshal(line, &got); err != nil || got != (entry{"PUT", "/cart", "pod0", `a"b`, "7", "192.0.2.1", 200, 4, 1}) {
		t.Errorf("%s: %v", line, err)
	}
	// Nobody reads the log from here on.
	for range 1100 {
		f.expect(f.post(d.url), http.StatusOK)
	}
	if metric(t, d, "access_log_dropped_total") == 0 {
		t.Error("no line was dropped, so the log was never full")
	}
}
