package fit

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/input/series"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/internal/figure"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Manifest is a ServerFarm to start from.
type Manifest struct {
	// Namespace is written unless it is empty.
	Name, Namespace string
	// Owner is the team's own workload, which the farm watches.
	Owner    series.Workload
	Workload predictor.Workload
	Target   predictor.Target
	// MaxReplicas is the bound to write.
	MaxReplicas int
	// Policy and Dispatchers are written unless they are zero or the default.
	Policy      v1alpha1.Policy
	Dispatchers int
	// Existing leaves out the workload and the mode, for a farm that has them already.
	Existing bool
}

// NameSuffix keeps a farm's Service from having the name of the team's own.
const NameSuffix = "-farm"

// mostVariability is the API's bound.
const mostVariability = 100

// YAML returns the manifest. The workload serves only until the operator has measured its own.
func (m Manifest) YAML() string {
	var b strings.Builder
	line := func(parts ...string) { b.WriteString(strings.Join(parts, "") + "\n") }
	w := m.Workload.WithDefaults()
	if m.Existing {
		line("# Merge these fields into the ServerFarm that you have.")
	} else {
		line("# Label the workload's pod template serverfarm.io/inject: ", m.Name, ", and then follow the manual's steps for moving a service.")
	}
	line("apiVersion: serverfarm.io/v1alpha1\nkind: ServerFarm\nmetadata:")
	line(fmt.Sprintf("  name: %q", m.Name))
	if m.Namespace != "" {
		line(fmt.Sprintf("  namespace: %q", m.Namespace))
	}
	line("spec:")
	line("  target: {responseTime: ", apiDuration(m.Target.ResponseTime), ", statistic: ", string(cmp.Or(m.Target.Statistic, predictor.P95)), "}")
	line(fmt.Sprintf("  maxReplicas: %d", m.MaxReplicas))
	if m.Policy != "" {
		line("  routing: {policy: ", string(m.Policy), "}")
	}
	if m.Dispatchers != 0 && m.Dispatchers != 2 {
		line(fmt.Sprintf("  dispatchers: {minReplicas: %d}", m.Dispatchers))
	}
	line("  workload: # used until measurements exist")
	line(`    requestsPerSecond: "`, figure.Decimal(max(w.Rate, 0.001)), `"`)
	line("    serviceTime: ", convert.Seconds(max(w.ServiceTime, time.Microsecond).Seconds()))
	if w.WaitTime > 0 {
		line("    waitTime: ", apiDuration(w.WaitTime))
	}
	line(fmt.Sprintf("    parallelism: %d", w.Parallelism))
	line("    discipline: ", strings.ToUpper(string(w.Discipline)))
	line(`    variability: "`, figure.Decimal(min(w.Sizes.SCV(), mostVariability)), `"`)
	if !m.Existing {
		line(fmt.Sprintf("  scaleTargetRef: {apiVersion: apps/v1, kind: %s, name: %q}",
			cmp.Or(m.Owner.Kind, "Deployment"), cmp.Or(m.Owner.Name, strings.TrimSuffix(m.Name, NameSuffix))))
		line("  port: 8080 # where your app listens")
		line("  scaling: {mode: Recommend} # Auto lets the farm set the count")
	}
	return b.String()
}

func apiDuration(d time.Duration) string { return max(d, time.Microsecond).String() }

// RoomToGrow is a bound on the servers of a farm that needs the given number at its peak.
func RoomToGrow(servers int) int { return min(max(2*servers, 4), predictor.MaxServers) }

// Target chooses one for a user who stated none, and says how. It is what the logs show at their busiest,
// so that a saving is for the same speed, but from 1.5 to 5 times what an idle server gives.
func (s Service) Target(w predictor.Workload, statistic predictor.Statistic) (target time.Duration, why string) {
	const least, most = 1.5, 5
	idle, busy := 1.0, s.busy.Mean()
	if share, isPercentile := statistic.Probability(); isPercentile {
		// Most requests may be trivial, and a target still has to allow for the rest.
		idle, busy = max(w.Sizes.Quantile(share), 0.5), s.busy.Quantile(share)
	}
	factor, why := busy/max(s.unscaled, 1).Seconds()/idle, "about what the log shows at its busiest"
	if factor < least || factor > most {
		factor = min(max(factor, least), most)
		why = fmt.Sprintf("%g times what an idle server gives", factor)
	}
	seconds := factor * idle * (w.ServiceTime + w.WaitTime).Seconds()
	unit := math.Pow(10, math.Floor(math.Log10(seconds))-1)
	return min(duration(math.Round(seconds/unit)*unit), predictor.MaxDuration), why
}
