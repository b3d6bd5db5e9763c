// Command dataplane measures the data plane beside HAProxy and nginx, and the estimator, with real processes on loopback.
// It prints Markdown tables, and fails if a target is missed.
//
//	bench proxy [SUITE...]
//	bench estimates
//	bench overload [SUITE...]
//	bench routing [SUITE...]
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"

	"github.com/serverfarm-operator/serverfarm/test/kit/gauge"
	"github.com/serverfarm-operator/serverfarm/test/kit/launch"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) == 2 && args[0] == "app" {
		return serveApp(args[1])
	}
	if len(args) == 2 && args[0] == "reverse-proxy" {
		return serveReverseProxy(args[1])
	}
	if len(args) == 0 || !slices.Contains([]string{"proxy", "estimates", "routing", "overload"}, args[0]) {
		return errors.New("usage: bench proxy [SUITE...] | bench estimates | bench routing [SUITE...] | bench overload [SUITE...]")
	}
	return launch.Within(func(ctx context.Context, lab launch.Lab) error { return measure(ctx, lab, args) })
}

func measure(ctx context.Context, lab launch.Lab, args []string) (err error) {
	b := &bench{Lab: lab}
	switch args[0] {
	case "proxy":
		err = b.proxy(ctx, args[1:])
	case "estimates":
		err = b.estimates(ctx)
	case "overload":
		err = b.overload(ctx, args[1:])
	default:
		err = b.routing(ctx, args[1:])
	}
	return cmp.Or(err, b.Err())
}

func checkSuites(names, known []string) error {
	for _, name := range names {
		if !slices.Contains(known, name) {
			return fmt.Errorf("there is no suite %q: use some of %v", name, known)
		}
	}
	return nil
}

type bench struct {
	launch.Lab
	gauge.Targets
}

// group is processes that end together. It remembers the first that failed to start.
type group struct {
	processes []*launch.Process
	// frontends are those of ours that take clients' requests.
	frontends []*launch.Process
	err       error
}

// add returns an empty process in place of one that failed, so that a caller can check once.
func (g *group) add(p *launch.Process, err error) *launch.Process {
	if err != nil {
		g.err = errors.Join(g.err, err)
		return new(launch.Process)
	}
	g.processes = append(g.processes, p)
	return p
}

func (g *group) kill() { g.end((*launch.Process).Kill) }

// stop lets sidecars drain.
func (g *group) stop() { g.end(func(p *launch.Process) { _ = p.Stop() }) }

func (g *group) end(how func(*launch.Process)) {
	var all sync.WaitGroup
	for _, p := range g.processes {
		all.Go(func() { how(p) })
	}
	all.Wait()
}
