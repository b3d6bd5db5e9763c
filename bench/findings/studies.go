package main

import (
	"fmt"
	"math"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

const meanResponse = "Mean response time, in service times"

// paperSizes are the distributions of the JSQ paper, in rising order of variability.
var paperSizes = []string{"deterministic", "erlang-2", "exponential", "bimodal-1", "weibull-1", "weibull-2", "bimodal-2"}

func farm(name policy.Name, servers int, load float64, requests int64) simulator.Scenario {
	return simulator.Scenario{Requests: requests, Farm: predictor.Farm{
		Workload: predictor.Workload{Rate: load * float64(servers), ServiceTime: time.Second},
		Policy:   policy.Config{Name: name}, Servers: servers,
	}}
}

func sizes(name string, scv float64) size.Distribution {
	d, err := size.New(name, scv)
	if err != nil {
		panic(err) // the names and values are constants of this program
	}
	return d
}

func labels[T any](format string, values []T) []string {
	texts := make([]string, len(values))
	for i, value := range values {
		texts[i] = fmt.Sprintf(format, value)
	}
	return texts
}

func syntheticStudies() []study {
	return []study{
		insensitivity(), againstOthers(), earlyThreshold(), protocols(),
		equiloadOnLognormal("equiload-medium", 0.544), equiloadOnLognormal("equiload-high", 0.8),
		locality("locality-lognormal", func(s *simulator.Scenario) { s.Sizes, s.URLs = sizes("lognormal", math.Expm1(1.5*1.5)), 2000 }),
	}
}

func insensitivity() study {
	servers := []int{4, 8, 16, 16}
	return study{
		name: "insensitivity", rowsAre: "Sizes", measure: meanResponse, plotted: true, logarithmic: true,
		rows: paperSizes, columns: []string{"4 servers", "8 servers", "16 servers", "16 servers, FCFS"},
		scenario: func(row, column int) simulator.Scenario {
			s := farm(policy.JSQ, servers[column], 0.9, 0)
			s.Sizes = sizes(paperSizes[row], 0)
			s.Requests = int64(40e6 * (1 + s.Sizes.SCV()/4) / float64(s.Servers))
			if column == 3 {
				s.Discipline = predictor.FCFS
			}
			return s
		},
	}
}

func againstOthers() study {
	names := []policy.Name{policy.Random, policy.RoundRobin, policy.LeastWorkLeft, policy.JSQ, policy.Opt0}
	return study{
		name: "policies", rowsAre: "Sizes", measure: meanResponse, plotted: true, rows: paperSizes, columns: labels("%s", names),
		scenario: func(row, column int) simulator.Scenario {
			s := farm(names[column], 2, 0.9, 0)
			s.Sizes = sizes(paperSizes[row], 0)
			s.Requests = int64(4e6 * (1 + s.Sizes.SCV()/8))
			return s
		},
	}
}

func earlyThreshold() study {
	loads := []float64{0.5, 0.8, 0.9, 0.95, 0.98}
	published := policy.Config{Name: policy.JIQ, Choices: 1, Fallback: policy.FallbackRandom}
	configs := []policy.Config{published, published, published, {Name: policy.JIQ}, {Name: policy.JIQ, Threshold: 1}}
	configs[1].Threshold, configs[2].Threshold = 1, 2
	return study{
		name: "threshold", rowsAre: "Load", measure: meanResponse, plotted: true, rows: labels("%g", loads),
		columns: []string{"As published", "Threshold 1", "Threshold 2", "Our defaults", "Our defaults, threshold 1"},
		scenario: func(row, column int) simulator.Scenario {
			s := farm(policy.JIQ, 100, loads[row], int64(200_000/(1-loads[row])))
			s.Policy, s.Dispatchers, s.Replications = configs[column], 10, 4
			return s
		},
	}
}

func protocols() study {
	cases := []struct {
		servers, dispatchers int
		load                 float64
		shares               []float64
	}{{10, 2, 0.9, nil}, {100, 10, 0.9, nil}, {40, 4, 0.5, nil}, {40, 4, 0.85, nil}, {40, 4, 0.85, []float64{27, 1, 1, 1}}, {40, 4, 0.85, []float64{0, 1, 1, 1}}}
	wait := policy.Config{Name: policy.JIQ, Fallback: policy.FallbackWait}
	configs := []policy.Config{{Name: policy.JIQ}, {Name: policy.JIQ}, wait, {Name: policy.JSQ}, {Name: policy.JSQ}}
	return study{
		name: "protocols", rowsAre: "Servers, dispatchers, load",
		rows:    []string{"10, 2, 0.9", "100, 10, 0.9", "40, 4, 0.5", "40, 4, 0.85", "the same, 90% at one", "the same, one silent"},
		columns: []string{"JIQ, exact knowledge", "JIQ, live", "JIQ, wait", "One central queue", "JSQ"},
		note:    func(r simulator.Result) string { return fmt.Sprintf("%.1f", r.MessagesPerRequest) },
		scenario: func(row, column int) simulator.Scenario {
			c := cases[row]
			s := farm(policy.JIQ, c.servers, c.load, 2e6)
			s.Policy, s.Dispatchers, s.Shares, s.Live = configs[column], c.dispatchers, c.shares, column > 0
			switch column {
			case 0:
				s.Shares = nil
			case 3:
				s.Servers, s.Parallelism, s.Discipline, s.Dispatchers, s.Shares = 1, c.servers, predictor.FCFS, 1, nil
			}
			return s
		},
	}
}

var equiloadRivals = []policy.Name{policy.Random, policy.JSQ, policy.LeastWorkLeft, policy.Equiload}

func equiloadOnLognormal(name string, load float64) study {
	shapes := []float64{1, 1.25, 1.5, 1.75, 2, 2.25}
	return study{
		name: name, rowsAre: "Shape b", measure: meanResponse, plotted: true, logarithmic: true,
		rows: labels("%g", shapes), columns: labels("%s", equiloadRivals),
		scenario: func(row, column int) simulator.Scenario {
			b := shapes[row]
			s := farm(equiloadRivals[column], 4, load, int64(1e6*b*b*b))
			s.Discipline, s.Sizes = predictor.FCFS, sizes("lognormal", math.Expm1(b*b))
			return s
		},
	}
}

// locality gives each server a cache. Its load is what it would be with no hits.
func locality(name string, content func(*simulator.Scenario)) study {
	loads := []float64{0.5, 1, 1.25, 1.5, 2}
	configs := []policy.Config{
		{Name: policy.Random}, {Name: policy.JSQ}, {Name: policy.LARD}, {Name: policy.LARD, Threshold: 100}, {Name: policy.Equiload},
	}
	return study{
		name: name, rowsAre: "Load if all missed", measure: meanResponse, plotted: true, logarithmic: true,
		rows: labels("%g", loads), columns: []string{"random", "jsq", "lard, threshold 4", "lard, threshold 100", "equiload"},
		note: func(r simulator.Result) string { return fmt.Sprintf("%.0f%%", 100*r.HitRatio) },
		scenario: func(row, column int) simulator.Scenario {
			s := farm(policy.Random, 4, loads[row], 1.2e6)
			s.Policy, s.Discipline, s.Cache.Share, s.Replications = configs[column], predictor.FCFS, 0.1, 4
			content(&s)
			return s
		},
	}
}

// traceStudies keep a trace's order of requests, and let them arrive at random, as the EQUILOAD paper does.
func traceStudies(trace simulator.Trace) []study {
	trace.Times = nil
	loads := []float64{0.36, 0.54, 0.7, 0.8}
	return []study{{
		name: "trace-equiload", rowsAre: "Load", measure: meanResponse, plotted: true, logarithmic: true,
		rows: labels("%g", loads), columns: append(labels("%s", equiloadRivals), "equiload, sizes learned"),
		scenario: func(row, column int) simulator.Scenario {
			s := farm(equiloadRivals[min(column, 3)], 4, loads[row], 2e6)
			s.Discipline, s.Trace, s.LearnSizes = predictor.FCFS, trace, column == 4
			return s
		},
	}, locality("trace-locality", func(s *simulator.Scenario) { s.Trace = trace })}
}
