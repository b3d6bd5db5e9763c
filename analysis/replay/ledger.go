package replay

import (
	"math"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay/cluster"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry/histogram"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Result is what one autoscaler made of a trace.
type Result struct {
	Autoscaler string `json:"autoscaler"`
	// PodHours is the sum of ServerHours and DispatcherHours. A pod counts from when it is asked for until it has drained.
	PodHours        float64 `json:"podHours"`
	ServerHours     float64 `json:"serverHours"`
	DispatcherHours float64 `json:"dispatcherHours"`
	// CoreHours is the CPU that those pods request, with any sidecar's.
	CoreHours float64 `json:"coreHours"`
	// Attainment is the share of the minutes with requests that kept the target.
	Attainment float64 `json:"attainment"`
	// ScalingEvents counts the changes in the wanted number of servers.
	ScalingEvents int   `json:"scalingEvents"`
	Requests      int64 `json:"requests"`
	// Refused counts the requests that found the farm full, or timed out.
	Refused int64 `json:"refused"`
	// Late counts those too, and the requests that took longer than the target.
	Late    int64    `json:"late"`
	Minutes []Minute `json:"minutes,omitempty"`
}

// Minute describes the pods of one minute, and the requests that arrived in it.
type Minute struct {
	Requests int64 `json:"requests"`
	Late     int64 `json:"late"`
	// Servers and Dispatchers are means.
	Servers     float64 `json:"servers"`
	Dispatchers float64 `json:"dispatchers"`
	// ResponseTime is the target's statistic in seconds. A request with no reply counts as [Unanswered].
	ResponseTime float64 `json:"responseTime"`
	Met          bool    `json:"met"`
}

// Unanswered is the seconds that stand for a request that was refused or never finished: more than any target.
const Unanswered = 1e6

// ledger scores a run. Times are the farm's, so the trace starts at leadIn.
type ledger struct {
	target   predictor.Target
	trace    Trace
	podCores float64
	totals   Result
	replies  []histogram.Histogram
	// closed is the number of minutes that have been scored.
	closed, missed, mayMiss int

	wanted int
	usage  cluster.Usage
}

func newLedger(s Scenario, floor float64) *ledger {
	minutes := len(s.Trace.byMinute())
	return &ledger{
		target: s.Target, trace: s.Trace, podCores: s.podCores(), totals: Result{Minutes: make([]Minute, minutes)},
		replies: make([]histogram.Histogram, minutes), mayMiss: int(math.Ceil((1 - floor) * float64(minutes))),
	}
}

func (l *ledger) minuteAt(at time.Duration) int {
	return min(int((at-leadIn)/time.Minute), len(l.replies)-1)
}

func (l *ledger) arrive(at time.Duration, taken bool) {
	if at < leadIn {
		return
	}
	minute := l.minuteAt(at)
	l.totals.Minutes[minute].Requests++
	if !taken {
		l.totals.Refused++
		l.replies[minute].Add(Unanswered)
	}
}

func (l *ledger) reply(now, responseTime time.Duration) {
	if at := now - responseTime; at >= leadIn {
		l.replies[l.minuteAt(at)].Add(responseTime.Seconds())
	}
}

func (l *ledger) fail(now, waited time.Duration) {
	if at := now - waited; at >= leadIn {
		l.totals.Refused++
		l.replies[l.minuteAt(at)].Add(Unanswered)
	}
}

// follow is called after each second.
func (l *ledger) follow(farm *deployment) error {
	wanted, _ := farm.count()
	usage := farm.Usage()
	if from := farm.Now() - time.Second; from >= leadIn {
		if wanted != l.wanted {
			l.totals.ScalingEvents++
		}
		current := l.minuteAt(from)
		minute, seconds := &l.totals.Minutes[current], math.Ceil(l.trace.secondsIn(current))
		servers, dispatchers := usage.Servers-l.usage.Servers, usage.Dispatchers-l.usage.Dispatchers
		minute.Servers += servers / seconds
		minute.Dispatchers += dispatchers / seconds
		l.totals.ServerHours += servers / time.Hour.Seconds()
		l.totals.DispatcherHours += dispatchers / time.Hour.Seconds()
		l.totals.CoreHours += (servers*l.podCores + usage.RoutingCores - l.usage.RoutingCores) / time.Hour.Seconds()
		for l.closed < current && l.unanswered(l.closed) <= 0 {
			l.closeMinute()
		}
	}
	l.wanted, l.usage = wanted, usage
	if l.missed > l.mayMiss {
		return ErrHopeless
	}
	return nil
}

func (l *ledger) unanswered(minute int) int64 {
	return l.totals.Minutes[minute].Requests - int64(l.replies[minute].Count())
}

func (l *ledger) closeMinute() {
	minute, replies := &l.totals.Minutes[l.closed], &l.replies[l.closed]
	for range l.unanswered(l.closed) {
		replies.Add(Unanswered)
	}
	late := replies.Above(l.target.ResponseTime.Seconds())
	minute.ResponseTime, minute.Late = replies.Mean(), int64(late.Count())
	if share, isPercentile := l.target.Statistic.Probability(); isPercentile {
		minute.ResponseTime = replies.Quantile(share)
	}
	if minute.Met = minute.ResponseTime <= l.target.ResponseTime.Seconds(); !minute.Met {
		l.missed++
	}
	*replies = histogram.Histogram{}
	l.closed++
}

func (l *ledger) result(autoscaler string) Result {
	for l.closed < len(l.replies) {
		l.closeMinute()
	}
	l.totals.Autoscaler = autoscaler
	l.totals.sum()
	return l.totals
}

// sum fills in the totals that follow from the minutes and the hours.
func (r *Result) sum() {
	var busy, missed float64
	for _, minute := range r.Minutes {
		r.Requests, r.Late = r.Requests+minute.Requests, r.Late+minute.Late
		if minute.Requests > 0 {
			busy++
			if !minute.Met {
				missed++
			}
		}
	}
	r.Attainment = 1 - missed/max(busy, 1)
	r.PodHours = r.ServerHours + r.DispatcherHours
}
