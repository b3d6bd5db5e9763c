// Package gauge measures processes for the benchmarks, and holds the figures to their targets.
package gauge

import "fmt"

// Targets counts the targets that a benchmark has missed.
type Targets struct{ missed int }

// Judge prints a figure against the most that it may be.
func (t *Targets) Judge(what string, figure, limit float64) {
	verdict := "met"
	if met := figure <= limit; !met { // so that NaN misses
		verdict = "MISSED"
		t.missed++
	}
	fmt.Printf("- %s: %.2f, at most %g: %s\n", what, figure, limit, verdict)
}

// Note is for a target that is out of reach so far. It prints a miss, and counts none.
func Note(what string, figure, limit float64) { new(Targets).Judge(what, figure, limit) }

// Err is nil if every target was met.
func (t *Targets) Err() error {
	if t.missed > 0 {
		return fmt.Errorf("targets missed: %d", t.missed)
	}
	return nil
}
