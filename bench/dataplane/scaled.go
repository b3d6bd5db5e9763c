package main

import (
	"context"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/autoscale/estimate"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
)

const revision = "bench"

// scaledFarm is a farm of processes under the operator's scaler. A server is running while its sidecar is.
type scaledFarm struct {
	*bench
	spec         v1alpha1.ServerFarmSpec
	goal         autoscale.Goal
	settingsFile string
	dispatcher   *launch.Process
	places       []place
	sidecars     []*launch.Process
}

// place is where one server's app and sidecar listen.
type place struct{ app, traffic, control string }

// scale runs a subject with nothing declared, and returns the last decision.
func (b *bench) scale(ctx context.Context, s subject, length time.Duration) (decision autoscale.Decision, err error) {
	f := &scaledFarm{bench: b, settingsFile: b.Path(s.kind + ".json"), spec: v1alpha1.ServerFarmSpec{
		MaxReplicas: int32(s.servers),
		Target:      v1alpha1.Target{ResponseTime: v1alpha1.Duration((5 * s.truth.ServiceTime).String())},
		Scaling:     v1alpha1.Scaling{ScaleDownDelay: "20s", ScaleDownInterval: "10s", ScaleDownPercent: 50},
	}}
	if f.goal, err = convert.Goal(f.spec); err != nil {
		return decision, err
	}
	f.goal.Revision, f.goal.Validate, f.goal.Dispatchers.Min, f.goal.Dispatchers.Max = revision, false, 1, 1
	var g group
	defer g.kill()
	defer func() { (&group{processes: f.sidecars}).kill() }()
	if err := f.start(&g, s); err != nil {
		return decision, err
	}

	ctx, cancel := context.WithTimeout(ctx, length)
	defer cancel()
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 1024}}
	go loadgen.Run(ctx, []loadgen.Phase{loadgen.Steady("", length, s.truth.Rate)}, 1, func(ctx context.Context, draw uint64) error {
		work := s.truth.Sizes.Sample(rand.New(rand.NewPCG(draw, 0))) * float64(s.truth.ServiceTime)
		return post(ctx, client, "http://"+f.dispatcher.Address(), time.Duration(work))
	}, func(loadgen.Result) {})
	return f.follow(ctx)
}

func (f *scaledFarm) start(g *group, s subject) error {
	var endpoints []string
	for range s.servers {
		p := place{g.add(startApp(s.kind)).Address(), launch.FreeAddress(), launch.FreeAddress()}
		f.places, endpoints = append(f.places, p), append(endpoints, launch.Endpoint(p.traffic, p.control))
	}
	if err := errors.Join(g.err, f.apply(autoscale.Decision{Setup: autoscale.Setup{Servers: s.servers}})); err != nil {
		return err
	}
	f.dispatcher = g.add(f.Dispatcher("--sidecars", strings.Join(endpoints, ","), "--settings-file", f.settingsFile, "--admin-listen", launch.AnyPort))
	return g.err
}

// follow reads, decides and applies as the operator does, until the time is up.
func (f *scaledFarm) follow(ctx context.Context) (decision autoscale.Decision, err error) {
	scaler := autoscale.New(autoscale.Setup{Servers: len(f.sidecars), Dispatchers: 1}, autoscale.Memory{}, nil)
	var earlier telemetry.Report
	for start := time.Now(); ; {
		select {
		case <-ctx.Done():
			if errors.Is(ctx.Err(), context.DeadlineExceeded) {
				return decision, nil
			}
			return decision, ctx.Err()
		case <-time.After(2 * time.Second):
		}
		report, err := readReport(f.dispatcher)
		if err != nil {
			return decision, err
		}
		interval := report.Since(earlier)
		earlier = report
		round := estimate.Round{Intervals: []telemetry.Report{interval}, Elapsed: time.Duration(interval.Seconds * float64(time.Second)), Complete: true}
		if decision, err = scaler.Decide(time.Since(start), f.goal, []estimate.Round{round}); err != nil {
			return decision, err
		}
		if err := f.apply(decision); err != nil {
			return decision, err
		}
	}
}

func (f *scaledFarm) apply(decision autoscale.Decision) error {
	for len(f.sidecars) < decision.Servers {
		p := f.places[len(f.sidecars)]
		sidecar, err := f.Sidecar(p.app, "--listen", p.traffic, "--control-listen", p.control, "--revision", revision)
		if err != nil {
			return err
		}
		f.sidecars = append(f.sidecars, sidecar)
	}
	leaving := group{processes: f.sidecars[decision.Servers:]}
	leaving.stop()
	f.sidecars = f.sidecars[:decision.Servers]

	settings, err := convert.Settings(f.goal, decision)
	if err != nil {
		return err
	}
	text, err := json.Marshal(settings)
	// Renamed into place, so that the dispatcher never reads half of it.
	return errors.Join(err, os.WriteFile(f.settingsFile+".new", text, 0o600), os.Rename(f.settingsFile+".new", f.settingsFile))
}
