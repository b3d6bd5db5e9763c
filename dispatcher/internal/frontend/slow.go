package frontend

import (
	"math"
	"time"
)

// This file finds a server that answers, but far more slowly than the others. It counts slow replies and doesn't add
// their times, so one huge request says no more than any other. The count is a CUSUM (Page, 1954).

const (
	// A reply is slow if it takes slowFactor times the farm's median, misses the target, and takes at least leastSlowReply.
	slowFactor     = 3
	leastSlowReply = 50 * time.Millisecond
	// A sound server is supposed to have at least soundShare of slow replies, and a slow one slowShare.
	soundShare, slowShare = 0.2, 0.8
	// sureSlow is the log of the odds at which a server is slow: some 500 million replies pass between false alarms.
	sureSlow = 20
	// A server that has never been quick may be warming up, for longestWarming.
	fewestQuick    = 20
	longestWarming = 3 * time.Minute
	paceMemory     = 64 // replies
)

// pace is how a farm has been answering.
type pace struct {
	median time.Duration
	// slow is the recent share of slow replies, from the servers that are under no suspicion.
	slow float64
}

// lag is the evidence against one server.
type lag struct {
	odds  float64
	quick int
}

// note takes a reply's time on a server of speed 1, and reports whether its server is slow.
func (p *pace) note(server *lag, took, target time.Duration, seasoned bool) bool {
	const step = 1.02
	slow := p.median > 0 && took > max(slowFactor*p.median, target, leastSlowReply)
	// When all slow down together, this share rises before any one's odds have.
	sound := min(max(p.slow, soundShare), slowShare)
	share, weight := 0.0, math.Log((1-slowShare)/(1-sound))
	if slow {
		share, weight = 1, math.Log(slowShare/sound)
	}
	if server.odds < sureSlow/2 {
		p.slow += (share - p.slow) / paceMemory
	}
	switch {
	case p.median == 0:
		p.median = took
	case took > p.median:
		p.median = time.Duration(float64(p.median)*step) + 1
	default:
		p.median = time.Duration(float64(p.median) / step)
	}
	if !slow && server.quick < fewestQuick {
		server.quick++
	}
	if server.quick < fewestQuick && !seasoned {
		return false
	}
	// At the ceiling, one more slow reply after its return takes it out again.
	server.odds = min(max(server.odds+weight, 0), sureSlow)
	return server.odds == sureSlow
}

// judgePace follows a reply that was served.
func (d *Frontend) judgePace(now time.Duration, v *visit) {
	m := v.grant.member
	// These are slow for a reason: a long line, a policy that sorts requests, the probe, or a client.
	if !v.fairLoad || v.settings.Routing.UsesKeys() || m == d.probed || v.exchange.Request.ContentLength > maxQuickUpload {
		return
	}
	took := time.Duration(float64(v.headAfter.Load()) * m.speed)
	if d.pace.note(&m.health.lag, took, v.settings.Target, now-m.addedAt > longestWarming) && !d.gate.Overloaded() && d.slowAlone(m) {
		d.eject(now, m, slow, "left out a server that is far slower than the others")
	}
}

// maxQuickUpload is the largest body whose sending doesn't count in a reply's time.
const maxQuickUpload = 64 << 10

// slowAlone says that most other servers are under no suspicion.
func (d *Frontend) slowAlone(suspect *member) bool {
	sound := 0
	for _, m := range d.members {
		if m != suspect && m.available && m.health.lag.odds < sureSlow/4 {
			sound++
		}
	}
	return 2*sound > d.router.Available()-1
}
