package fit

import (
	"fmt"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Parallelism is how many requests a pod runs at full speed.
type Parallelism struct {
	// Estimate errs low where the data gives no upper bound.
	Estimate int `json:"estimate"`
	Low      int `json:"low"`
	// High is 0 if the pods were never busy enough to show a limit.
	High       int                  `json:"high,omitempty"`
	Discipline predictor.Discipline `json:"discipline"`
	// Basis is "in-flight" if it comes from the requests that each pod had together, or "latency" if from how that rose with the load.
	Basis string `json:"basis"`
	// Profiled says that a pod slows down gradually, as an event loop does. The estimate is then the knee of that curve.
	Profiled bool `json:"profiled,omitempty"`
}

func (p Parallelism) String() string {
	further := map[predictor.Discipline]string{predictor.PS: "slow the others down", predictor.FCFS: "wait in line"}[p.Discipline]
	switch {
	case p.Profiled && p.High == 0:
		return fmt.Sprintf("at least %d at a time, slowing gradually; they were never busy enough to show the limit", p.Low)
	case p.Profiled:
		return fmt.Sprintf("about %d at a time, slowing gradually as an event loop does", p.Estimate)
	case p.High == 0:
		return fmt.Sprintf("at least %d at a time; they were never busy enough to show the limit", p.Low)
	case p.High == p.Low:
		return fmt.Sprintf("%d at a time, and further requests %s", p.Estimate, further)
	}
	return fmt.Sprintf("about %d at a time (%d to %d), and further requests %s", p.Estimate, p.Low, p.High, further)
}

// Allows reports whether a value is within the bounds.
func (p Parallelism) Allows(n int) bool { return n >= p.Low && (p.High == 0 || n <= p.High) }

// widths are the values to try first. Each is at most half as much again as the one before, but for the second.
var widths = []int{1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024}
