package main

import (
	"context"
	"fmt"
	"time"

	"github.com/serverfarm-operator/serverfarm/analysis/replay"
)

const day = 24 * time.Hour

// heldOut tunes each peer on the first day, and judges it on the rest. Halfway through that, a release makes requests a third dearer.
func (r runner) heldOut(ctx context.Context, t traffic, p pod) ([]string, error) {
	first, rest := t, t
	first.name, first.trace = t.name+" day 1", t.trace.Between(0, day)
	rest.name, rest.trace = t.name+" days 2 and 3", t.trace.Between(day, t.trace.Length())
	tuning, err := first.on(p, roomy)
	if err != nil {
		return nil, err
	}
	tuning.PodStartup = r.startup
	judged := tuning
	judged.traffic, judged.Trace, judged.Release = rest, rest.trace, replay.Release{At: rest.trace.Length() / 2, Work: 4.0 / 3}
	var cells []string
	for _, peer := range replay.Peers() {
		results, err := r.sweep(ctx, tuning, peer)
		if err != nil {
			return nil, err
		}
		result, err := r.run(ctx, judged, peer.At(cheapest(results, wanted).setting), 0)
		if err != nil {
			return nil, err
		}
		cells = append(cells, costAndShare(result))
	}
	ours, _, err := runOurs(ctx, judged)
	return append([]string{fmt.Sprintf("%s, p95 %v", p.name, judged.Target.ResponseTime), costAndShare(ours)}, cells...), err
}
