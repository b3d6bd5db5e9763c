package main

import (
	"errors"
	"path/filepath"

	"gonum.org/v1/plot"

	"github.com/serverfarm-operator/serverfarm/analysis/chart"
	"github.com/serverfarm-operator/serverfarm/analysis/replay"
)

// draw plots the ordinary case: cost against attainment, and the days minute by minute.
func draw(c comparison, folder string) error {
	curves := []chart.Curve{{Name: "ServerFarm", Results: []replay.Result{c.ours}}}
	for i, peer := range replay.Peers() {
		curve := chart.Curve{Name: peer.Name}
		for _, result := range c.peers[i] {
			// One far dearer setting would crowd all the others into a corner.
			if result.CoreHours < 3*c.ours.CoreHours {
				curve.Results = append(curve.Results, result.Result)
			}
		}
		curves = append(curves, curve)
	}
	frontier, frontierErr := chart.Frontier(c.String(), append(curves, chart.Curve{Name: "Bound", Results: []replay.Result{c.least}}))
	timeline, err := chart.Timeline(c.Target, c.ours, c.bestPeer().Result)
	if err = errors.Join(err, frontierErr); err != nil {
		return err
	}
	return errors.Join(
		chart.Save(filepath.Join(folder, "scaling-world-cup.svg"), 8, 4.5, [][]*plot.Plot{{frontier}}),
		chart.Save(filepath.Join(folder, "scaling-timeline.png"), 11, 7, timeline))
}
