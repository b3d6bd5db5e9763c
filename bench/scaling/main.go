// Command scaling compares autoscalers on recorded and made-up traffic. It prints the tables of docs/replay.md, and can draw plots.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

func main() {
	traces := flag.String("traces", "", "folder with worldcup98-per-minute.csv, azure-llm-conversation.csv and azure-llm-code.csv")
	images := flag.String("images", "", "folder for the plots")
	keep := flag.String("keep", "", "folder in which to keep the baselines' results, and from which to take those already there")
	only := flag.String("only", "", "run the cases whose names match this regular expression; \"held out\" names those tuned on one day")
	startup := flag.Duration("startup", 30*time.Second, "how long a pod takes to start")
	rival := flag.Bool("rival", false, "compare only with the HPA behind least-request balancers, which is the best peer nearly everywhere")
	flag.Parse()
	// The live heap is a few megabytes, so the default would collect all the time.
	debug.SetGCPercent(1000)
	if err := run(context.Background(), runner{folder: *keep, startup: *startup, rivalOnly: *rival}, *traces, *images, *only); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, r runner, traces, images, only string) error {
	chosen, err := regexp.Compile(only)
	if traces == "" || err != nil {
		return errors.Join(errors.New("give -traces a folder, and -only a regular expression if anything"), err)
	}
	all, err := loadTraffic(ctx, traces)
	if err != nil {
		return err
	}
	var cases []benchCase
	for _, t := range all {
		more, err := t.cases()
		if err != nil {
			return err
		}
		cases = append(cases, slices.DeleteFunc(more, func(c benchCase) bool { return !chosen.MatchString(c.String()) })...)
	}
	for i := range cases {
		cases[i].PodStartup = r.startup
	}
	comparisons, err := inParallel(cases, func(c benchCase) (comparison, error) { return r.compare(ctx, c) })
	if err != nil {
		return err
	}
	if printRival(comparisons); r.rivalOnly {
		return judge(comparisons)
	}
	printComparisons(comparisons)
	printSpending(comparisons)
	if chosen.MatchString("held out") {
		rows, err := inParallel(pods, func(p pod) ([]string, error) { return r.heldOut(ctx, all[0], p) })
		if err != nil {
			return err
		}
		printHeader("Pod, target", peerNames()...)
		for _, row := range rows {
			printRow(row...)
		}
		fmt.Println()
	}
	if at := slices.IndexFunc(comparisons, func(c comparison) bool { return c.traffic.long && c.pod == usual.name }); at >= 0 && images != "" {
		err = draw(comparisons[at], images)
	}
	if len(comparisons) == 0 {
		return err
	}
	return errors.Join(err, judge(comparisons))
}

func inParallel[T, R any](inputs []T, work func(T) (R, error)) ([]R, error) {
	results := make([]R, len(inputs))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, input := range inputs {
		group.Go(func() (err error) {
			results[i], err = work(input)
			return err
		})
	}
	return results, group.Wait()
}
