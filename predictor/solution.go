package predictor

import (
	"slices"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor/internal/counts"
	"github.com/serverfarm-operator/serverfarm/predictor/internal/tagged"
)

// solution is a model's answer before any percentile is worked out.
type solution struct {
	method string
	groups []Group
	routes []tagged.Route
}

func solve(f Farm) solution {
	model := f.counting()
	s := solution{method: "reduced-chain"}
	if f.Policy.Name == policy.Random {
		model.Policy = policy.Config{Name: policy.JIQ, Choices: 1, Fallback: policy.FallbackRandom}
		model.Dispatchers = 1e9
	}
	queue := counts.Reduced(model)
	for _, class := range model.Classes {
		s.add(f, class, queue)
	}
	return s
}

// counting restates the farm in units of the mean service time, with its servers grouped by speed.
func (f Farm) counting() counts.Farm {
	speeds := make([]float64, f.Servers)
	for server := range speeds {
		speeds[server] = f.Speed(server)
	}
	slices.Sort(speeds)
	var classes []counts.Class
	for i, speed := range speeds {
		if i == 0 || speed != speeds[i-1] {
			classes = append(classes, counts.Class{Speed: speed})
		}
		classes[len(classes)-1].Servers++
	}
	return counts.Farm{
		Classes: classes, Parallelism: f.Parallelism, Dispatchers: f.Dispatchers, Policy: f.Policy,
		Rate: f.Rate * f.ServiceTime.Seconds(), Delay: f.ControlDelay.Seconds() / f.ServiceTime.Seconds(),
	}
}

// add appends a class of servers whose counts are those of exponential sizes.
func (s *solution) add(f Farm, class counts.Class, q counts.Queue) {
	c := float64(f.Parallelism)
	excess, excessSquare := q.Crowd.Moments()
	// A crowd is what requests see. Over time a server is beyond its parallelism less often, by its utilisation.
	utilisation := q.Busy / c
	group := Group{
		Servers: class.Servers, Speed: class.Speed,
		Share: float64(class.Servers) * class.Speed * q.Busy / (f.Rate * f.ServiceTime.Seconds()),
		QueueLength: QueueLength{
			Mean:         q.Busy + utilisation*excess,
			SecondMoment: q.BusySquare + utilisation*(2*c*excess+excessSquare),
		},
	}
	route := tagged.Route{Share: group.Share, Speed: class.Speed, Sizes: f.Sizes}
	if f.Discipline == FCFS {
		route.Delay = tagged.InLine(q.Crowd, f.Parallelism)
	} else {
		route.Delay = tagged.Sharing(q.Crowd, f.Parallelism, q.Tide)
	}
	s.groups, s.routes = append(s.groups, group), append(s.routes, route)
}

func (s solution) queueLength(f Farm) (q QueueLength) {
	for _, g := range s.groups {
		weight := float64(g.Servers) / float64(f.Servers)
		q.Mean += weight * g.QueueLength.Mean
		q.SecondMoment += weight * g.QueueLength.SecondMoment
	}
	return q
}

// statistic returns one figure of the response time, in seconds. The mean is by Little's law.
func (s solution) statistic(f Farm, statistic Statistic) float64 {
	mean := s.queueLength(f).Mean * float64(f.Servers) / f.Rate
	p, isPercentile := statistic.Probability()
	if !isPercentile {
		return mean
	}
	unit := f.ServiceTime.Seconds()
	return unit * tagged.Quantile(s.routes, mean/unit, p)
}

func (s solution) prediction(f Farm) Prediction {
	return Prediction{
		Method: s.method, Load: f.Load(), QueueLength: s.queueLength(f), Groups: s.groups,
		ResponseTime: ResponseTime{
			Mean: s.statistic(f, Mean), P50: s.statistic(f, P50), P90: s.statistic(f, P90),
			P95: s.statistic(f, P95), P99: s.statistic(f, P99), P999: s.statistic(f, P999),
		},
	}
}
