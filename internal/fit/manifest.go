package fit

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/farmspec"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Manifest is a ServerFarm to start from.
type Manifest struct {
	Name     string
	Workload predictor.Workload
	Target   predictor.Target
	// MaxReplicas is the bound to write.
	MaxReplicas int
	// Existing leaves out the pod, for a farm that has one already.
	Existing bool
}

// mostVariability is the API's bound.
const mostVariability = 100

// YAML returns the manifest. The workload serves only until the operator has measured its own.
func (m Manifest) YAML() string {
	var b strings.Builder
	line := func(parts ...string) { b.WriteString(strings.Join(parts, "") + "\n") }
	w := m.Workload.WithDefaults()
	if m.Existing {
		line("# Merge these fields into the ServerFarm that you have.")
	}
	line("apiVersion: serverfarm.io/v1alpha1\nkind: ServerFarm\nmetadata:")
	line(fmt.Sprintf("  name: %q\nspec:", m.Name))
	line("  target: {responseTime: ", apiDuration(m.Target.ResponseTime), ", statistic: ", string(cmp.Or(m.Target.Statistic, predictor.P95)), "}")
	line(fmt.Sprintf("  maxReplicas: %d", m.MaxReplicas))
	line("  workload: # used until measurements exist")
	line(`    requestsPerSecond: "`, farmspec.Decimal(max(w.Rate, 0.001)), `"`)
	line("    serviceTime: ", farmspec.Seconds(max(w.ServiceTime, time.Microsecond).Seconds()))
	line(fmt.Sprintf("    parallelism: %d", w.Parallelism))
	line("    discipline: ", strings.ToUpper(string(w.Discipline)))
	line(`    variability: "`, farmspec.Decimal(min(w.Sizes.SCV(), mostVariability)), `"`)
	if !m.Existing {
		line("  port: 8080 # where your app listens")
		line("  template:\n    spec:\n      containers:\n        - name: app\n          image: your-image:tag")
	}
	return b.String()
}

func apiDuration(d time.Duration) string { return max(d, time.Microsecond).String() }

// RoomToGrow is a bound on the servers of a farm that needs the given number at its peak.
func RoomToGrow(servers int) int { return min(max(2*servers, 4), predictor.MaxServers) }

// DefaultTarget is about one and a half times what an idle server gives, to two digits.
func DefaultTarget(w predictor.Workload, statistic predictor.Statistic) time.Duration {
	idle := w.ServiceTime.Seconds()
	if share, isPercentile := statistic.Probability(); isPercentile {
		// Most requests may be trivial, and a target still has to allow for the rest.
		idle *= max(w.Sizes.Quantile(share), 0.5)
	}
	unit := math.Pow(10, math.Floor(math.Log10(1.5*idle))-1)
	return min(duration(math.Round(1.5*idle/unit)*unit), predictor.MaxDuration)
}

// Length writes a stretch of time in its two largest units, such as 14h52m or 5m.
func Length(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d >= 2*day:
		d = d.Round(time.Hour)
		return trimZero(fmt.Sprintf("%dd%dh", d/day, d%day/time.Hour), "d", "0h")
	case d >= time.Hour:
		return trimZero(strings.TrimSuffix(d.Round(time.Minute).String(), "0s"), "h", "0m")
	case d >= time.Minute:
		return trimZero(d.Round(time.Second).String(), "m", "0s")
	}
	return d.Round(time.Millisecond).String()
}

func trimZero(text, unit, zero string) string { return strings.Replace(text, unit+zero, unit, 1) }
