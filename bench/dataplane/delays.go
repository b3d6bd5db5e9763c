package main

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
)

// idleOverhead is what the hops and the timers add to a request on an idle farm.
func idleOverhead(ctx context.Context, balancer string) (overhead time.Duration, err error) {
	const work = 2500 * time.Microsecond
	client := &http.Client{Transport: &http.Transport{}}
	defer client.CloseIdleConnections()
	send := func(ctx context.Context, _ uint64) error { return post(ctx, client, "http://"+balancer+"/idle", work) }
	// The first phase opens the connections.
	phases := []loadgen.Phase{loadgen.Steady("", time.Second, 100), loadgen.Steady("", time.Second, 100)}
	loadgen.Run(ctx, phases, 1, send, func(r loadgen.Result) {
		if overhead = time.Duration(r.ResponseTimes.Quantile(0.5)*float64(time.Second)) - work; r.Failed > 0 {
			err = errors.New(r.FirstFailure)
		}
	})
	return overhead, err
}

// controlDelay is the mean of the dispatchers' own figures. One that can't be read counts as 0.
func controlDelay(frontends []*launch.Process) (mean time.Duration) {
	for _, frontend := range frontends {
		report, _ := readReport(frontend)
		mean += time.Duration(report.ControlDelaySeconds * float64(time.Second) / float64(len(frontends)))
	}
	return mean
}

func readReport(frontend *launch.Process) (report telemetry.Report, err error) {
	response, err := http.Get("http://" + frontend.Addresses["admin-listen"] + contract.MeasurementsPath)
	if err != nil {
		return report, err
	}
	defer response.Body.Close()
	return report, json.NewDecoder(response.Body).Decode(&report)
}
