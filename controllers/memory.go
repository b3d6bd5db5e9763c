package controllers

import (
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/event"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/controllers/internal/collect"
)

// memory is what the operator keeps of a farm between reconciles. A farm is never reconciled
// twice at once, so it needs no lock. Losing it is safe: a new one starts from the cluster.
type memory struct {
	uid       types.UID
	since     time.Time
	collector *collect.Collector
	alarm     *collect.Alarm
	scaler    *autoscale.Scaler
	applier   applier
	// Other goroutines use only these: latest for metrics and for simulations of this farm, and rung for the alarm.
	latest atomic.Pointer[reading]
	rung   atomic.Bool

	source sourceMemory
	// revision is that of a scaleTargetRef, which no pod shows while it sleeps.
	revision string
	// scalerFor is the workload whose count the scaler began from, if it was a scaleTargetRef.
	scalerFor types.UID
	adviser   *adviser
	// rivalSince is when another autoscaler was first seen, and selectedAt when a Service last led to the farm.
	rivalSince, selectedAt time.Time
	network                networkMemory
	measuredAt             time.Time
	targetWatch            targetWatch
	throttle               statusThrottle
	// logged is the last decision that left a log line.
	logged loggedDecision

	trialLimit   *rate.Limiter
	trialName    string
	trialStarted time.Time
	// keyEnsured is when the farm's key was last known to exist.
	keyEnsured time.Time
	// reported is the last status written, which the cache may not show yet.
	reported        v1alpha1.ServerFarmStatus
	replacedVersion string
}

func (r *farmReconciler) recall(farm *v1alpha1.ServerFarm) *memory {
	r.mu.Lock()
	defer r.mu.Unlock()
	name := client.ObjectKeyFromObject(farm)
	if known := r.memories[name]; known != nil {
		if known.uid == farm.UID {
			return known
		}
		known.stop()
	}
	fresh := &memory{
		uid: farm.UID, since: r.clock.Now(), measuredAt: r.clock.Now(), selectedAt: r.clock.Now(), trialLimit: newTrialLimit(),
		collector: collect.Start(r.lifetime, r.options.Period),
		applier:   applier{client: r.client, uncached: r.uncached, written: map[string]written{}},
	}
	fresh.alarm = collect.NewAlarm(r.lifetime, func() {
		fresh.rung.Store(true)
		select {
		case r.wakes <- event.GenericEvent{Object: &v1alpha1.ServerFarm{ObjectMeta: metav1.ObjectMeta{Namespace: name.Namespace, Name: name.Name}}}:
		case <-r.lifetime.Done():
		}
	})
	r.memories[name] = fresh
	return fresh
}

// ensureScaler starts one from what runs, at first and for each new target.
func (r *farmReconciler) ensureScaler(farm *v1alpha1.ServerFarm, seen snapshot, remembered *memory) {
	target := remembered.scalerFor
	if remembered.source.scale != nil {
		target = remembered.source.UID
	}
	if remembered.scaler == nil || target != remembered.scalerFor {
		running := seen.running()
		running.Routing = convert.RunningPolicy(farm.Status.Routing)
		remembered.scaler, remembered.scalerFor = autoscale.New(running, convert.Memory(farm.Status), r.sizer.evaluator(r.lifetime)), target
	}
}

func (m *memory) stop() {
	m.collector.Stop()
	m.alarm.Listen(nil)
}

func (r *farmReconciler) situationOf(name types.NamespacedName) *autoscale.Situation {
	r.mu.Lock()
	defer r.mu.Unlock()
	if known := r.memories[name]; known != nil {
		if latest := known.latest.Load(); latest != nil && latest.decision != nil {
			return &latest.decision.Situation
		}
	}
	return nil
}

func (r *farmReconciler) readings() map[types.NamespacedName]*reading {
	r.mu.Lock()
	defer r.mu.Unlock()
	readings := make(map[types.NamespacedName]*reading, len(r.memories))
	for name, known := range r.memories {
		if latest := known.latest.Load(); latest != nil {
			readings[name] = latest
		}
	}
	return readings
}

func (r *farmReconciler) forget(name types.NamespacedName) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if known := r.memories[name]; known != nil {
		known.stop()
		delete(r.memories, name)
	}
}
