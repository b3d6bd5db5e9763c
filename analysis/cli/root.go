// Package cli is the serverfarm command line.
package cli

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/internal/version"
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
		Version:       version.String(),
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
		newVersion(),
	)
	return root
}

func newVersion() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version of this build",
		Example: "  serverfarm version",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), "serverfarm version", version.String())
			return err
		},
	}
}
