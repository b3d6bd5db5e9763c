package predictor

import (
	"math"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// messageWork is the work of sending or reading one control message, in proxied requests.
const messageWork = 0.1

// messages returns the control messages that one request causes: those that a
// single dispatcher reads, and those that every dispatcher reads.
func messages(name policy.Name) (single, broadcast float64) {
	switch name {
	case policy.JIQ:
		return 1, 0
	case policy.JSQ, policy.GJSQ:
		return 0, 2 // the request's start and its end
	default:
		return 0, 0
	}
}

// needed returns the fewest dispatchers that carry the rate, and whether the maximum allows that many.
// More never help latency, since each then knows of fewer idle servers.
func (d Dispatchers) needed(rate float64, name policy.Name) (count int, enough bool) {
	if d.Rate == 0 || d.InServers {
		return d.Min, true
	}
	_, broadcast := messages(name)
	// The stated rate includes a request's own listing. Broadcasts take their part of every dispatcher.
	room := d.Rate - rate*broadcast*messageWork
	if room <= 0 {
		return d.Max, false
	}
	carrying := math.Ceil(rate / room)
	spare := 0.0
	if d.Min > 1 {
		spare = 1
	}
	return int(min(max(carrying+spare, float64(d.Min)), float64(d.Max))), carrying <= float64(d.Max)
}

// messageCost prices the servers' work of sending control messages, at the dispatchers' price for work.
func (d Dispatchers) messageCost(f Farm) float64 {
	if d.Rate == 0 {
		return 0
	}
	single, broadcast := messages(f.Policy.Name)
	return f.Rate * (single + broadcast*float64(f.Dispatchers)) * messageWork / d.Rate * d.Cost
}
