// Package dispatcher is the command line of the data plane, which docs/dispatcher.md describes.
package dispatcher

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"
)

// Main runs the program on the process's arguments until it is signalled, and returns the exit code.
func Main() int {
	slog.SetDefault(slog.New(slog.NewJSONHandler(os.Stderr, nil)))
	// A reader of the logs that goes away must not take the traffic with it.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, os.Interrupt)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	root := dispatcherCommand()
	root.AddCommand(sidecarCommand())
	root.SilenceUsage, root.SilenceErrors, root.CompletionOptions.DisableDefaultCmd = true, true, true
	if err := root.ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "dispatcher:", err)
		return 1
	}
	return 0
}

func dispatcherCommand() *cobra.Command {
	var options dispatcherOptions
	command := &cobra.Command{
		Use:     "dispatcher",
		Short:   "Route HTTP requests over a farm of servers",
		Example: "  dispatcher --listen :8080 --servers 10.0.0.1:80,10.0.0.2:80 --policy least-outstanding",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			tuneRuntime(200, 0)
			return runDispatcher(command.Context(), options, command.Flags().Changed)
		},
	}
	options.register(command)
	return command
}

func sidecarCommand() *cobra.Command {
	var options sidecarOptions
	command := &cobra.Command{
		Use:     "sidecar",
		Short:   "Stand in front of one app, and tell the dispatchers its load",
		Example: "  dispatcher sidecar --app 127.0.0.1:8080 --key-file farm.key",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			tuneRuntime(100, 1)
			return runSidecar(command.Context(), options, command.Flags().Changed)
		},
	}
	options.register(command)
	return command
}

// tuneRuntime yields to the environment. A proxy's live heap is so small that the default collects very often,
// and one processor carries more than any one app: others would cost a sidecar memory and idle spinning.
func tuneRuntime(gcPercent, maxProcs int) {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	if os.Getenv("GOMAXPROCS") == "" && maxProcs > 0 && runtime.GOMAXPROCS(0) > maxProcs {
		runtime.GOMAXPROCS(maxProcs)
	}
}
