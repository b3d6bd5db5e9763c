// Command bench measures the data plane beside HAProxy and nginx, with real processes on loopback.
// It prints Markdown tables, and fails if a target is missed.
//
//	bench proxy
//	bench routing [SUITE...]
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"

	"github.com/serverfarm-operator/serverfarm/hack/internal/gauge"
	"github.com/serverfarm-operator/serverfarm/internal/dataplane/launch"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if slices.Equal(args, []string{"app"}) {
		return serveApp()
	}
	if len(args) == 0 || args[0] != "proxy" && args[0] != "routing" {
		return errors.New("usage: bench proxy | bench routing [SUITE...]")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	lab, err := launch.NewLab()
	if err != nil {
		return err
	}
	defer os.RemoveAll(lab.Dir)
	b := &bench{Lab: lab}
	if args[0] == "proxy" {
		err = b.proxy(ctx)
	} else {
		err = b.routing(ctx, args[1:])
	}
	return cmp.Or(err, b.Err())
}

type bench struct {
	launch.Lab
	gauge.Targets
}

// group is processes that end together. It remembers the first that failed to start.
type group struct {
	processes []*launch.Process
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

func (g *group) kill() {
	var all sync.WaitGroup
	for _, p := range g.processes {
		all.Go(p.Kill)
	}
	all.Wait()
}
