package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
	htmlreport "github.com/serverfarm-operator/serverfarm/analysis/report"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

type reportFlags struct {
	*farmFlags
	path                 *string
	podStartup           *value[time.Duration]
	podCPU               *value[float64]
	corePrice, zonePrice *value[price]
	zones                *value[int]
}

func newReport() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "report [LOG...]",
		Short: "Write a web page on what ServerFarm would save, from logs, Prometheus, a rate series or a farm",
		Example: `  serverfarm report access.log
  serverfarm report access.log.*.gz --target 200ms --parallelism 4 -o shop.html
  serverfarm report --prometheus http://localhost:9090 -n retail --service shop
  serverfarm report --prometheus http://localhost:9090 --all --core-price 0.04
  serverfarm report per-minute.csv --service-time 40ms --pods 12
  serverfarm report access.log --request-cost 50ms --byte-cost 1us --rate 400
  kubectl get serverfarm shop -o yaml | serverfarm report -f -`,
	}
	f := reportFlags{path: cmd.Flags().StringP("output", "o", "report.html", "`FILE` to write, or - for standard output")}
	f.farmFlags = addFarmFlags(cmd, predictor.AutoPolicy)
	f.addTarget(cmd)
	cmd.Flags().Lookup("target").Usage += " (default: chosen from the workload)"
	cmd.Flags().Lookup("rate").Usage = "requests a second at the peak; a log's traffic is scaled to it"
	cmd.Flags().Lookup("dispatchers").Usage = "number of dispatchers (default 2, or more if the rate needs them)"
	cmd.Flags().Lookup("parallelism").Usage = "requests that a server runs at full speed (default: from the log, or a range)"
	cmd.Flags().Lookup("servers").Hidden = true
	f.podStartup = durationFlag(cmd, "pod-startup", "time from asking for a pod until it is ready (default 30s)")
	f.podCPU = podCPUFlag(cmd)
	cmd.Flags().Lookup("pod-cpu").Usage = "CPU that a server requests, such as 2 or 500m (default: from Prometheus or the file, or else its parallelism)"
	f.corePrice = addFlag(cmd, "core-price", "PRICE", "what a core costs for an hour, such as 0.04", parsePrice)
	f.zones = countFlag(cmd, "zones", 1, "number of zones that the pods are spread over (default 3)")
	f.zonePrice = addFlag(cmd, "zone-price", "PRICE", "what a gigabyte costs to cross between zones, at both ends together, such as 0.02", parsePrice)
	all := cmd.Flags().Bool("all", false, "rank every service in Prometheus, or those of --namespace")
	f.addLogs(cmd).orSeries()
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := f.check(); err != nil {
			return err
		}
		if *all {
			return f.reportAll(cmd)
		}
		in, err := f.input()
		if err != nil {
			return err
		}
		progress := newProgress(cmd.ErrOrStderr())
		in.Progress = progress.show
		findings, err := htmlreport.New(cmd.Context(), in)
		if progress.clear(); err != nil {
			return err
		}
		return f.write(cmd, findings)
	}
	return cmd
}

// check refuses before the long work what would fail or do harm after it.
func (f reportFlags) check() error {
	switch {
	case !f.logs.given() && *f.file.path == "" && !f.rate.given:
		return errors.New("there is nothing to report on: name a log, or give -f with a ServerFarm, or --rate and --service-time")
	case f.servers.given:
		return errors.New("a report covers every number of servers: leave out --servers, or use `serverfarm compare`")
	case f.zonePrice.given && !f.corePrice.given:
		return errors.New("--zone-price is taken off what the cores save: give --core-price too")
	case *f.path == datafile.Stdin:
		return nil
	case !strings.HasSuffix(strings.ToLower(*f.path), ".html") && !strings.HasSuffix(strings.ToLower(*f.path), ".htm"):
		return fmt.Errorf("-o is %q: give a file that ends in .html, or - for standard output (`serverfarm fit -o json` prints figures)", *f.path)
	}
	if _, err := os.Stat(filepath.Dir(*f.path)); err != nil {
		return fmt.Errorf("the folder for %s is missing: make it, or give another with -o", *f.path)
	}
	return nil
}

func (f reportFlags) input() (in htmlreport.Input, err error) {
	request, err := f.request()
	if err != nil {
		return in, err
	}
	in = htmlreport.Input{
		Name: cmp.Or(f.file.read.name, "app"), Goal: f.file.read.goal, Existing: *f.file.path != "",
		Traffic: f.logs.traffic, Service: f.logs.service, Farm: f.logs.farm, Scaled: f.rate.given, PodStartup: 30 * time.Second,
	}
	in.StatedParallelism = f.logs.known.Parallelism > 0 || in.Farm.Parallelism == nil && request.Workload.Parallelism > 0
	if in.Traffic != nil && in.Traffic.Rate() == 0 {
		return in, fit.ErrNoRate
	}
	if !in.Existing {
		if in.Goal, err = convert.Goal(v1alpha1.ServerFarmSpec{}); err != nil {
			return in, err
		}
		if !f.dispatchers.given {
			request.Dispatchers = in.Goal.Dispatchers
		}
	}
	request.Target.Statistic = cmp.Or(request.Target.Statistic, predictor.P95)
	if request.Target.ResponseTime == 0 && !f.target.given {
		request.Target.ResponseTime, in.ChosenTarget = in.Service.Target(request.Workload, request.Target.Statistic)
	}
	f.podStartup.override(&in.PodStartup)
	if from := f.logs.prometheus.request; from.Service != "" && !in.Existing {
		in.Name, in.Namespace = plainName(from.Service), from.Namespace
	}
	if in.Traffic != nil && in.Traffic.History != nil {
		in.Goal.Cores.Server = cmp.Or(in.Traffic.History.PodCores, in.Goal.Cores.Server)
	}
	f.podCPU.override(&in.Goal.Cores.Server)
	in.Goal.Request, in.Prices = request, f.prices()
	return in, nil
}

// price is an amount, and any symbol that was written with it.
type price struct {
	amount   float64
	currency string
}

func parsePrice(text string) (price, error) {
	number := strings.TrimFunc(text, func(r rune) bool { return unicode.Is(unicode.Sc, r) })
	amount, err := parseNumber(number)
	if err != nil || !(amount > 0 && amount <= 1e9) {
		return price{}, errors.New("give a number above 0, such as 0.04 or €0.04")
	}
	return price{amount, strings.Replace(text, number, "", 1)}, nil
}

func (f reportFlags) prices() htmlreport.Prices {
	return htmlreport.Prices{Core: f.corePrice.v.amount, Zone: f.zonePrice.v.amount, Currency: f.corePrice.v.currency, Zones: cmp.Or(f.zones.v, 3)}
}

func (f reportFlags) write(cmd *cobra.Command, findings *htmlreport.Report) error {
	if *f.path == datafile.Stdin {
		return findings.WriteHTML(cmd.OutOrStdout())
	}
	if err := writePage(*f.path, findings.WriteHTML); err != nil {
		return err
	}
	lines := slices.Concat([]string{findings.Headline(), findings.Totals()}, findings.Grounds(), findings.Cautions(), []string{"Wrote " + *f.path})
	_, err := fmt.Fprintln(cmd.OutOrStdout(), strings.Join(lines, "\n"))
	return err
}
