// Command operator measures the operator's process with few farms and with many, on a real API server.
// It prints a Markdown table, and fails if a target is missed. It needs Linux and KUBEBUILDER_ASSETS.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/go-logr/logr"
	ctrl "sigs.k8s.io/controller-runtime"

	"github.com/serverfarm-operator/serverfarm/test/kit/gauge"
)

func main() {
	var t trial
	flag.StringVar(&t.program, "operator", "bin/operator", "the operator's program")
	few, many := flag.Int("few", 50, "farms in the first run"), flag.Int("many", 500, "farms in the second run")
	flag.DurationVar(&t.settle, "settle", 13*time.Minute, "time for the counts to come to rest, which must outlast two scale-down delays")
	flag.DurationVar(&t.watch, "watch", 5*time.Minute, "time in which writes and CPU are counted; writes come in clumps, so a short one says little")
	flag.Parse()
	ctrl.SetLogger(logr.Discard())
	if err := compare(t, *few, *many); err != nil {
		fmt.Fprintln(os.Stderr, "manyfarms:", err)
		os.Exit(1)
	}
}

func compare(t trial, few, many int) error {
	if os.Getenv("KUBEBUILDER_ASSETS") == "" {
		return errors.New("this needs etcd and kube-apiserver: run `make bench-operator`")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// The small run is only the yardstick of time and memory, so it needn't wait for rest.
	brief := t
	brief.settle, brief.watch = t.watch/10, t.watch/10
	small, err := brief.run(ctx, few)
	if err != nil {
		return err
	}
	large, err := t.run(ctx, many)
	if err != nil {
		return err
	}

	fmt.Println("\n| Farms | Pods | Created and planned | Planned from measurements after a restart | CPU | Peak memory |\n| --- | --- | --- | --- | --- | --- |")
	for _, f := range []figures{small, large} {
		fmt.Printf("| %d | %d | %.1f s | %.1f s | %.0f millicores | %.0f MiB |\n",
			f.farms, f.pods, f.planned.Seconds(), f.replanned.Seconds(), 1000*f.cores, f.peakMiB)
	}
	fmt.Printf("\nA change to a spec is taken up in %v, and in %v beside %d broken farms.\n\n",
		large.reaction.Round(time.Millisecond), large.reactionBesideBroken.Round(time.Millisecond), 2*brokenOfEachKind)

	var targets gauge.Targets
	// Half as much again as linear growth allows for the noise of one run.
	linear := 1.5 * float64(many) / float64(few)
	targets.Judge("Time to plan, many over few", large.planned.Seconds()/small.planned.Seconds(), linear)
	targets.Judge("CPU, many over few", large.cores/small.cores, linear)
	targets.Judge("Memory, many over few", large.peakMiB/small.peakMiB, linear)
	targets.Judge("Seconds to plan the many", max(large.planned, large.replanned).Seconds(), 60)
	targets.Judge("Peak MiB", large.peakMiB, 300)
	targets.Judge("API writes a farm an hour, under steady traffic", large.writes/float64(many)/t.watch.Hours(), 1)
	targets.Judge("Reaction beside broken farms, over that without", large.reactionBesideBroken.Seconds()/large.reaction.Seconds(), 2)
	return targets.Err()
}
