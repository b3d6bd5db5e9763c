package cli

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/predictor/size"
)

// farmFlags are the flags that describe a farm, which every command shares.
type farmFlags struct {
	file                                fileFlags
	policy                              *value[policy.Name]
	servers, dispatchers, parallelism   *value[int]
	rate, scv                           *value[float64]
	serviceTime, waitTime, controlDelay *value[time.Duration]
	discipline                          *value[predictor.Discipline]
	speeds                              *value[[]float64]
	sizes                               *value[string]
	threshold, choices                  *value[int]
	order                               *value[policy.Order]
	fallback                            *value[policy.Fallback]

	// These are nil until addTarget.
	target    *value[time.Duration]
	statistic *value[predictor.Statistic]
	// logs is nil until addLogs.
	logs *logFlags
}

// addFarmFlags adds the flags to a command. The extra policies, such as auto, are accepted besides the real ones.
func addFarmFlags(cmd *cobra.Command, extra ...policy.Name) *farmFlags {
	cmd.Flags().SortFlags = false
	f := &farmFlags{file: addFileFlags(cmd)}
	f.rate = numberFlag(cmd, "rate", "requests a second, over the whole farm")
	f.serviceTime = durationFlag(cmd, "service-time", "mean time of a request on an idle server, such as 40ms")
	f.waitTime = waitTimeFlag(cmd)
	f.servers = countFlag(cmd, "servers", 1, "number of servers")
	f.dispatchers = countFlag(cmd, "dispatchers", 1, "number of dispatchers (default 1)")
	f.parallelism = countFlag(cmd, "parallelism", 1, "requests that a server runs at full speed (default 1)")
	f.discipline = choiceFlag(cmd, "discipline", "what further requests do (default ps)", predictor.PS, predictor.FCFS)
	f.speeds = addFlag(cmd, "speeds", "LIST", "speeds, repeated over the servers, such as 1,2.5", parseNumbers)
	f.sizes = addFlag(cmd, "sizes", "NAME", "distribution of request sizes (default exponential): "+strings.Join(size.Names(), ", "),
		func(name string) (string, error) { return name, nil })
	complete(cmd, "sizes", size.Names())
	f.scv = numberFlag(cmd, "scv", "squared coefficient of variation of the sizes")
	f.policy = choiceFlag(cmd, "policy", fmt.Sprintf("routing policy (default %s)", append(extra, policy.JIQ)[0]), append(extra, policy.Names()...)...)
	f.threshold = countFlag(cmd, "threshold", 0, "JIQ: a server lists itself this many requests before it has room")
	f.choices = countFlag(cmd, "choices", 1, "JIQ: dispatchers that a server may offer a listing to (default 2)")
	f.order = choiceFlag(cmd, "order", "JIQ: order of an idle queue (default fifo)", policy.FIFO, policy.LIFO)
	f.fallback = choiceFlag(cmd, "fallback", "JIQ: what to do with no listing (default least-outstanding)",
		policy.FallbackRandom, policy.FallbackLeastOutstanding, policy.FallbackWait)
	f.controlDelay = durationFlag(cmd, "control-delay", "time for a listing or load report to reach a dispatcher")
	return f
}

// addTarget adds --target and --statistic.
func (f *farmFlags) addTarget(cmd *cobra.Command) {
	f.target = durationFlag(cmd, "target", "response time to keep, such as 200ms")
	f.statistic = choiceFlag(cmd, "statistic", "what the target bounds (default p95)",
		predictor.Mean, predictor.P50, predictor.P90, predictor.P95, predictor.P99, predictor.P999)
}

// request merges the file, the logs and the flags into what the planner takes. It has a workload, but may lack a target.
// The count of servers, if there is one, is in Pinned.
func (f *farmFlags) request() (predictor.Request, error) {
	r, err := f.file.request()
	if err != nil {
		return r, err
	}
	if err := f.fitWorkload(&r.Workload); err != nil {
		return r, err
	}
	if err := f.overrideWorkload(&r.Workload); err != nil {
		return r, err
	}
	f.servers.override(&r.Pinned)
	if f.dispatchers.given {
		r.Dispatchers.Min, r.Dispatchers.Max, r.Dispatchers.InServers = f.dispatchers.v, f.dispatchers.v, false
	}
	if f.speeds.given {
		r.Speeds, r.Pools = f.speeds.v, nil
	}
	f.policy.override(&r.Routing.Name)
	if f.threshold.given {
		r.Routing.Threshold = &f.threshold.v
	}
	f.choices.override(&r.Routing.Choices)
	f.order.override(&r.Routing.Order)
	f.fallback.override(&r.Routing.Fallback)
	f.controlDelay.override(&r.ControlDelay)
	f.target.override(&r.Target.ResponseTime)
	f.statistic.override(&r.Target.Statistic)
	return r, nil
}

func (f *farmFlags) overrideWorkload(w *predictor.Workload) (err error) {
	switch {
	case w.Rate == 0 && !f.rate.given:
		return errors.New("the rate is missing: give --rate in requests a second, or spec.workload.requestsPerSecond in a file")
	case w.ServiceTime == 0 && !f.serviceTime.given:
		return errors.New("the service time is missing: give --service-time, such as 40ms, or spec.workload.serviceTime in a file")
	}
	f.rate.override(&w.Rate)
	if f.serviceTime.given || f.waitTime.given || f.parallelism.given || f.sizes.given || f.scv.given {
		w.Profile = nil
	}
	f.serviceTime.override(&w.ServiceTime)
	f.waitTime.override(&w.WaitTime)
	if f.logs != nil && !f.serviceTime.given {
		if err := f.logs.takeOutWait(w); err != nil {
			return err
		}
	}
	f.parallelism.override(&w.Parallelism)
	f.discipline.override(&w.Discipline)
	switch {
	case f.sizes.given:
		w.Sizes, err = size.New(f.sizes.v, f.scv.v)
		if err == nil && f.scv.given && f.scv.v == 0 && w.Sizes.SCV() != 0 {
			err = fmt.Errorf("scv is 0, which %s sizes cannot have: use --sizes deterministic", w.Sizes.Name())
		}
	case f.scv.given:
		w.Sizes, err = size.ForSCV(f.scv.v)
	}
	return cmp.Or(err, w.Validate())
}

// farm returns the one farm that the flags describe, with no defaults filled in.
func (f *farmFlags) farm() (predictor.Farm, error) {
	r, err := f.request()
	if err == nil && r.Pinned == 0 {
		err = errors.New("the number of servers is missing: give --servers, or find it with `serverfarm plan`")
	}
	return farmOf(r), err
}

// farmOf leaves the defaults out, so that the options of one policy survive a comparison with another.
func farmOf(r predictor.Request) predictor.Farm {
	return r.Farm(r.Routing.Config(r.Running), r.Dispatchers.Min, dividePinned(r)...)
}

// dividePinned gives each pool its minimum of the pinned count, and the rest to the pools in their order. The last count is what none has room for.
func dividePinned(r predictor.Request) []int {
	servers, left := make([]int, len(r.Pools)), r.Pinned
	take := func(pool, more int) {
		more = max(min(more, left, predictor.MaxServers), 0)
		servers[pool], left = servers[pool]+more, left-more
	}
	for i, p := range r.Pools {
		take(i, p.Min)
	}
	for i, p := range r.Pools {
		if p.Max == nil {
			take(i, left)
		} else {
			take(i, *p.Max-p.Min)
		}
	}
	return append(servers, left)
}
