// Command soak sends mixed traffic through real dispatchers and sidecars on loopback, while servers come, go and freeze.
// A quarter of it crosses slow links, and connections are retired every few seconds.
// It fails if a reply is wrong, if a request is lost that no victim held, or if the processes don't return to rest as they began.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/gauge"
	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
)

func main() {
	length, rate := flag.Duration("length", 10*time.Minute, "time for which traffic flows"), flag.Int("rate", 50, "requests a second")
	seed := flag.Uint64("seed", 1, "seed of the traffic and the disturbances")
	flag.Parse()
	if err := launch.Within(func(ctx context.Context, lab launch.Lab) error { return soak(ctx, lab, *length, *rate, *seed) }); err != nil {
		fmt.Fprintln(os.Stderr, "soak:", err)
		os.Exit(1)
	}
}

func soak(ctx context.Context, lab launch.Lab, length time.Duration, rate int, seed uint64) error {
	if length < time.Second || rate < 1 {
		return errors.New("give a length of at least 1s, and a rate of at least 1")
	}
	f := &farm{lab: lab, ledger: newLedger(), rate: rate}
	defer f.close()
	if err := f.start(); err != nil {
		return err
	}
	before, err := f.awaitRest(ctx, f.connected)
	if err != nil {
		return err
	}
	if err := errors.Join(f.run(ctx, length, seed), ctx.Err()); err != nil {
		return err
	}
	fmt.Println("Waiting for idle connections to close")
	after, err := f.awaitRest(ctx, func(now usage) bool { return now.backTo(before) })
	if err != nil {
		return err
	}

	var targets gauge.Targets
	f.ledger.judge(&targets, f.accessLog())
	f.ledger.judgeRetirements(&targets, length)
	after.judge(&targets, before)
	if targets.Err() != nil {
		f.printLogs()
	}
	return targets.Err()
}

// run returns when the last request and the last disturbance have ended.
func (f *farm) run(ctx context.Context, length time.Duration, seed uint64) (err error) {
	var disturbing sync.WaitGroup
	disturbing.Go(func() { err = f.disturb(ctx, time.Now().Add(length), rand.New(rand.NewPCG(seed, 1))) })
	clients := newClients(f)
	defer clients.close()
	loadgen.Run(ctx, []loadgen.Phase{loadgen.Steady("soak", length, float64(f.rate))}, seed, clients.send, func(loadgen.Result) {})
	disturbing.Wait()
	return err
}

// pause says whether the time passed.
func pause(ctx context.Context, length time.Duration) bool {
	if length > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(length):
		}
	}
	return ctx.Err() == nil
}

func between(random *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(random.Int64N(int64(most-least)))
}
