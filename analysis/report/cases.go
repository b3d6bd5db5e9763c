package report

import (
	"cmp"
	"slices"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// widePod ends a range of parallelism that nothing bounds. Beyond it routing gains little, and only the count of pods falls.
const widePod = 16

// workloads are the goal's, and the ends of what is not known of the pods.
func (r *Report) workloads() []predictor.Workload {
	first := r.Goal.Workload.WithDefaults()
	all := []predictor.Workload{first}
	add := func(m fit.Model) {
		w := first
		w.Parallelism, w.Discipline, w.ServiceTime = m.Parallelism, cmp.Or(m.Discipline, w.Discipline), cmp.Or(m.ServiceTime, w.ServiceTime)
		if !slices.ContainsFunc(all, func(other predictor.Workload) bool { return other.Parallelism == w.Parallelism }) {
			all = append(all, w)
		}
	}
	byWidth := func(a, b fit.Model) int { return cmp.Compare(a.Parallelism, b.Parallelism) }
	switch found := r.Farm.Parallelism; {
	case r.StatedParallelism, first.Profile != nil:
	case found == nil:
		add(fit.Model{Parallelism: widePod})
	case found.High == 0:
		add(slices.MinFunc(r.Farm.Models, byWidth))
		add(fit.Model{Parallelism: min(max(widePod, 2*found.Estimate), predictor.MaxParallelism)})
	default:
		add(slices.MinFunc(r.Farm.Models, byWidth))
		add(slices.MaxFunc(r.Farm.Models, byWidth))
	}
	return all
}

// peers are the HPAs to compare with: one behind each routing that the team may have, and one behind the balancers that it could have.
func (r *Report) peers() []peer {
	if r.Farm.Balancing == "" {
		return []peer{{Routing: fit.PlainService, theirs: true}, {Routing: fit.LeastRequest, theirs: true}}
	}
	theirs := peer{Routing: r.Farm.Routing(), theirs: true}
	if theirs.Policy == policy.LeastOutstanding {
		return []peer{theirs}
	}
	return []peer{theirs, {Routing: fit.LeastRequest}}
}

// today is the pods that ran in each window of the replayed day. It is nil if they are unknown, or ran for other traffic.
func (r *Report) today() (pods []float64) {
	if r.Farm.Pods == nil || r.Scaled {
		return nil
	}
	for w := range r.day.series.Rates {
		pods = append(pods, r.Farm.Pods.At(r.day.series.Time(w)))
	}
	return pods
}
