package cli

import (
	"fmt"
	"math"
	"time"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

func waitTimeFlag(cmd *cobra.Command) *value[time.Duration] {
	return durationFlag(cmd, "wait-time", "mean time that a request first waits for something else, such as a database, using none of the server")
}

// takeOutWait leaves the work, where the service time is that of a log's durations.
func (f *logFlags) takeOutWait(w *predictor.Workload) error {
	if !f.service.Basis.Logged() || w.WaitTime <= 0 {
		return nil
	}
	whole := w.ServiceTime
	if w.ServiceTime -= w.WaitTime; w.ServiceTime <= 0 {
		return fmt.Errorf("wait time is %v, but the log's requests take %v in all: give a shorter wait, or --service-time", w.WaitTime, whole)
	}
	if f.known.Parallelism == 0 {
		// What the log showed counts the waiting requests too.
		w.Parallelism = max(int(math.Round(float64(w.Parallelism)*w.ServiceTime.Seconds()/whole.Seconds())), 1)
	}
	f.cmd.PrintErrf("serverfarm: the log's times include the wait, which leaves a service time of %v, %d at a time.\n", w.ServiceTime, w.Parallelism)
	return nil
}
