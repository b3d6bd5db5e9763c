package policy

import (
	"math"
	"slices"
	"time"
)

// workModel follows how much of this dispatcher's work a server has left, in
// nanoseconds at speed 1. It is exact for exact sizes and a single dispatcher.
type workModel struct {
	at time.Duration
	// left holds under either discipline.
	left float64
	// attained is the service that a request present throughout would have had under processor sharing.
	attained float64
	// ends holds the value of attained at which each request should end, in rising order.
	ends []float64
}

// catchUp must run before the server's load changes.
func (r *Router) catchUp(now time.Duration, s *server) {
	w := s.work
	if w == nil {
		return
	}
	if len(w.ends) > 0 {
		each := float64(now-w.at) * s.Speed * min(1, float64(r.parallelism)/float64(s.outstanding+s.others))
		w.attained += each
		w.left = max(w.left-each*float64(len(w.ends)), 0)
	}
	w.at = now
}

// add returns the request's end, by which remove knows it.
func (w *workModel) add(size float64) float64 {
	end := w.attained + size
	i, _ := slices.BinarySearch(w.ends, end)
	w.ends = slices.Insert(w.ends, i, end)
	w.left += size
	return end
}

// remove takes a request out, with the part of its estimate that it never used.
func (w *workModel) remove(end, unused float64) {
	if i, found := slices.BinarySearch(w.ends, end); found {
		w.ends = slices.Delete(w.ends, i, i+1)
	}
	w.left = max(w.left-unused, 0)
	if len(w.ends) == 0 {
		w.left, w.attained = 0, 0
	}
}

// cheapest scans the servers for the least cost under least work left or OPT-0, and breaks ties at random.
func (r *Router) cheapest(now time.Duration, size float64) *server {
	if fastest := r.tiers[0]; len(fastest.order) > 0 && fastest.order[0].level == 0 {
		return r.oneOf(fastest.lowest())
	}
	var best *server
	least, tied := math.Inf(1), 0
	for _, c := range r.tiers {
		for _, s := range c.order {
			r.catchUp(now, s)
			// One nanosecond a request orders servers whose estimates have all run out.
			cost := float64(s.level + 1)
			if r.traits.rule == leastWorkRule {
				cost += r.workLeft(s)
			} else {
				cost += r.addedResponseTime(s, size)
			}
			if cost /= s.Speed; best == nil || cost < least {
				best, least, tied = s, cost, 1
			} else if cost == least {
				if tied++; r.rng.IntN(tied) == 0 {
					best = s
				}
			}
		}
	}
	return best
}

// unsized counts a server's requests that are not in its workModel. Each is taken to have the mean size left.
func (s *server) unsized() int {
	return int(s.outstanding+s.others) - len(s.work.ends)
}

// workLeft adds the usual error to each estimate, because a request that has outlasted its own is not about to end.
func (r *Router) workLeft(s *server) float64 {
	return s.work.left + float64(len(s.work.ends))*r.sizes.miss.value + float64(s.unsized())*r.sizes.mean.value
}

// addedResponseTime is what a request would add to the sum of response times
// at a processor-sharing server of speed 1, if no other came. With N(y) requests
// that have more than y left, that sum is the integral of N·max(1, N/c) over y.
func (r *Router) addedResponseTime(s *server, size float64) float64 {
	unsizedEnd := min(r.sizes.mean.value, size)
	return r.addedBetween(s.work, 0, unsizedEnd, s.unsized()) + r.addedBetween(s.work, unsizedEnd, size, 0)
}

func (r *Router) addedBetween(w *workModel, from, to float64, unsized int) float64 {
	// A request's end counts as later by the usual error.
	offset := r.sizes.miss.value - w.attained
	i := 0
	if from >= r.sizes.miss.value {
		i, _ = slices.BinarySearch(w.ends, from-offset)
	}
	added := 0.0
	for ; i < len(w.ends) && from < to; i++ {
		if left := min(max(w.ends[i]+offset, r.sizes.miss.value), to); left > from {
			added += (left - from) * r.marginal(len(w.ends)-i+unsized)
			from = left
		}
	}
	return added + (to-from)*r.marginal(unsized)
}

// marginal is the rise in N·max(1, N/c) from n to n+1.
func (r *Router) marginal(n int) float64 {
	if n < r.parallelism {
		return 1
	}
	return float64(2*n+1) / float64(r.parallelism)
}
