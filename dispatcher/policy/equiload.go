package policy

import (
	"cmp"
	"math"
	"slices"
	"sort"
	"time"
)

// Sizes fall into 32 bands for each doubling, from 1 ns to 78 hours.
const (
	bandShift = 52 - 5
	bandCount = 48 << 5
)

// bandOf counts from 1, which leaves 0 for a Stamp that names no band.
func bandOf(size float64) uint16 {
	band := (math.Float64bits(max(size, 1))-math.Float64bits(1))>>bandShift + 1
	return uint16(min(band, bandCount))
}

const (
	// The boundaries are drawn again after this many requests.
	redrawEvery = 256
	// A server's share of the work in n requests has a relative variance of about
	// servers × E[size²]/E[size]² / n. Remembering this multiple keeps its error near 2%.
	memoryFactor = 1000
)

// partition holds EQUILOAD's boundaries. The recent work, sorted by size, is laid
// along a line from 0 to 1, and each server owns an interval in proportion to its speed.
type partition struct {
	work [bandCount + 1]float64
	// upTo[b] is the share of work in the bands up to b, when last drawn.
	upTo [bandCount + 1]float64
	// The recent requests' number, and the sums of their sizes and of the squares.
	count, sum, squares float64
	undrawn             int

	// owners is empty when the set of servers has changed.
	owners []*server
	ends   []float64
}

// note adds a request to the recent work. It is called on arrival, because an
// overloaded server's replies come late, and it would seem to have too little.
func (p *partition) note(size float64, band uint16) {
	p.work[band] += size
	p.count, p.sum, p.squares = p.count+1, p.sum+size, p.squares+size*size
	// Early estimates change fast, and a new band has no interval of its own yet.
	if p.undrawn++; float64(p.undrawn) >= min(redrawEvery, p.count/8) {
		p.redraw()
	}
}

func (p *partition) redraw() {
	memory := memoryFactor * float64(len(p.owners)) * p.squares * p.count / (p.sum * p.sum)
	keep := min(memory/p.count, 1)
	p.count, p.sum, p.squares, p.undrawn = p.count*keep, p.sum*keep, p.squares*keep, 0
	total := 0.0
	for band := range p.work {
		// Sizes that no longer occur must not decay into subnormal numbers, which are slow.
		if p.work[band] *= keep; p.work[band] < 1e-6 {
			p.work[band] = 0
		}
		total += p.work[band]
		p.upTo[band] = total
	}
	for band := range p.upTo {
		p.upTo[band] /= total
	}
}

// divide orders the servers the same way at every dispatcher, with the fastest taking the largest requests.
func (p *partition) divide(servers []*server) {
	for _, s := range servers {
		if s != nil && s.available {
			p.owners = append(p.owners, s)
		}
	}
	slices.SortStableFunc(p.owners, func(a, b *server) int {
		return cmp.Or(cmp.Compare(a.Speed, b.Speed), cmp.Compare(a.Name, b.Name))
	})
	p.ends = p.ends[:0]
	total := 0.0
	for _, s := range p.owners {
		total += s.Speed
		p.ends = append(p.ends, total)
	}
	for i := range p.ends {
		p.ends[i] /= total
	}
}

// bySize places a request at random within its band's interval, so that a size
// with more than one server's share of the work is split among several.
func (r *Router) bySize(size float64) *server {
	p, band := r.divided(), bandOf(size)
	p.note(size, band)
	place := p.upTo[band-1] + r.rng.Float64()*(p.upTo[band]-p.upTo[band-1])
	owner := min(sort.SearchFloat64s(p.ends, place), len(p.owners)-1)
	// An owner that is avoided or warming up hands over to its nearest neighbour.
	for distance := 0; ; distance++ {
		for _, i := range [...]int{owner + distance, owner - distance} {
			if i >= 0 && i < len(p.owners) && p.owners[i].tier != nil {
				return p.owners[i]
			}
		}
	}
}

func (r *Router) divided() *partition {
	if len(r.partition.owners) == 0 {
		r.partition.divide(r.servers)
	}
	return r.partition
}

// firstStage stamps a request of unknown size with the sizes that its server owns.
func (r *Router) firstStage(s *server) Stamp {
	p := r.divided()
	if p.count == 0 {
		return Stamp{}
	}
	i := slices.Index(p.owners, s)
	stamp := Stamp{lowBand: 1, highBand: bandCount}
	if i > 0 {
		stamp.lowBand = uint16(sort.SearchFloat64s(p.upTo[:], p.ends[i-1]))
	}
	if i < len(p.owners)-1 {
		stamp.highBand = uint16(sort.SearchFloat64s(p.upTo[:], p.ends[i]))
	}
	return stamp
}

// Learn tells the Agent the size of a request that its server has answered, as in Outcome.Size.
// Only EQUILOAD uses it.
func (a *Agent) Learn(key uint64, size time.Duration) {
	if a.sizes != nil && size > 0 {
		a.sizes.learn(key, float64(size))
	}
}

// PassOn is the second stage of EQUILOAD, asked before Arrive. It reports true
// if the dispatcher did not know the request's size, and the Agent knows that it
// belongs to another server. The caller may then hand the request back, for Done
// with Unsent and that Size, and another Pick. That one is never passed on.
func (a *Agent) PassOn(key uint64, stamp Stamp) (time.Duration, bool) {
	if a.sizes == nil || stamp.highBand == 0 {
		return 0, false
	}
	size, known := a.sizes.estimate(key, 0)
	if band := bandOf(size); !known || stamp.lowBand <= band && band <= stamp.highBand {
		return 0, false
	}
	return time.Duration(size), true
}
