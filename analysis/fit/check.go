package fit

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// Check sets the latency that was recorded beside what a model gives for the same rates on the same pods.
type Check struct {
	Passed  bool     `json:"passed"`
	Routing Routing  `json:"routing"`
	Periods []Period `json:"periods"`
}

// Period is the quiet, the middling or the busy part of the traffic.
type Period struct {
	Name              string  `json:"name"`
	RequestsPerSecond float64 `json:"requestsPerSecond"`
	Pods              float64 `json:"pods"`
	Logged            Latency `json:"logged"`
	Model             Latency `json:"model"`
	// Tolerance is the share by which the model may be off. It is wider where the recorded mean is itself uncertain.
	Tolerance float64 `json:"tolerance"`
}

// Latency is in seconds. P95 is 0 where only the mean is compared.
type Latency struct {
	Mean float64 `json:"mean"`
	P95  float64 `json:"p95,omitempty"`
}

// Off is the share by which the model is above or below the record, in the figure where that is more.
func (p Period) Off() float64 {
	off := p.Model.Mean/p.Logged.Mean - 1
	if tail := p.Model.P95/p.Logged.P95 - 1; p.Logged.P95 > 0 && math.Abs(tail) > math.Abs(off) {
		return tail
	}
	return off
}

// Worst returns the period in which the model uses up most of its tolerance.
func (c Check) Worst() Period {
	return slices.MaxFunc(c.Periods, func(a, b Period) int { return cmp.Compare(a.misfit(), b.misfit()) })
}

// Verdict says in a sentence whether the model may be trusted.
func (c Check) Verdict() string {
	if !c.Passed {
		return "The model does not reproduce the recorded latency: " + c.String() + "."
	}
	var most float64
	for _, p := range c.Periods {
		most = max(most, math.Abs(p.Off()))
	}
	return fmt.Sprintf("On the pods that ran, the model reproduces the recorded latency to within %.0f%%.", math.Ceil(100*most))
}

// String gives the worst period's figures.
func (c Check) String() string {
	p := c.Worst()
	name, logged, model := "mean", p.Logged.Mean, p.Model.Mean
	if p.Off() != model/logged-1 {
		name, logged, model = "p95", p.Logged.P95, p.Model.P95
	}
	return fmt.Sprintf("at worst, in the %s periods, it gives a %s of %s for a recorded %s", p.Name, name, convert.Seconds(model), convert.Seconds(logged))
}

func (p Period) misfit() float64 { return math.Abs(p.Off()) / p.Tolerance }

// period is a part of the traffic, ready to be simulated.
type period struct {
	Period
	// windows are in order of time, and each lasts step.
	windows []window
	step    time.Duration
	// mean is the service time of its own mix of routes, in seconds.
	mean  float64
	sizes size.Distribution
}

type window struct {
	rate float64
	pods int
}

// periods leaves out those with too few requests to judge by. The capacity is a pod's, in requests a second.
func (t *Traffic) periods(c classes, found estimates, pods *Pods, capacity float64) (periods []period) {
	const leastRequests = 300
	s := t.Series(min(max(t.Span()/12, 10*time.Second), time.Minute))
	rows := map[int][]row{}
	for _, one := range c.rows() {
		w := s.windowOf(time.Unix(0, one.at))
		rows[w] = append(rows[w], one)
	}
	// Windows that inherit a backlog are busy whatever their own rate.
	var ranked, behind []int
	var backlog float64
	for w, rate := range s.Rates {
		count := pods.At(s.Time(w))
		switch {
		case len(rows[w]) == 0 || count < 0.5:
			continue
		case backlog > 0:
			behind = append(behind, w)
		default:
			ranked = append(ranked, w)
		}
		backlog = max(backlog+rate-0.95*count*capacity, 0)
	}
	slices.SortStableFunc(ranked, func(a, b int) int { return cmp.Compare(s.Rates[a], s.Rates[b]) })
	for _, part := range []struct {
		name     string
		from, to float64
	}{{"quiet", 0, 0.25}, {"middling", 0.375, 0.625}, {"busy", 0.85, 1}} {
		p := period{Period: Period{Name: part.name}, step: s.Step}
		var all []row
		var logged Figures
		var means moments
		chosen := ranked[int(part.from*float64(len(ranked))):int(part.to*float64(len(ranked)))]
		if part.to == 1 {
			chosen = slices.Concat(chosen, behind)
		}
		for _, w := range slices.Sorted(slices.Values(chosen)) {
			count, before := pods.At(s.Time(w)), logged.sum
			p.windows, all = append(p.windows, window{s.Rates[w], int(math.Round(count))}), append(all, rows[w]...)
			for _, one := range rows[w] {
				logged.add(one.duration)
			}
			means.add((logged.sum - before) / float64(len(rows[w])))
			p.RequestsPerSecond, p.Pods = p.RequestsPerSecond+s.Rates[w], p.Pods+count
		}
		var err error
		if p.mean, p.sizes, err = c.blend(found, c.mixOf(all)); err != nil || len(all) < leastRequests || logged.sum == 0 {
			continue
		}
		p.RequestsPerSecond, p.Pods = p.RequestsPerSecond/means.n, p.Pods/means.n
		p.Logged = Latency{Mean: logged.Summary().Mean, P95: logged.Quantile(0.95)}
		// An error of 15% in the latency seldom changes a plan by more than a pod. Twice the standard error is added, within reason.
		uncertainty := math.Sqrt(max(means.variance()/max(means.n-1, 1)/(means.mean()*means.mean()), logged.Variability()/float64(len(all))))
		p.Tolerance = min(0.15+2*uncertainty, 0.4)
		periods = append(periods, p)
	}
	return periods
}

