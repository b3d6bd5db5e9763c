package samplelog

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// Farm is a site whose log names its pods. It has a simulation of its own, and much that a fitter's model lacks:
// a mix that drifts, requests that come in pairs, a proxy that takes time, and pods that come and go.
type Farm struct {
	// Peak is the requests a second in the middle of the log, without the probes. Its ends have a tenth of that, unless Steady.
	Peak   float64
	Steady bool
	Length time.Duration
	// Pods is the count at the peak. If Scaled, the first and last quarter of the log have half as many.
	Pods    int
	Scaled  bool
	Workers int
	// Shared has the requests beyond the workers slow all the others down. Otherwise they wait in line.
	Shared    bool
	Balancing Balancing
	// Envoy writes that proxy's format, with starts to the millisecond. Otherwise it is ingress-nginx's, with ends to the second.
	Envoy bool
	Seed  uint64
}

// Balancing is how a [Farm] picks a pod.
type Balancing int

// The ways to balance.
const (
	AtRandom Balancing = iota
	InTurn
	LeastBusy
)

// Truth is what a [Farm] did.
type Truth struct {
	// ServiceTime is the mean work, in seconds, of the requests in the middle tenth of the log.
	ServiceTime float64
	PodHours    float64
}

const probeRate = 6

type call struct {
	path        string
	start, left float64
}

// draw gives searches a share that grows with the traffic. Times are sums of exponentials, or of a pair in two speeds.
func draw(rng *rand.Rand, busyness float64) (path string, seconds float64) {
	stages := func(n int) (sum float64) {
		for range n {
			sum += rng.ExpFloat64() / float64(n)
		}
		return sum
	}
	switch x := rng.Float64(); {
	case x < 0.04+0.1*busyness:
		return fmt.Sprintf("/search?q=%d", rng.IntN(1000)), 0.6 * stages(3)
	case x < 0.4:
		return "/cart", []float64{0.02, 0.02, 0.02, 0.18}[rng.IntN(4)] * stages(6)
	}
	return fmt.Sprintf("/product/%d", rng.IntN(50_000)), 0.12 * stages(4)
}

// Write writes the log in the order in which the replies end.
func (f Farm) Write(w io.Writer) (truth Truth, err error) {
	s := &site{Farm: f, out: bufio.NewWriter(w), rng: rand.New(rand.NewPCG(f.Seed, 11)), pods: make([][]call, f.Pods)}
	// One visit in twenty brings a second request, and the rate of visits allows for that.
	const paired = 0.05
	length, most, counted := f.Length.Seconds(), f.Peak/(1+paired)+probeRate, 0.0
	for at := 0.0; at < length; at += s.rng.ExpFloat64() / most {
		busyness, ready := 1.0, f.Pods
		if !f.Steady {
			busyness = 0.1 + 0.9*math.Pow(math.Sin(math.Pi*at/length), 2)
		}
		if f.Scaled && math.Abs(at/length-0.5) > 0.25 {
			ready = (f.Pods + 1) / 2
		}
		truth.PodHours += float64(ready) * (at - s.now) / 3600
		s.runUntil(at)
		x := s.rng.Float64()*most - probeRate
		for again := x < busyness*(most-probeRate); again; again = x >= 0 && s.rng.Float64() < paired {
			path, seconds := "/readyz", 0.002+0.002*s.rng.Float64()
			if x >= 0 {
				path, seconds = draw(s.rng, busyness)
			}
			pod := s.pick(ready)
			s.pods[pod] = append(s.pods[pod], call{path: path, start: at, left: seconds})
			if math.Abs(at/length-0.5) < 0.05 {
				truth.ServiceTime, counted = truth.ServiceTime+seconds, counted+1
			}
		}
	}
	s.runUntil(2 * length)
	truth.ServiceTime /= counted
	return truth, s.out.Flush()
}

type site struct {
	Farm
	out  *bufio.Writer
	rng  *rand.Rand
	now  float64
	pods [][]call
	turn int
}

func (s *site) pick(ready int) int {
	s.turn++
	best := s.turn % ready
	switch s.Balancing {
	case AtRandom:
		return s.rng.IntN(ready)
	case LeastBusy:
		for i := range ready {
			if pod := (s.turn + i) % ready; len(s.pods[pod]) < len(s.pods[best]) {
				best = pod
			}
		}
	}
	return best
}

// running returns the calls of a pod that advance, and their speed.
func (s *site) running(calls []call) ([]call, float64) {
	if s.Shared && len(calls) > s.Workers {
		return calls, float64(s.Workers) / float64(len(calls))
	}
	return calls[:min(len(calls), s.Workers)], 1
}

func (s *site) runUntil(end float64) {
	for {
		step, pod, index := end-s.now, -1, 0
		for p, calls := range s.pods {
			running, speed := s.running(calls)
			for i, c := range running {
				if c.left/speed < step {
					step, pod, index = c.left/speed, p, i
				}
			}
		}
		for _, calls := range s.pods {
			running, speed := s.running(calls)
			for i := range running {
				running[i].left -= step * speed
			}
		}
		if s.now += step; pod < 0 {
			return
		}
		s.log(s.pods[pod][index], pod)
		s.pods[pod] = slices.Delete(s.pods[pod], index, index+1)
	}
}

// log leaves a failure to write for the final flush to report.
func (s *site) log(c call, pod int) {
	stamp := func(at float64, layout string) string {
		return time.Date(2026, time.March, 3, 0, 0, 0, 0, time.UTC).Add(time.Duration(at * float64(time.Second))).Format(layout)
	}
	took, proxy := s.now-c.start, 0.001*s.rng.Float64()
	if s.Envoy {
		fmt.Fprintf(s.out, `[%s] "GET %s HTTP/1.1" 200 - 0 900 %.0f %.0f "192.0.2.7" "curl" "a1" "shop.example" "10.0.%d.%d:8080"`+"\n",
			stamp(c.start, "2006-01-02T15:04:05.000Z"), c.path, 1000*(took+proxy), 1000*took, pod/250, 1+pod%250)
		return
	}
	fmt.Fprintf(s.out, `192.0.2.7 - - [%s] "GET %s HTTP/1.1" 200 900 "-" "curl" 80 %.3f [shop-web-80] [] 10.0.%d.%d:8080 900 %.3f 200 a1`+"\n",
		stamp(s.now, "02/Jan/2006:15:04:05 -0700"), c.path, took+proxy, pod/250, 1+pod%250, took)
}
