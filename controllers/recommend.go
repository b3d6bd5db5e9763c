package controllers

import (
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/internal/figure"
)

// adviser compares the count that a farm would run with the one that its workload has.
type adviser struct {
	advice
	// needs holds the recent recommendations that no later one has exceeded, oldest first.
	needs []need
	last  time.Time
}

type need struct {
	at      time.Time
	servers int
}

// advice is the comparison so far.
type advice struct {
	servers int
	// savedCoreSeconds counts only if priced, which takes a CPU request of the app's.
	seconds, savedCoreSeconds, lostSeconds float64
	priced                                 bool
}

// newAdviser goes on from an earlier operator's status.
func newAdviser(earlier *v1alpha1.Recommendation) *adviser {
	if earlier == nil {
		return &adviser{}
	}
	number := func(text string) float64 {
		value, _ := strconv.ParseFloat(text, 64) // absent is 0
		return value
	}
	seconds := 60 * number(earlier.Minutes)
	return &adviser{advice: advice{
		servers: int(earlier.Servers), seconds: seconds, savedCoreSeconds: seconds * number(earlier.SavedCores),
		lostSeconds: 60 * number(earlier.LostMinutes), priced: earlier.SavedCores != "",
	}}
}

// follow counts the time since its last call, if the farm was measured and had a plan. The decision is for the count that runs.
func (a *adviser) follow(now time.Time, goal autoscale.Goal, decision autoscale.Decision, targetMet bool) {
	last := a.last
	if a.last = now; decision.Plan == nil || !decision.Measuring || last.IsZero() {
		return
	}
	// A farm grows at once, and shrinks only when fewer servers have been enough for the whole delay.
	a.needs = slices.DeleteFunc(a.needs, func(n need) bool { return n.servers <= decision.Recommended || now.Sub(n.at) > goal.Shrink.Delay })
	a.needs = append(a.needs, need{now, decision.Recommended})
	a.servers = min(max(a.needs[0].servers, goal.MinServers), goal.MaxServers)

	elapsed, cores := now.Sub(last).Seconds(), goal.Cores
	ran := float64(decision.Servers) * cores.Server
	would := float64(a.servers)*(cores.Server+cores.Sidecar) + float64(decision.Dispatchers)*decision.DispatcherCores
	a.seconds, a.savedCoreSeconds, a.priced = a.seconds+elapsed, a.savedCoreSeconds+elapsed*(ran-would), cores.Server > 0
	if !targetMet && decision.Observed > goal.Target.ResponseTime.Seconds() && a.servers > decision.Servers {
		a.lostSeconds += elapsed
	}
}

func (a advice) savedCores() float64 {
	return a.savedCoreSeconds / math.Max(a.seconds, math.SmallestNonzeroFloat64)
}

// status is nil until there has been a plan.
func (a advice) status() *v1alpha1.Recommendation {
	if a.servers == 0 {
		return nil
	}
	status := &v1alpha1.Recommendation{Servers: int32(a.servers), Minutes: figure.Decimal(a.seconds / 60), LostMinutes: figure.Decimal(a.lostSeconds / 60)}
	if a.priced {
		status.SavedCores = strconv.FormatFloat(a.savedCores(), 'f', 2, 64)
	}
	return status
}
