package main

import (
	"context"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
)

// terms are what a farm must do in each stage.
type terms struct {
	// It must keep the target from `within` after a stage's start until the stage's end.
	within, length time.Duration
	mostFailed     float64
	// roomy bounds the pods by the work, in place of a pinned count.
	roomy bool
}

var (
	fullTerms = terms{within: 5 * time.Minute, length: 6 * time.Minute, mostFailed: 0.001}
	// shortTerms leave room for a busy machine. A farm that misreads its app fails a fifth of the requests, or all.
	shortTerms = terms{within: 150 * time.Second, length: 210 * time.Second, mostFailed: 0.01, roomy: true}
)

// A stageResult is what a farm made of one stage.
type stageResult struct {
	stage
	start, end time.Time
	kept       bool
	keptAfter  time.Duration
	// failed and p95 are from when the target was kept, or else of the last window.
	failed, p95, failedInAll float64
	// pods is the most that it wanted once the time to settle was over. Fewest is 0 if it has not been found.
	pods, fewest int
}

// A prediction is for a count that the farm did not have yet.
type prediction struct {
	from, to int
	load     float64
	// predicted is 0 if the status gave no time.
	predicted, measured float64
}

type result struct {
	app
	stages       []stageResult
	predictions  []prediction
	falseComfort time.Duration
}

// runApp leaves a farm to itself through the chosen stages, and then tests its predictions.
func (t *trial) runApp(ctx context.Context, a app) (result, error) {
	r := result{app: a}
	chosen := slices.DeleteFunc(slices.Clone(stages), func(s stage) bool { return !slices.Contains(t.phases, s.Name) })
	f, err := t.startFarm(ctx, manifest{app: a, Slowness: chosen[0].Slowness})
	if err != nil {
		return r, err
	}
	defer f.stop()
	for _, s := range chosen {
		say("%s: %s", a.Name, s.Name)
		f.Slowness = s.Slowness
		if err := f.apply(ctx); err != nil {
			return r, err
		}
		f.traffic.setRate(ctx, a.Rate*s.Traffic)
		start := time.Now()
		r.stages = append(r.stages, stageResult{stage: s, start: start, end: start.Add(t.terms.length)})
		if err := sleep(ctx, t.terms.length); err != nil {
			return r, err
		}
	}
	if slices.Contains(t.phases, predictPhase) {
		if r.predictions, err = f.testPredictions(ctx, chosen[len(chosen)-1]); err != nil {
			return r, err
		}
	}
	end := time.Now()
	f.stop()
	if _, err := t.cluster.Kubectl(ctx, "delete", "serverfarm", a.Name, "--wait=false"); err != nil {
		return r, err
	}
	seen := f.traffic.seen()
	for i := range r.stages {
		if err := f.judge(&r.stages[i], seen); err != nil {
			return r, err
		}
	}
	r.falseComfort = seen.longestFalseComfort(r.stages[0].start, end, a.Target, func(at time.Time) bool {
		return meta.IsStatusConditionTrue(t.history.at(a.Name, at).Status.Conditions, v1alpha1.ConditionTargetMet)
	})
	return r, nil
}

func (f *farm) judge(r *stageResult, seen requests) error {
	from, kept := seen.keptFrom(r.start, r.end, f.Target, f.terms.mostFailed)
	if !kept {
		from = r.end.Add(-window)
	}
	settled := seen.between(from, r.end)
	r.kept, r.keptAfter = kept, from.Sub(r.start)
	r.failed, r.p95, r.failedInAll = settled.failed(), settled.p95(), seen.between(r.start, r.end).failed()
	for at := r.start.Add(f.terms.within); at.Before(r.end); at = at.Add(time.Second) {
		r.pods = max(r.pods, int(f.history.at(f.Name, at).Status.Servers.Desired))
	}
	key, err := f.key(f.app, r.stage)
	r.fewest = f.saved.get(key)
	return err
}

func (f *farm) testPredictions(ctx context.Context, s stage) (predictions []prediction, err error) {
	// Pinning the present count changes no pod, and has the status written afresh.
	count := int(f.history.at(f.Name, time.Now()).Status.Servers.Desired)
	if err := f.pin(ctx, count); err != nil {
		return nil, err
	}
	said := f.history.at(f.Name, time.Now()).Status.ResponseTime
	for i, text := range []string{said.PredictedWithOneMore, said.PredictedWithOneFewer} {
		p := prediction{from: count, to: count + 1 - 2*i}
		if p.to == 0 {
			continue
		}
		if predicted, err := time.ParseDuration(text); err == nil {
			p.predicted = predicted.Seconds()
		}
		if p.load = f.work(s) / float64(p.to); p.load < mostPredictedLoad {
			say("%s: pinned at %d, from %d", f.Name, p.to, count)
			seen, err := f.measureAt(ctx, p.to, func(requests) bool { return false })
			if err != nil {
				return nil, err
			}
			p.measured = seen.p95()
		}
		predictions = append(predictions, p)
	}
	return predictions, nil
}
