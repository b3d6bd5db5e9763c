package admission

import (
	"math"
	"time"
)

// round is what the servers did over a stretch of time.
type round struct {
	began                         time.Duration
	requestSeconds, serverSeconds float64
	// otherSeconds is that of other dispatchers' requests.
	otherSeconds float64
	// Of the served, the prompt showed no sign of a queue, and the late missed the target in their stay alone.
	served, prompt, late, givenUp int
	// stays and squares sum the seconds that the served stayed.
	stays, squares float64
	heldBack       bool
}

// point is what a round says of a server.
type point struct {
	// load is its requests from this dispatcher, crowd those from all, and rate those of ours that it serves in a second.
	load, crowd, rate float64
	// endRate counts those that are given up too.
	endRate float64
	// lost and late are shares of its requests, and noise the relative error that chance puts in the rate.
	lost, late, noise float64
}

func (r *round) ends() int { return r.served + r.givenUp }

func (r *round) point() point {
	// Stays in a queue are more alike than the work in them, which is what moves the rate.
	const leastVariation = 0.5
	p := point{load: r.requestSeconds / r.serverSeconds, rate: float64(r.served) / r.serverSeconds, lost: float64(r.givenUp) / float64(r.ends()), noise: 1}
	p.endRate = float64(r.ends()) / r.serverSeconds
	p.late = float64(r.late) / float64(r.ends())
	p.crowd = p.load + r.otherSeconds/r.serverSeconds
	if n := float64(r.served); n > 1 {
		p.noise = math.Sqrt(max(r.squares*n/(r.stays*r.stays)-1, leastVariation) / n)
	}
	return p
}

// stay is the mean seconds of a request at the server, by Little's law.
func (p point) stay() float64 { return p.load / p.endRate }

// total is the rate over all dispatchers. Ours alone would not tell what a server can do: the others take up what we leave.
func (p point) total() float64 { return p.rate * p.crowd / p.load }

// anchor is what a server has done with a crowd, over several rounds. Later rounds are compared with it.
type anchor struct{ crowd, total, lost, late, noise float64 }

func anchorAt(p point) anchor { return anchor{p.crowd, p.total(), p.lost, p.late, p.noise} }

const likeLosses = 0.15

// comparable is false if a smaller crowd has saved requests, which may be worth completions, or a backlog has come to light.
func (a anchor) comparable(p point) bool {
	return math.Abs(p.lost-a.lost) < likeLosses+min(p.lost, a.lost)/2 && a.late-p.late < likeLosses
}

// starves says that a smaller crowd has cost completions, so that it has no queue.
func (a anchor) starves(p point) bool {
	step, cost := math.Log(a.crowd/p.crowd), math.Log(a.total/p.total())
	return step > 0.1 && cost > max(0.15, step/4, 2.5*math.Hypot(p.noise, a.noise)) && a.comparable(p)
}

// add takes in a round that doesn't starve. One with a smaller crowd may only raise the rate, or small losses would add up unseen.
func (a *anchor) add(p point) {
	const leastNoise = 0.04
	change, smaller := math.Log(p.total()/a.total), p.crowd < 0.97*a.crowd
	switch {
	case a.total == 0 || !a.comparable(p) || !smaller && math.Abs(change) > 3*math.Hypot(p.noise, a.noise):
		*a = anchorAt(p)
	case !smaller || change > -a.noise:
		weight := a.noise * a.noise / (a.noise*a.noise + p.noise*p.noise)
		a.crowd, a.total = a.crowd+weight*(p.crowd-a.crowd), a.total+weight*(p.total()-a.total)
		a.noise = max(p.noise*math.Sqrt(weight), leastNoise)
	}
}
