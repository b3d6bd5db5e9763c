// Command bench measures the data plane beside HAProxy and nginx, with real processes on loopback.
// It prints Markdown tables, and fails if a target is missed.
//
//	bench proxy
//	bench routing [SUITE...]
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"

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
	if err == nil && b.missed > 0 {
		err = fmt.Errorf("targets missed: %d", b.missed)
	}
	return err
}

type bench struct {
	launch.Lab
	missed int
}

// judge prints a figure against the most that it may be.
func (b *bench) judge(what string, figure, limit float64) {
	verdict := "met"
	if met := figure <= limit; !met { // so that NaN misses
		verdict = "MISSED"
		b.missed++
	}
	fmt.Printf("- %s: %.2f, at most %g: %s\n", what, figure, limit, verdict)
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
