// Command scoreboard puts the real scaler and queue through simulated apps and traffic, and holds the results to their goals.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"

	"golang.org/x/sync/errgroup"
)

func main() {
	only := flag.String("rows", "", "run the rows whose names match this regular expression")
	var o options
	flag.IntVar(&o.seeds, "seeds", 2, "runs of each row")
	flag.BoolVar(&o.peers, "peers", true, "tune the peers, and judge the goals that compare with them")
	flag.BoolVar(&o.verbose, "v", false, "print each change of count, with its reasons")
	flag.Parse()
	// The live heap is a few megabytes, so the default would collect all the time.
	debug.SetGCPercent(1000)
	if err := run(context.Background(), *only, o); err != nil {
		log.Fatal(err)
	}
}

type options struct {
	seeds          int
	peers, verbose bool
}

func run(ctx context.Context, only string, o options) error {
	chosen, err := regexp.Compile(only)
	if err != nil {
		return fmt.Errorf("-rows: %w", err)
	}
	rows := slices.DeleteFunc(slices.Concat(trafficRows(), appRows()), func(r row) bool { return !chosen.MatchString(r.name) })
	if len(rows) == 0 || o.seeds < 1 {
		return errors.New("nothing to run: give -rows a part of some row's name, and -seeds at least 1")
	}
	scores := make([]score, len(rows))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, r := range rows {
		group.Go(func() (err error) {
			scores[i], err = r.score(ctx, o)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return printScores(os.Stdout, scores)
}
