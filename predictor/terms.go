package predictor

import (
	"math"
	"time"
)

// Judged is the workload, with response times that end where the target's do.
//
// Only a profile tells how long a first byte takes. Without one it is taken to come as soon as the request has a slot,
// so the target bounds the wait for that.
func (r Request) Judged() Workload {
	w := r.Workload.WithDefaults()
	if !r.FirstByte || w.Profile != nil || w.ServiceTime <= 0 || w.Parallelism < 1 || w.WaitTime < 0 {
		return w
	}
	stay, atOnce := w.ServiceTime+w.WaitTime, []float64{1e-6, 1e-6}
	slots := min(int(math.Round(float64(w.Parallelism)*stay.Seconds()/w.ServiceTime.Seconds())), MaxParallelism)
	w.Profile = &Profile{
		Levels: []Level{{InFlight: slots, Rate: min(float64(w.Parallelism)/w.ServiceTime.Seconds(), MaxRate), Times: atOnce}},
		Shares: []float64{0, 1}, FirstByte: true,
	}
	w.ServiceTime, w.WaitTime, w.Parallelism = min(stay, MaxDuration), 0, slots
	return w
}

// aim is the response time that a plan keeps within, in seconds, given that of an idle farm.
// For EachMinute it is one from which a minute's requests will seldom stray above the target.
func (r Request) aim(idle float64) float64 {
	const (
		// In standard deviations. With it, fewer than one minute in a hundred is missed.
		safety = 2.5
		// Nearer than this to an idle server's figure, each further gain takes many servers.
		mostOfGap = 0.4
	)
	target := r.Target.ResponseTime.Seconds()
	if !r.EachMinute {
		return target
	}
	sizes, requests := r.Workload.Sizes, r.Workload.Rate*time.Minute.Seconds()
	noise := 1 + safety*math.Sqrt(sizes.SCV()/requests)
	if share, isPercentile := r.Target.Statistic.Probability(); isPercentile {
		// The count of late requests is binomial.
		noise = sizes.Quantile(min(share+safety*math.Sqrt(share*(1-share)/requests), (1+share)/2)) / sizes.Quantile(share)
	}
	if !(noise > 1) {
		return target
	}
	return target - min(target*(1-1/noise), mostOfGap*max(target-idle, 0))
}
