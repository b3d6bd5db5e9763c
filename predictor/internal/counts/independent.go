package counts

import (
	"math"

	"github.com/serverfarm-operator/serverfarm/predictor/internal/tagged"
)

// Independent is the M/M/c queue: a server with Poisson arrivals of its own, at the given load.
func Independent(parallelism int, load float64) Queue {
	c := float64(parallelism)
	offered := load * c
	blocked := 1.0
	for n := 1.0; n <= c; n++ {
		blocked = offered * blocked / (n + offered*blocked)
	}
	// Erlang's C, from his B.
	full := blocked / (1 - load*(1-blocked))
	return Queue{
		Busy: offered, BusySquare: offered*offered + offered*(1-full),
		Crowd: tagged.NewCrowd(func(level float64) float64 { return full * math.Pow(load, level-1) }),
	}
}

// Single describes a server with one slot, from the probability of each count.
func Single(distribution []float64) Queue {
	atLeast := make([]float64, len(distribution)+2)
	for n := len(distribution) - 1; n >= 0; n-- {
		atLeast[n] = atLeast[n+1] + distribution[n]
	}
	busy := atLeast[1]
	return Queue{Busy: busy, BusySquare: busy, Crowd: tagged.NewCrowd(func(level float64) float64 {
		return atLeast[min(int(level)+1, len(distribution))] / busy
	})}
}
