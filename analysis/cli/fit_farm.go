package cli

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// learned is what the traffic shows of the work and of the pods.
type learned struct {
	pods    *value[int]
	known   fit.Known
	service fit.Service
	farm    fit.Farm
}

func (f *logFlags) addPods() {
	f.pods = countFlag(f.cmd, "pods", 1, "log: number of pods that served it, if it doesn't name them")
}

// learn takes what is stated of the workload, in which zeros are left to find.
func (f *logFlags) learn(stated predictor.Workload) (err error) {
	if f.pods.v > predictor.MaxServers {
		return fmt.Errorf("--pods is %d: give a number from 1 to %d", f.pods.v, predictor.MaxServers)
	}
	progress := newProgress(f.cmd.ErrOrStderr())
	progress.show("fitting a model")
	f.known = fit.Known{Pods: f.pods.v, Parallelism: min(stated.Parallelism, predictor.MaxParallelism), Discipline: stated.Discipline}
	f.service, f.farm, err = f.traffic.Learn(f.cmd.Context(), f.costs(stated.ServiceTime), f.known)
	progress.clear()
	for _, warning := range f.farm.Warnings(f.known) {
		f.cmd.PrintErrln("serverfarm: warning:", warning)
	}
	return err
}

// describe gives a workload the service, and what was found of the pods unless it is stated.
func (f *logFlags) describe(w *predictor.Workload) {
	w.ServiceTime, w.Sizes = f.service.Mean, f.service.Sizes
	f.cmd.PrintErrln("serverfarm:", f.service.Account)
	w.Parallelism, w.Discipline = f.known.Parallelism, f.known.Discipline
	if w.Profile = nil; len(f.farm.Models) > 0 {
		w.Profile = f.farm.Models[0].Profile
	}
	p := f.farm.Parallelism
	if p == nil {
		return
	}
	if w.Discipline = cmp.Or(w.Discipline, p.Discipline); w.Parallelism == 0 {
		w.Parallelism = p.Estimate
		f.cmd.PrintErrf("serverfarm: the parallelism is taken as %d: the pods ran %v.\n", p.Estimate, p)
	}
}

func (f *logFlags) costs(mean time.Duration) fit.Costs {
	return fit.Costs{PerRequest: f.requestCost.v, PerByte: f.byteCost.v, Mean: mean}
}

// addLogs lets logs describe the workload. They override a file, and flags override them.
func (f *farmFlags) addLogs(cmd *cobra.Command) *logFlags {
	f.logs = addLogFlags(cmd)
	return f.logs
}

// fitWorkload does nothing unless logs were named.
func (f *farmFlags) fitWorkload(w *predictor.Workload) error {
	logs := f.logs
	if logs == nil {
		return nil
	}
	if !logs.given() {
		if logs.pods.given {
			return errors.New("--pods says how many pods served a log: name one too")
		}
		return logs.refuseUnused()
	}
	if err := logs.read(); err != nil {
		return err
	}
	if w.Rate = logs.traffic.Rate(); w.Rate == 0 && !f.rate.given {
		return fmt.Errorf("%w, or --rate", fit.ErrNoRate)
	}
	if !logs.input.Rows && !f.rate.given {
		peak := logs.traffic.Minutes().Peak()
		w.Rate = peak.RequestsPerSecond
		logs.cmd.PrintErrf("serverfarm: the rate is the %s's peak, %s.\n", logs.traffic.Noun(), formatPeak(peak))
	}
	f.parallelism.override(&w.Parallelism)
	f.discipline.override(&w.Discipline)
	if err := logs.learn(predictor.Workload{ServiceTime: max(f.serviceTime.v, 0), Parallelism: w.Parallelism, Discipline: w.Discipline}); err != nil {
		return err
	}
	if logs.service.Basis == fit.AssumedCosts && w.ServiceTime > 0 {
		logs.service = fit.Service{Mean: w.ServiceTime, Sizes: w.Sizes, Basis: fit.StatedCosts, Account: "Service times are the ServerFarm's."}
	}
	if history := logs.traffic.History; history != nil && logs.service.Basis == fit.AssumedCosts {
		return fmt.Errorf("%s has no response times, so the service time is missing: give --service-time, such as 40ms", history.Name)
	}
	logs.describe(w)
	return nil
}

func formatPeak(p fit.Peak) string {
	return fmt.Sprintf("%s a second in the %s from %s UTC", formatNumber(p.RequestsPerSecond),
		fit.Length(time.Duration(p.Seconds)*time.Second), p.Start.Format(time.DateTime))
}
