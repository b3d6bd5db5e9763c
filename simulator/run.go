package simulator

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Options says how Run works through a Scenario. The zero value runs it as it stands, on all cores.
type Options struct {
	// Precision, if above 0, adds replications until the confidence interval's
	// half-width is at most this share of the Statistic, or MaxRequests is reached.
	Precision float64
	// Statistic is the mean by default.
	Statistic predictor.Statistic
	// MaxRequests bounds the search for Precision. The default is about 20 s of work for one core.
	MaxRequests int64
	// Workers is the most cores to use. It has no effect on the Result.
	Workers int
	// Progress is told how many requests are done, warm-ups included, and how many
	// are planned so far. Calls come from several goroutines, but one at a time.
	Progress func(done, planned int64)
}

func (o Options) validate() error {
	if !(o.Precision >= 0 && o.Precision < 1) {
		return fmt.Errorf("precision is %g: give a share below 1, such as 0.01", o.Precision)
	}
	return predictor.Target{ResponseTime: 1, Statistic: o.Statistic}.Validate()
}

// Run simulates a Scenario. If the farm is unstable, the error wraps ErrUnstable.
func Run(ctx context.Context, s Scenario, options Options) (Result, error) {
	if err := options.validate(); err != nil {
		return Result{}, err
	}
	x, err := newExperiment(s)
	if err != nil {
		return Result{}, err
	}
	r := runner{experiment: x, options: options}
	for wanted := x.Replications; ; {
		if err := r.extend(ctx, wanted); err != nil {
			return Result{}, err
		}
		result, err := x.merge(r.records)
		if err != nil {
			return Result{}, err
		}
		if wanted = r.replicationsFor(result); wanted <= len(r.records) {
			return result, nil
		}
	}
}

type runner struct {
	*experiment
	options Options
	records []*record

	progressLock sync.Mutex
	done         int64
}

// extend runs replications until there are so many, or one is unstable.
func (r *runner) extend(ctx context.Context, wanted int) error {
	first := len(r.records)
	r.records = append(r.records, make([]*record, wanted-first)...)
	warmUp, _ := r.warmUp()
	planned := int64(wanted) * (warmUp + r.quota())

	group, ctx := errgroup.WithContext(ctx)
	// Each worker holds a whole farm in memory.
	group.SetLimit(max(min(cmp.Or(r.options.Workers, runtime.GOMAXPROCS(0)), maxPairs/(r.Servers*r.Dispatchers)), 1))
	for index := first; index < wanted; index++ {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			replication, err := r.replicate(ctx, index, func(requests int64) { r.report(requests, planned) })
			if r.records[index] = &replication.record; replication.record.Unstable {
				return r.unstable()
			}
			return err
		})
	}
	return group.Wait()
}

func (r *runner) report(requests, planned int64) {
	if r.options.Progress == nil {
		return
	}
	r.progressLock.Lock()
	defer r.progressLock.Unlock()
	r.done += requests
	r.options.Progress(r.done, planned)
}

// replicationsFor says how many replications the precision needs, as far as a result shows.
func (r *runner) replicationsFor(result Result) int {
	value, halfWidth := result.Of(cmp.Or(r.options.Statistic, predictor.Mean))
	have := float64(len(r.records))
	if r.options.Precision == 0 || halfWidth <= r.options.Precision*value {
		return len(r.records)
	}
	// The interval narrows as the square root. Its own error is large at first, so growth is in steps.
	tooWide := halfWidth / (r.options.Precision * value)
	needed := have * tooWide * tooWide
	allowed := cmp.Or(float64(r.options.MaxRequests), 100e6/r.cost()) / float64(r.quota())
	return int(min(max(needed, 1.25*have, have+2), 4*have, allowed, MaxReplications))
}
