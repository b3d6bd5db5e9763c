package main

import (
	"context"
	"encoding/json"
	"errors"
	"log"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay"
)

const (
	// wanted is the attainment at which a target counts as kept.
	wanted = 0.99
	// hopeless is the attainment below which a setting is given up on a long trace.
	hopeless = 0.985
)

// runner keeps the baselines' results in a folder, if it has one, since they don't change with our scaler.
type runner struct {
	folder    string
	startup   time.Duration
	rivalOnly bool
}

// tried is a baseline's result at one setting.
type tried struct {
	setting float64
	replay.Result
}

// sweep goes from the cheapest setting to the first that keeps the target, and then tries halfway back.
// On a short trace it goes two further, since an eager setting can overshoot and cost more than a calm one.
func (r runner) sweep(ctx context.Context, c benchCase, b replay.Baseline) (results []tried, err error) {
	try := func(setting, floor float64) (kept bool) {
		result, failure := r.run(ctx, c, b.At(setting), floor)
		if err = errors.Join(err, failure); result.Requests > 0 {
			results = append(results, tried{setting, result})
		}
		return result.Attainment >= wanted || err != nil
	}
	floor, further := 0.0, 2
	if c.traffic.long {
		floor, further = hopeless, 0
	}
	last := len(b.Settings) - 1
	first := slices.IndexFunc(b.Settings[:last], func(setting float64) bool { return try(setting, floor) })
	if first < 0 {
		try(b.Settings[last], 0)
		return results, err
	}
	for _, setting := range b.Settings[first+1 : min(first+1+further, last)] {
		try(setting, floor)
	}
	if first > 0 {
		try((b.Settings[first-1]+b.Settings[first])/2, floor)
	}
	slices.SortFunc(results, func(a, b tried) int { return int(1000 * (b.setting - a.setting)) })
	return results, err
}

// cheapest returns the cheapest result that reaches the attainment, or else the nearest.
func cheapest(results []tried, attainment float64) tried {
	best := results[0]
	for _, result := range results[1:] {
		reached, bestReached := min(result.Attainment, attainment), min(best.Attainment, attainment)
		if reached > bestReached || reached == bestReached && result.CoreHours < best.CoreHours {
			best = result
		}
	}
	return best
}

// run returns the zero Result for a setting that was given up.
func (r runner) run(ctx context.Context, c benchCase, setting replay.Autoscaler, floor float64) (result replay.Result, err error) {
	path := filepath.Join(r.folder, url.QueryEscape(c.String()+" "+c.PodStartup.String()+" "+setting.String())+".json")
	if kept, err := os.ReadFile(path); r.folder != "" && err == nil {
		return result, json.Unmarshal(kept, &result)
	}
	if result, err = replay.RunAbove(ctx, c.Scenario, setting, floor); err == nil {
		log.Printf("%v: %v: %.1f core-hours, %.2f%%", c, setting, result.CoreHours, 100*result.Attainment)
	} else if !errors.Is(err, replay.ErrHopeless) {
		return result, err
	}
	if r.folder == "" {
		return result, nil
	}
	text, err := json.Marshal(result)
	return result, errors.Join(err, os.MkdirAll(r.folder, 0o755), os.WriteFile(path, text, 0o644))
}
