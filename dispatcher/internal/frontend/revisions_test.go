package frontend_test

import (
	"net/http"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// byRevision returns the requests and the errors that the metrics give each revision.
func byRevision(t *testing.T, d *front) (requests, errors map[string]int) {
	t.Helper()
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(d.Collectors()...)
	families, err := registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	requests, errors = map[string]int{}, map[string]int{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			switch family.GetName() {
			case "serverfarm_dispatcher_revision_request_duration_seconds":
				requests[m.GetLabel()[0].GetValue()] = int(m.GetHistogram().GetSampleCount())
			case "serverfarm_dispatcher_revision_errors_total":
				errors[m.GetLabel()[0].GetValue()] = int(m.GetCounter().GetValue())
			}
		}
	}
	return requests, errors
}

// Each pod of the test's farm is a revision of its own.
func TestEachRevisionHasItsShareAndItsOwnErrors(t *testing.T) {
	for _, name := range []policy.Name{policy.JIQ, policy.JSQ, policy.LeastOutstanding} {
		t.Run(string(name), func(t *testing.T) {
			const pods, sent = 4, 400
			f := newFarm(t, routing(name), 1, pods)
			d, canary := f.fronts[0], f.pods[0]
			canary.handle(func(w http.ResponseWriter, _ *http.Request) {
				if canary.seen.Load()%10 == 0 {
					w.WriteHeader(http.StatusInternalServerError)
				}
			})
			for range sent {
				f.post(d.url)
			}
			f.awaitRest()
			requests, errors := byRevision(t, d)
			// By chance alone a quarter of 400 varies by 9, so these bounds are over five times that away.
			if seen := int(canary.seen.Load()); requests["pod0"] != seen || errors["pod0"] != seen/10 || errors["pod1"] != 0 || seen < 50 || seen > 150 {
				t.Errorf("the canary saw %d; the metrics have the requests %v and the errors %v", seen, requests, errors)
			}

			d.SetEndpoints(f.endpoints()[1:])
			if requests, _ := byRevision(t, d); len(requests) != pods-1 {
				t.Errorf("with the canary gone: %v", requests)
			}
		})
	}
}
