package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"sort"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

// history holds every version of every farm.
type history struct {
	mu       sync.Mutex
	versions map[string][]version
}

type version struct {
	seen time.Time
	farm v1alpha1.ServerFarm
}

// follow reads a watch until it ends.
func (h *history) follow(watch io.Reader) error {
	for decoder := json.NewDecoder(watch); ; {
		var farm v1alpha1.ServerFarm
		if err := decoder.Decode(&farm); err != nil {
			return err
		}
		h.mu.Lock()
		h.versions[farm.Name] = append(h.versions[farm.Name], version{time.Now(), farm})
		h.mu.Unlock()
	}
}

// at returns a farm as it was at a time, or an empty one.
func (h *history) at(name string, t time.Time) v1alpha1.ServerFarm {
	h.mu.Lock()
	defer h.mu.Unlock()
	versions := h.versions[name]
	if later := sort.Search(len(versions), func(i int) bool { return versions[i].seen.After(t) }); later > 0 {
		return versions[later-1].farm
	}
	return v1alpha1.ServerFarm{}
}

// keepTimeline writes what the clients saw beside what the farm said, as the trial goes.
func (f *farm) keepTimeline(ctx context.Context, file io.WriteCloser) {
	const period = 10 * time.Second
	defer file.Close()
	name, target := f.traffic.name, f.history.at(f.traffic.name, time.Now()).Spec.Target.ResponseTime
	fmt.Fprintf(file, "The target is p95 %s. The clients' figures are for the %v that ended %v before each line.\n", target, period, period)
	for sleep(ctx, period) == nil {
		now := time.Now()
		recent, status := f.traffic.seen().between(now.Add(-2*period), now.Add(-period)), f.history.at(name, now).Status
		met := "-"
		if c := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionTargetMet); c != nil {
			met = string(c.Status) + "/" + c.Reason
		}
		times := status.ResponseTime
		fmt.Fprintf(file, "%s clients: %2.0f/s p95 %5.2fs failed %4.1f%% | pods %d/%d %s observed %s predicted %s (fewer %s, more %s) | %s/s of %s on %d, %s | %s\n",
			now.Format(time.TimeOnly), float64(len(recent))/period.Seconds(), recent.p95(), 100*recent.failed(),
			status.Servers.Ready, status.Servers.Desired, met, cmp.Or(times.Observed, "-"), cmp.Or(times.Predicted, "-"),
			cmp.Or(times.PredictedWithOneFewer, "-"), cmp.Or(times.PredictedWithOneMore, "-"),
			status.Workload.RequestsPerSecond, status.Workload.ServiceTime, status.Workload.Parallelism, status.Routing.Policy, status.Plan.Reason)
		if err := f.traffic.takeFailure(); err != nil {
			fmt.Fprintf(file, "         a failure: %v\n", err)
		}
	}
}
