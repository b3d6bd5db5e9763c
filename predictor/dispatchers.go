package predictor

import (
	"math"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// messageWork is the work of sending or reading one control message, in proxied requests.
const messageWork = 0.1

// messages returns the control messages that one request causes: those to a
// single dispatcher, and those to every dispatcher but the one that sent it.
func messages(c policy.Config) (single, broadcast float64) {
	switch c.Name {
	case policy.JIQ:
		if c.Fallback == policy.FallbackWait {
			return 3, 0 // a freed slot is passed on until it meets a backlog
		}
		return 1, 0
	case policy.JSQ, policy.GJSQ, policy.LeastWorkLeft, policy.Opt0, policy.LARD:
		return 0, 2 // the request's start and its end
	default:
		return 0, 0
	}
}

// needed returns the fewest dispatchers that carry the rate, and whether the maximum allows that many.
// More never help latency, since each then knows of fewer idle servers.
func (d Dispatchers) needed(rate float64, c policy.Config) (count int, enough bool) {
	if d.Rate == 0 || d.InServers {
		return d.Min, true
	}
	// The stated rate allows for one message a request. With n dispatchers, each
	// then works at rate·(own/n + others·(1 - 1/n)), which must be within it.
	single, broadcast := messages(c)
	own, others := 1+max(single-1, 0)*messageWork, broadcast*messageWork
	room := d.Rate - rate*others
	if room <= 0 {
		return d.Max, false
	}
	carrying := math.Ceil(rate*(own-others)/room - 1e-9)
	spare := 0.0
	if d.Min > 1 {
		spare = 1
	}
	return int(min(max(carrying+spare, float64(d.Min)), float64(d.Max))), carrying <= float64(d.Max)
}

// messageCost prices the servers' work of sending control messages, at the dispatchers' price for work.
func (d Dispatchers) messageCost(rate float64, c policy.Config, dispatchers int) float64 {
	if d.Rate == 0 {
		return 0
	}
	single, broadcast := messages(c)
	return rate * (single + broadcast*float64(dispatchers-1)) * messageWork / d.Rate * d.Cost
}
