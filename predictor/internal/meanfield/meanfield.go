// Package meanfield solves infinite farms of single-slot servers: JIQ with the
// random fallback, and the two older results that it is compared with.
//
// Times are in mean service times.
package meanfield

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/serverfarm-operator/serverfarm/predictor/internal/numeric"
)

// JIQ is an infinite farm.
type JIQ struct {
	Load float64
	// Ratio is the number of servers for each dispatcher.
	Ratio              float64
	Threshold, Choices int
	// LIFO needs one choice.
	LIFO bool
}

// State is what the equations give.
type State struct {
	// Queue holds the share of servers with each number of requests.
	Queue []float64
	// Empty is the share of dispatchers with no server listed.
	Empty float64
}

// Mean is the mean number of requests at a server.
func (s State) Mean() (mean float64) {
	for n, p := range s.Queue {
		mean += float64(n) * p
	}
	return mean
}

// FixedPoint returns the equilibrium.
//
// For a given share of empty idle queues, one server is a Markov chain. The
// fixed point is the share at which that server is as busy as the load demands.
func (j JIQ) FixedPoint() State {
	const offset = 60
	logEmpty := numeric.RootWithin(func(logEmpty float64) float64 {
		return 1 - j.server(math.Exp(logEmpty - offset)).Queue[0] - j.Load
	}, 1, offset-1e-9, 1e-12)
	return j.server(math.Exp(logEmpty - offset))
}

// server solves one server's chain over a cycle: it lists itself with Threshold
// requests or fewer, is taken from its idle queue, and works its way back down.
func (j JIQ) server(empty float64) State {
	random := j.Load * empty
	counts := j.Threshold + 3 + int(-30/math.Log(max(random, 1e-3)))
	z := j.Threshold
	time := make([]float64, counts)
	start := make([]float64, counts)
	start[z] = 1
	for range 200 {
		listed, taken := j.whileListed(start, random, empty)
		unlisted, next := whileUnlisted(taken, random, z)
		floats.AddTo(time, listed, unlisted)
		settled := floats.Distance(start, next, 1) < 1e-12
		start = next
		if settled {
			break
		}
	}
	floats.Scale(1/floats.Sum(time), time)
	return State{Queue: time, Empty: empty}
}

// whileListed returns the time that a server spends listed at each count, and the distribution of its count as it is taken.
// While listed it is an M/M/1 queue fed by random arrivals, so only the length of its stay matters.
func (j JIQ) whileListed(start []float64, random, empty float64) (time, taken []float64) {
	take := j.Load * j.Ratio
	if j.LIFO {
		return busyPeriod(start, random, take, take*(1-empty))
	}
	if j.Choices == 1 {
		// A geometric number of exponential steps is one exponential step.
		time = stay(start, random, take*empty)
		return time, floats.ScaleTo(make([]float64, len(time)), take*empty, time)
	}
	// reach[k] is the chance of joining a queue of at least k, and so of passing through place k+1.
	reach := []float64{1}
	for power := 1.0; reach[len(reach)-1] > 1e-14; power = power*float64(j.Choices) + 1 {
		reach = append(reach, math.Exp(float64(j.Choices)*power*math.Log1p(-empty)))
	}
	time, taken = make([]float64, len(start)), make([]float64, len(start))
	for k := len(reach) - 2; k >= 0; k-- {
		floats.AddScaled(taken, reach[k]-reach[k+1], start)
		place := stay(taken, random, take)
		floats.Add(time, place)
		floats.ScaleTo(taken, take, place)
	}
	return time, taken
}

// busyPeriod is whileListed under LIFO, where a server stays for a busy period of its idle queue.
// That period's density is a mixture of exponentials, which Gauss–Chebyshev quadrature makes finite.
func busyPeriod(start []float64, random, take, join float64) (time, taken []float64) {
	// The slowest rate is near zero when the queue is seldom empty, and then needs more points.
	root := math.Sqrt(join / take)
	points := int(min(40+20/(1-root), 20_000))
	time, taken = make([]float64, len(start)), make([]float64, len(start))
	for i := range points {
		angle := math.Pi * (float64(i) + 0.5) / float64(points)
		rate := take * ((1-root)*(1-root) + 4*root*math.Pow(math.Sin(angle/2), 2))
		weight := 2 * take * math.Pow(math.Sin(angle), 2) / (rate * float64(points))
		part := stay(start, random, rate)
		floats.AddScaled(time, weight, part)
		floats.AddScaled(taken, weight*rate, part)
	}
	return time, taken
}

// stay returns the mean time at each count of an M/M/1 queue that is entered
// as given and left at the given rate. It solves a tridiagonal system.
func stay(entries []float64, arrival, leave float64) []float64 {
	n := len(entries)
	time, pivots := make([]float64, n), make([]float64, n)
	// slack is a pivot less the arrival rate, kept apart so that nothing is subtracted.
	slack, carried := leave, 0.0
	for i := range n {
		pivots[i] = slack + arrival
		if i == n-1 {
			pivots[i] = slack
		}
		time[i] = (entries[i] + carried) / pivots[i]
		carried, slack = arrival*time[i], leave+slack/pivots[i]
	}
	for i := n - 2; i >= 0; i-- {
		time[i] += time[i+1] / pivots[i]
	}
	return time
}

// whileUnlisted returns the time at each count from being taken until listing again, and the count at that listing.
// Being taken adds a request. The first completion that leaves at most z lists the server.
func whileUnlisted(taken []float64, random float64, z int) (time, listing []float64) {
	time, listing = make([]float64, len(taken)), make([]float64, len(taken))
	// Above z+1 the flow down from a count balances the flow up to it and the entries at or above it.
	entering := make([]float64, len(taken)+1)
	for n := len(taken) - 1; n > 0; n-- {
		entering[n] = entering[n+1] + taken[n-1]
	}
	for n := 1; n < len(taken); n++ {
		if n <= z {
			time[n] = (taken[n-1] + random*time[n-1]) / (1 + random)
		} else {
			time[n] = entering[n] + random*time[n-1]
		}
		if n <= z+1 {
			listing[n-1] = time[n]
		}
	}
	floats.Scale(1/floats.Sum(listing), listing)
	return time, listing
}

// ClosedForm is the older approximation, which supposes that listed
// servers are idle. Its mean response time is 1 + load/((1-load)(1+ratio)).
func ClosedForm(load, ratio float64) State {
	empty := 1 / (1 + ratio*(1-load))
	queue := []float64{1 - load}
	// A busy server gets only random arrivals.
	for p := load * (1 - load*empty); p > 1e-16; p *= load * empty {
		queue = append(queue, p)
	}
	return State{Queue: queue, Empty: empty}
}

// Supermarket joins the shortest of several random servers. A share
// load^((dⁿ-1)/(d-1)) of the servers hold at least n requests.
func Supermarket(load float64, choices int) State {
	var queue []float64
	for tail := 1.0; tail > 1e-16; {
		next := load * math.Pow(tail, float64(choices))
		queue, tail = append(queue, tail-next), next
	}
	return State{Queue: queue}
}
