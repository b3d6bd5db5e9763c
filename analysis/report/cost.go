package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
)

// Prices turn cores and bytes into money. One that is 0 is left out.
type Prices struct {
	// Core is for an hour of one, and Zone for a gigabyte that crosses between two.
	Core, Zone float64
	// Currency is a symbol to write before an amount.
	Currency string
	// Zones is how many the pods are spread over.
	Zones int
}

const hoursInMonth = 730

func (p Prices) money(amount float64) string {
	text := p.Currency + count(int64(math.Round(math.Abs(amount))))
	if amount <= -0.5 {
		return "−" + text
	}
	return text
}

// podCores is the same in every case that the traffic leaves open, since they are guesses at one pod.
func (r *Report) podCores() float64 {
	if r.Goal.Workload.Profile != nil {
		return cmp.Or(r.Goal.Cores.Server, 1) // an event loop's requests in flight are not its cores
	}
	return cmp.Or(r.Goal.Cores.Server, float64(max(r.Goal.Workload.Parallelism, 1)))
}

func (r *Report) todayCoreHours() float64 { return r.day.todayHours * r.podCores() }

// meanCores turns the period's core-hours into cores.
func (r *Report) meanCores(coreHours float64) float64 {
	return coreHours / length(r.day.series).Hours()
}

// savedCores is the mean by which the requests of CPU would fall, in each case. It needs today's pods.
func (r *Report) savedCores() spread {
	return r.day.ours(func(o outcome) float64 { return r.meanCores(r.todayCoreHours() - o.ours.CoreHours) })
}

// crossing is the bytes in a month that the added hop, from a dispatcher to a server, carries between zones if it takes no account of them.
func (r *Report) crossing() float64 {
	if r.Traffic == nil || r.Prices.Zones < 2 {
		return 0
	}
	bytes := r.Traffic.BytesPerSecond() * 3600 * hoursInMonth * (1 - 1/float64(r.Prices.Zones))
	if r.Scaled {
		bytes *= r.Goal.Workload.Rate / r.Traffic.Minutes().Peak().RequestsPerSecond
	}
	return bytes
}

// savedMoney is for a month, less the price of the bytes that cross zones.
func (r *Report) savedMoney() spread {
	saved := r.savedCores()
	for i, cores := range saved {
		saved[i] = cores*hoursInMonth*r.Prices.Core - r.crossing()/1e9*r.Prices.Zone
	}
	return saved
}

// claimsMoney is false where there is no price, nothing to compare with, or no model to trust.
func (r *Report) claimsMoney() bool {
	return r.Prices.Core > 0 && r.day.todayHours > 0 && r.obstacle() == ""
}

// costGrounds say what the money leaves out.
func (r *Report) costGrounds() (grounds []string) {
	if r.Goal.Cores.Server == 0 {
		grounds = append(grounds, fmt.Sprintf("A pod is taken to request %s CPU: give --pod-cpu.", number(r.podCores())))
	}
	switch bytes := r.crossing(); {
	case bytes > 0 && r.Prices.Zone > 0:
		grounds = append(grounds, fmt.Sprintf("Over %d zones, up to %s more would cross one in a month, which costs %s.",
			r.Prices.Zones, fit.Bytes(bytes), r.Prices.money(bytes/1e9*r.Prices.Zone)))
	case bytes > 0:
		grounds = append(grounds, fmt.Sprintf("Over %d zones, up to %s more would cross one in a month: --zone-price counts that.", r.Prices.Zones, fit.Bytes(bytes)))
	case r.claimsMoney() && r.Prices.Zones > 1:
		grounds = append(grounds, "The bytes that would cross zones are unknown, and their price is not counted.")
	}
	return grounds
}

// zonesOutweigh reports whether the bytes may cost more than the cores save.
func (r *Report) zonesOutweigh() bool {
	return r.claimsMoney() && slices.Min(r.savedCores()) > 0 && slices.Min(r.savedMoney()) <= 0
}
