package meanfield

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"
)

// ErrTooLong says that integrating to the given time would take more than a few seconds.
var ErrTooLong = errors.New("too many steps")

// fluid is the state of the differential equations.
type fluid struct {
	JIQ
	counts, places int
}

// A state vector holds the share of dispatchers with each length of idle queue,
// then for each count the share of servers at each place, with 0 for unlisted.
func (f fluid) queues(state []float64) []float64 { return state[:f.places] }

func (f fluid) servers(state []float64, count int) []float64 {
	return state[(count+1)*f.places:][:f.places]
}

// After integrates the transient equations from the paper's start, where every
// server has one request and no idle queue holds any, by the midpoint rule.
func (j JIQ) After(time float64) (State, error) {
	settled := j.FixedPoint()
	f := fluid{JIQ: j, counts: min(len(settled.Queue)+10, 30+int(2*time)), places: 30 + int(-14/math.Log1p(-max(settled.Empty, 0.1/j.Ratio)))}
	if j.Choices > 1 {
		f.places = 30 + int(2*j.Ratio)
	}
	fastest := 2 + j.Ratio*float64(1+j.Choices)
	steps := math.Ceil(time * max(fastest, 50))
	const maxWork = 1e9
	if steps*float64(f.counts*f.places) > maxWork {
		return State{}, ErrTooLong
	}
	state := make([]float64, (f.counts+1)*f.places)
	f.queues(state)[0], f.servers(state, 1)[0] = 1, 1
	slope, middle := make([]float64, len(state)), make([]float64, len(state))
	for range int(steps) {
		f.derive(slope, state)
		floats.AddScaledTo(middle, state, time/steps/2, slope)
		f.derive(slope, middle)
		floats.AddScaled(state, time/steps, slope)
	}
	result := State{Empty: state[0]}
	for count := range f.counts {
		result.Queue = append(result.Queue, floats.Sum(f.servers(state, count)))
	}
	return result, nil
}

// derive writes the state's derivative into slope.
func (f fluid) derive(slope, state []float64) {
	clear(slope)
	queues := f.queues(state)
	take, random := f.Load*f.Ratio, f.Load*queues[0]
	var listing float64
	for count := 1; count <= min(f.Threshold+1, f.counts-1); count++ {
		listing += f.servers(state, count)[0]
	}
	joins := f.joins(queues)
	for k := range f.places - 1 {
		net := f.Ratio*listing*joins[k] - take*queues[k+1]
		slope[k], slope[k+1] = slope[k]-net, slope[k+1]+net
	}
	var pushBack float64
	if f.LIFO {
		clear(joins)
		joins[0], pushBack = 1, f.Ratio*listing
	}
	for count := range f.counts {
		here, change := f.servers(state, count), f.servers(slope, count)
		above, below := f.servers(slope, min(count+1, f.counts-1)), f.servers(slope, max(count-1, 0))
		for place, share := range here {
			change[place] -= (random + 1) * share
			above[place] += random * share
			if place > 0 || count == 0 || count > f.Threshold+1 {
				below[place] += share
			} else {
				floats.AddScaled(below[1:], share, joins[:f.places-1])
			}
			if place == 0 {
				continue
			}
			change[place] -= (take + pushBack) * share
			change[min(place+1, f.places-1)] += pushBack * share
			if place == 1 {
				above[0] += take * share
			} else {
				change[place-1] += take * share
			}
		}
	}
}

// joins is the probability that a server joins an idle queue of each length.
func (f fluid) joins(queues []float64) []float64 {
	joins := make([]float64, len(queues))
	atLeast, chosen := queues[len(queues)-1], 0.0
	for k := len(queues) - 2; k >= 0; k-- {
		atLeast += queues[k]
		next := math.Pow(atLeast, float64(f.Choices))
		joins[k], chosen = next-chosen, next
	}
	// With several choices, rounding error in the total would otherwise grow.
	floats.Scale(1/chosen, joins)
	return joins
}
