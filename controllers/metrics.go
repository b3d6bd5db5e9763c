package controllers

import (
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/serverfarm-operator/serverfarm/autoscale"
)

// reading is a farm's live figures. The status has them too, but rounded and seldom rewritten.
type reading struct {
	target time.Duration
	// decision is nil if the spec couldn't be planned for.
	decision     *autoscale.Decision
	readyServers int
	advice       advice
	conditions   []metav1.Condition
	// measuredAt is when all the traffic was last seen, or when this operator first saw the farm.
	measuredAt time.Time
}

// farmGauge has no sample while its figure is unknown, since missing is not zero.
type farmGauge struct {
	desc *prometheus.Desc
	read func(reading) (value float64, known bool)
}

func farmDesc(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("serverfarm_"+name, help, append([]string{"namespace", "farm"}, labels...), nil)
}

var (
	measurementAge = farmDesc("measurement_age_seconds", "Time since every ready dispatcher was last read.")
	conditionState = farmDesc("condition", "1 for the present status of each condition.", "type", "status", "reason")
	decisionGauges = []farmGauge{
		{farmDesc("target_seconds", "The bound on the target's statistic."), func(r reading) (float64, bool) {
			return r.target.Seconds(), true
		}},
		{farmDesc("predicted_seconds", "The model's figure for the target's statistic."), func(r reading) (float64, bool) {
			if r.decision.Plan == nil {
				return 0, false
			}
			return r.decision.Plan.Predicted, true
		}},
		{farmDesc("simulated_seconds", "A simulation's figure for the target's statistic."), func(r reading) (float64, bool) {
			if r.decision.Validation.Verdict == nil {
				return 0, false
			}
			return r.decision.Validation.Verdict.Simulated, true
		}},
		{farmDesc("observed_seconds", "The dispatchers' figure for the target's statistic."), func(r reading) (float64, bool) {
			return r.decision.Observed, r.decision.Observed > 0
		}},
		{farmDesc("requests_per_second", "The arrival rate that is planned for, before headroom."), func(r reading) (float64, bool) {
			return r.decision.Workload.Rate, r.decision.Workload.Rate > 0
		}},
		{farmDesc("recommended_servers", "The fewest servers that keep the target."), func(r reading) (float64, bool) {
			return float64(r.decision.Recommended), r.decision.Plan != nil
		}},
		{farmDesc("would_run_servers", "The servers that a farm in the mode Recommend would run."), func(r reading) (float64, bool) {
			return float64(r.advice.servers), r.advice.servers > 0
		}},
		{farmDesc("would_save_cores", "The mean CPU request that it would have saved."), func(r reading) (float64, bool) {
			return r.advice.savedCores(), r.advice.priced
		}},
		{farmDesc("lost_seconds", "The time for which the target was missed while it would have run more servers."), func(r reading) (float64, bool) {
			return r.advice.lostSeconds, r.advice.servers > 0
		}},
		{farmDesc("desired_servers", "The servers that the operator asks for."), func(r reading) (float64, bool) {
			return float64(r.decision.Servers), true
		}},
		{farmDesc("ready_servers", "The servers that take traffic."), func(r reading) (float64, bool) {
			return float64(r.readyServers), true
		}},
		{farmDesc("desired_dispatchers", "The dispatchers that the operator asks for."), func(r reading) (float64, bool) {
			return float64(r.decision.Dispatchers), true
		}},
	}
)

// farmMetrics reads the reconciler's memory at each scrape, so a deleted farm leaves no series behind.
type farmMetrics struct{ farms *farmReconciler }

func (farmMetrics) Describe(descs chan<- *prometheus.Desc) {
	descs <- measurementAge
	descs <- conditionState
	for _, gauge := range decisionGauges {
		descs <- gauge.desc
	}
}

func (m farmMetrics) Collect(samples chan<- prometheus.Metric) {
	for name, latest := range m.farms.readings() {
		sample := func(desc *prometheus.Desc, value float64, labels ...string) {
			samples <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, append([]string{name.Namespace, name.Name}, labels...)...)
		}
		sample(measurementAge, m.farms.clock.Since(latest.measuredAt).Seconds())
		for _, condition := range latest.conditions {
			sample(conditionState, 1, condition.Type, strings.ToLower(string(condition.Status)), condition.Reason)
		}
		if latest.decision == nil {
			continue
		}
		for _, gauge := range decisionGauges {
			if value, known := gauge.read(*latest); known {
				sample(gauge.desc, value)
			}
		}
	}
}
