package replay

import (
	"math"
	"time"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

// meanWork is the mean size of a request, as the simulator takes it.
func meanWork(w predictor.Workload) float64 {
	if w.Profile != nil {
		return float64(time.Second) / w.Profile.Rate(1)
	}
	return float64(w.ServiceTime)
}

// slots is the requests in flight at a pod that is fully used, and has no queue. A baseline is told it, as its best setting.
func (s Scenario) slots() int {
	w := s.Workload.WithDefaults()
	return int(math.Round(float64(w.Parallelism) * (1 + w.WaitTime.Seconds()/w.ServiceTime.Seconds())))
}

// Slowed multiplies all of a workload's times by a factor, which keeps its load on a trace that is thinned by as much.
func Slowed(w predictor.Workload, factor float64) predictor.Workload {
	w.ServiceTime, w.WaitTime = time.Duration(float64(w.ServiceTime)*factor), time.Duration(float64(w.WaitTime)*factor)
	if w.Profile != nil {
		w.Profile = w.Profile.Faster(1 / factor)
	}
	return w
}