// check multiplies all service times by scale.
func check(periods []period, m Model, scale float64) Check {
	c := Check{Routing: m.Routing}
	for _, p := range periods {
		p.Model = p.simulate(m, scale)
		c.Periods = append(c.Periods, p.Period)
	}
	c.Passed = c.Worst().misfit() <= 1
	return c
}

// load is that of the period's busiest window.
func (p period) load(m Model, scale float64) (load float64) {
	for _, w := range p.windows {
		load = max(load, w.rate*p.mean*scale/float64(w.pods*m.Parallelism))
	}
	return load
}

// simulate plays the windows in turn, each shortened or lengthened so that the requests are enough for a steady figure.
func (p period) simulate(m Model, scale float64) Latency {
	const usual, most = 30_000, 400_000
	logged := p.RequestsPerSecond * p.step.Seconds() * float64(len(p.windows))
	requests := min(max(usual, 30*p.RequestsPerSecond*p.mean*scale), most)
	if load := p.load(m, scale); load >= 1 {
		requests = min(logged, most) // a backlog grows with time, so it takes the real length
	} else if load > 0.8 {
		requests = min(4*requests, most)
	}
	var replies replies
	session := simulator.NewSession(simulator.SessionOptions{Parallelism: m.Parallelism, Discipline: m.Discipline}, &replies)
	session.Route(simulator.Routes{Policy: policy.Config{Name: m.Routing.Policy}, Dispatchers: m.Routing.Balancers})
	rng := rand.New(rand.NewPCG(1, 3))
	var servers []int
	var end float64
	work := p.mean * scale
	if m.Profile != nil {
		work /= m.Profile.Rate(1) * m.ServiceTime.Seconds()
	}
	for _, w := range p.windows {
		for len(servers) < w.pods {
			servers = append(servers, session.AddApp(1, simulator.App{Profile: m.Profile}))
		}
		for ; len(servers) > w.pods; servers = servers[:len(servers)-1] {
			session.Drain(servers[len(servers)-1])
		}
		at := end + rng.ExpFloat64()/w.rate
		for end += p.step.Seconds() * requests / logged; at < end; at += rng.ExpFloat64() / w.rate {
			session.RunUntil(duration(at))
			session.Offer(duration(work * p.sizes.Sample(rng)))
			replies.due++
		}
	}
	for wait := 1.0; replies.due > 0 && wait < 1e6; wait *= 2 {
		session.RunUntil(duration(end + wait))
	}
	if p.Logged.P95 == 0 {
		return Latency{Mean: replies.Mean()}
	}
	return Latency{Mean: replies.Mean(), P95: replies.Quantile(0.95)}
}

// replies observes a simulation.
type replies struct {
	Figures
	due int
}

func (*replies) Admitted(time.Duration, int, int, time.Duration) {}

func (r *replies) Completed(_ time.Duration, _, _ int, responseTime time.Duration) {
	r.due--
	r.add(responseTime.Seconds())
}

type moments struct{ n, sum, squares float64 }

func (m *moments) add(x float64)    { m.n, m.sum, m.squares = m.n+1, m.sum+x, m.squares+x*x }
func (m moments) mean() float64     { return m.sum / m.n }
func (m moments) variance() float64 { return max(m.squares/m.n-m.mean()*m.mean(), 0) }
