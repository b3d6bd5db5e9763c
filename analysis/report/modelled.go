package report

import (
	"context"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/replay"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// mostReplayed is the busy pods beyond which simulations would take minutes.
const mostReplayed = 200

// whyModelled is empty if the traffic is to be replayed.
func (r *Report) whyModelled() string {
	switch {
	case r.Brief:
		return "A report on this service alone replays a day under the real scaler and tuned HPAs."
	case r.Farm.Check != nil && !r.Farm.Check.Passed:
		return "A replay of a model that failed its check would add nothing."
	case r.Goal.Workload.Demand() > mostReplayed:
		return "The farm is too large to replay quickly: the replay command does that."
	}
	return ""
}

// modelPeriod sizes the whole period from the models, in a hundredth of the time that a replay takes.
func (r *Report) modelPeriod(ctx context.Context) error {
	r.day.series, r.day.thinning = r.series, 1
	for _, w := range r.workloads() {
		r.Progress("sizing each minute")
		request := r.Goal.Request
		request.Workload, request.Pinned, request.Evaluate = w, 0, briefSimulations(ctx, request.Target.Statistic)
		ours, err := r.sized(ctx, request, true)
		if err != nil {
			return err
		}
		request.Routing, request.MaxServers = predictor.Routing{Name: fit.PlainService.Policy}, 0
		theirs, err := r.sized(ctx, request, false)
		if err != nil {
			return err
		}
		ours.Autoscaler, theirs.Autoscaler = "ServerFarm", "The same scaling, behind a Service"
		r.day.outcomes = append(r.day.outcomes, outcome{Workload: w, ours: ours, peers: []peer{{Routing: fit.PlainService, theirs: true, Result: theirs}}})
	}
	return nil
}

// levelRatio is the step between the rates that are planned for.
const levelRatio = 1.02

// levels gives each window the rate that the scaler would plan for, as a power of levelRatio:
// the highest within the scale-down delay, or of the window to come, and the headroom.
func (r *Report) levels() []int {
	s := r.day.series
	back, least := int(r.Goal.Shrink.Delay/s.Step), slices.Max(s.Rates)/1000
	levels := make([]int, len(s.Rates))
	for i := range levels {
		rate := max(slices.Max(s.Rates[max(i-back, 0):min(i+2, len(levels))]), least) * (1 + r.Goal.Headroom)
		levels[i] = int(math.Round(math.Log(rate) / math.Log(levelRatio)))
	}
	return levels
}

// sized counts the routing's own pods and sidecars only for a farm.
func (r *Report) sized(ctx context.Context, request predictor.Request, isFarm bool) (result replay.Result, err error) {
	levels, s := r.levels(), r.day.series
	farms := map[int]predictor.Farm{}
	for _, level := range levels {
		farms[level] = predictor.Farm{}
	}
	if err := planLevels(ctx, request, slices.Sorted(maps.Keys(farms)), farms); err != nil {
		return result, err
	}
	hours := float64(s.Step) / float64(time.Hour)
	for i, level := range levels {
		farm := farms[level]
		minute := replay.Minute{Servers: float64(farm.Servers)}
		cores := minute.Servers * r.podCores()
		if isFarm {
			if !r.Goal.Dispatchers.InServers {
				minute.Dispatchers = float64(farm.Dispatchers)
			}
			cores += minute.Servers*r.Goal.Cores.Sidecar + minute.Dispatchers*r.Goal.DispatcherCores(s.Rates[i], farm.Dispatchers)
		}
		result.Minutes = append(result.Minutes, minute)
		result.PodHours += (minute.Servers + minute.Dispatchers) * hours
		result.CoreHours += cores * hours
	}
	return result, nil
}

// planLevels halves the range of levels until its ends need the same pods, since more traffic never needs fewer.
func planLevels(ctx context.Context, request predictor.Request, levels []int, farms map[int]predictor.Farm) error {
	ends := [2]int{levels[0], levels[len(levels)-1]}
	for _, level := range ends {
		if farms[level].Servers > 0 {
			continue
		}
		request.Workload.Rate = math.Pow(levelRatio, float64(level))
		plan, err := predictor.Plan(request)
		if err != nil {
			return err
		}
		farms[level] = plan.Farm
	}
	if low, high := farms[ends[0]], farms[ends[1]]; len(levels) > 2 && (low.Servers != high.Servers || low.Dispatchers != high.Dispatchers) {
		if err := planLevels(ctx, request, levels[:len(levels)/2+1], farms); err != nil {
			return err
		}
		return planLevels(ctx, request, levels[len(levels)/2:], farms)
	}
	for _, level := range levels[:len(levels)-1] {
		farms[level] = farms[ends[0]]
	}
	return ctx.Err()
}
