package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

type fitFlags struct {
	*logFlags
	servers, parallelism          *value[int]
	serviceTime, waitTime, target *value[time.Duration]
	statistic                     *value[predictor.Statistic]
	name                          *value[string]
}

func newFit() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fit LOG...",
		Short: "Describe the traffic, the service times and the pods in access logs",
		Long: `Describe the traffic, the service times and the pods in access logs.

It reads the logs of the usual servers, proxies and collectors, tables with named columns, exported
rate series, and Prometheus. A LOG of - is standard input.`,
		Example: `  serverfarm fit access.log access.log.*.gz
  kubectl logs -n ingress-nginx deploy/ingress-nginx-controller | serverfarm fit - --upstream default-shop-80
  serverfarm fit --prometheus http://localhost:9090 -n retail --service shop
  serverfarm fit requests.csv --duration-column took --duration-unit ms -o json
  serverfarm fit access.log --farm shop-farm --target 200ms > farm.yaml`,
	}
	var f fitFlags
	f.servers = countFlag(cmd, "servers", 1, "number of servers to find EQUILOAD's boundaries for (default 4)")
	f.name = addFlag(cmd, "farm", "NAME", "print a ServerFarm of this name to start from, and nothing else", parseFarmName)
	f.target = durationFlag(cmd, "target", "that farm's response time (default: chosen from the log)")
	f.statistic = choiceFlag(cmd, "statistic", "what the target bounds (default p95)",
		predictor.Mean, predictor.P50, predictor.P90, predictor.P95, predictor.P99, predictor.P999)
	f.parallelism = countFlag(cmd, "parallelism", 1, "requests that one of its servers runs at full speed (default: from the log, or 1)")
	f.serviceTime = durationFlag(cmd, "service-time", "mean time of a request on an idle server, to scale the log's to")
	f.waitTime = waitTimeFlag(cmd)
	f.logFlags = addLogFlags(cmd).orSeries()
	out := addOutput(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := f.readOrStdin(); err != nil {
			return err
		}
		if err := f.learn(predictor.Workload{ServiceTime: f.serviceTime.v, Parallelism: f.parallelism.v}); err != nil {
			return err
		}
		if f.name.given {
			return f.printFarm(cmd.OutOrStdout())
		}
		report, err := newFitReport(f.traffic, f.learned, cmp.Or(f.servers.v, 4))
		if err != nil {
			return err
		}
		return out.print(cmd.OutOrStdout(), report)
	}
	return cmd
}

// readOrStdin takes a pipe for the log if none is named.
func (f fitFlags) readOrStdin() error {
	if f.serviceTime.given && f.serviceTime.v <= 0 {
		return fmt.Errorf("service time is %v: give a time above 0, such as 40ms", f.serviceTime.v)
	}
	if f.waitTime.given && !f.name.given {
		return errors.New("--wait-time describes the servers of the ServerFarm that --farm prints: give that too")
	}
	if !f.given() {
		if !isPiped(f.cmd.InOrStdin()) {
			return errors.New("the log is missing: name its files, or give - for standard input")
		}
		f.input.Paths = []string{"-"}
	}
	return f.read()
}

func isPiped(stdin io.Reader) bool {
	file, isFile := stdin.(*os.File)
	if !isFile {
		return true
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice == 0
}

var farmName = regexp.MustCompile(`^[a-z]([-a-z0-9]{0,48}[a-z0-9])?$`)

func parseFarmName(text string) (string, error) {
	if !farmName.MatchString(text) {
		return "", errors.New("use at most 50 lower-case letters, digits and hyphens, starting with a letter")
	}
	return text, nil
}

func (f fitFlags) printFarm(w io.Writer) error {
	if f.traffic.Rate() == 0 {
		return fit.ErrNoRate
	}
	workload := f.service.Workload(f.traffic.Minutes().Peak().RequestsPerSecond)
	f.describe(&workload)
	if workload.WaitTime = f.waitTime.v; !f.serviceTime.given {
		if err := f.takeOutWait(&workload); err != nil {
			return err
		}
	}
	target := predictor.Target{Statistic: f.statistic.v}
	target.ResponseTime, _ = f.service.Target(workload, target.Statistic)
	f.target.override(&target.ResponseTime)
	plan, err := predictor.Plan(predictor.Request{Workload: workload, Target: target, Dispatchers: predictor.Dispatchers{Min: 2}})
	if err != nil {
		return err
	}
	if plan.Outcome != predictor.Met {
		f.cmd.PrintErrln("serverfarm: warning:", plan.Reason)
	}
	m := fit.Manifest{Name: f.name.v, Owner: f.traffic.Owner(), Workload: workload, Target: target, MaxReplicas: fit.RoomToGrow(plan.Farm.Servers)}
	if from := f.prometheus.request; from.Service != "" {
		m.Namespace, m.Owner.Name = from.Namespace, cmp.Or(m.Owner.Name, from.Service)
	}
	if m.Name == cmp.Or(m.Owner.Name, strings.TrimSuffix(m.Name, fit.NameSuffix)) {
		f.cmd.PrintErrf("serverfarm: warning: a farm makes a Service of its own name. If yours is called %s too, give --farm %[1]s%s\n", m.Name, fit.NameSuffix)
	}
	_, err = io.WriteString(w, m.YAML())
	return err
}
