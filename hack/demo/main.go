// Command demo shows a farm following its traffic, on the cluster of a named context.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/serverfarm-operator/serverfarm/test/kit/loadgen"
	"github.com/serverfarm-operator/serverfarm/test/kit/rig"
)

func main() {
	cluster := rig.Cluster{Namespace: "serverfarm-demo"}
	flag.StringVar(&cluster.Context, "context", "", "kubeconfig context of the cluster; the current one is never assumed")
	flag.StringVar(&cluster.Registry, "registry", "", "where the cluster finds the images")
	flag.Parse()
	if err := run(cluster); err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(cluster rig.Cluster) (err error) {
	if cluster.Context == "" {
		return errors.New("no cluster is named: run `make demo`, or `make demo CONTEXT=name`")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	var undo cleanup
	defer func() {
		if ctx.Err() != nil {
			err = errors.New("interrupted")
		}
		// A cluster that is about to be removed whole needs no tidying.
		if os.Getenv("SERVERFARM_LOCAL_CLUSTER") == "" || cluster.Registry != "" {
			err = errors.Join(err, undo.run(cluster))
		}
	}()

	installed, err := cluster.HasOperator(ctx)
	if err != nil {
		return err
	}
	if installed {
		say("Using the operator that the cluster already has")
	} else {
		say("Deploying the operator")
		undo.operator = true
		if err := cluster.InstallOperator(ctx); err != nil {
			return err
		}
	}
	if err := cluster.CreateNamespace(ctx); err != nil {
		return err
	}
	undo.namespace = true
	return show(ctx, cluster)
}

// cleanup records what the demo made, so that it removes nothing else.
type cleanup struct{ operator, namespace bool }

func (c cleanup) run(cluster rig.Cluster) (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	defer cancel()
	if c.namespace {
		say("Removing the namespace " + cluster.Namespace)
		_, err = cluster.Kubectl(ctx, "delete", "namespace", cluster.Namespace)
	}
	if c.operator {
		say("Removing the operator")
		err = errors.Join(err, cluster.RemoveOperator(ctx))
	}
	return err
}

func show(ctx context.Context, cluster rig.Cluster) error {
	say("Applying config/samples/demo.yaml, which declares nothing about the app or its traffic")
	if err := cluster.StartFarm(ctx, "{}"); err != nil {
		return err
	}
	say("Sending Poisson traffic for three minutes. Each line is from `kubectl get serverfarms`")
	phases := rig.RiseAndFall()
	if err := cluster.StartTraffic(ctx, phases); err != nil {
		return err
	}
	var table steadyTable
	reports, err := cluster.FollowTraffic(ctx, phases, func(phase loadgen.Phase) {
		if text, err := cluster.Kubectl(ctx, "get", "serverfarms"); err == nil {
			header, row, _ := strings.Cut(strings.TrimSuffix(text, "\n"), "\n")
			table.print(header, row, phase.Name)
		}
	})
	if err != nil {
		return err
	}
	return summarise(reports)
}

func say(step string) { fmt.Fprintln(os.Stderr, "==>", step) }
