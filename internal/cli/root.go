// Package cli is the serverfarm command line.
package cli

import (
	"fmt"
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// Main runs the command that the process's arguments name, and returns its exit code.
func Main() int {
	if err := asPlugin(newRoot()).Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "serverfarm:", err)
		return 1
	}
	return 0
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "serverfarm",
		Short: "Find the fewest servers that keep a response-time target",
		Example: `  serverfarm plan --rate 400 --service-time 40ms --target 200ms
  serverfarm predict --rate 400 --service-time 40ms --servers 19`,
		Version:       version(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w (see `%s --help`)", err, cmd.CommandPath())
	})
	root.AddCommand(
		newFit(),
		newReport(),
		newExplain(),
		newPredict(),
		newPlan(),
		newSimulate(),
		newCompare(),
		newReplay(),
	)
	return root
}

// release is set by the linker in `make dist`, whose builds carry no module version.
var release string

func version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
