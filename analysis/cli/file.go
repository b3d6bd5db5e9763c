package cli

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/api/resource"

	"github.com/serverfarm-operator/serverfarm/analysis/input/farmfile"
	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// fileFlags name a ServerFarm in a file.
type fileFlags struct {
	cmd        *cobra.Command
	path, name *string
	// read is filled in by request.
	read *farmInFile
}

type farmInFile struct {
	name string
	goal autoscale.Goal
}

func addFileFlags(cmd *cobra.Command) fileFlags {
	f := fileFlags{
		cmd:  cmd,
		read: &farmInFile{},
		path: cmd.Flags().StringP("filename", "f", "", "YAML `FILE` with a ServerFarm, or - for standard input; flags override it"),
		name: cmd.Flags().String("name", "", "`NAME` of the ServerFarm, if the file has several"),
	}
	// This fails only for a flag that doesn't exist.
	_ = cmd.MarkFlagFilename("filename", "yaml", "yml", "json")
	return f
}

// request is empty if no file was named.
func (f fileFlags) request() (predictor.Request, error) {
	if !f.cmd.Flags().Changed("filename") {
		if *f.name != "" {
			return predictor.Request{}, errors.New("--name chooses a ServerFarm in a file: give -f too")
		}
		return predictor.Request{}, nil
	}
	farm, err := farmfile.Read(*f.path, *f.name, f.cmd.InOrStdin())
	if err != nil {
		return predictor.Request{}, err
	}
	goal, err := convert.Goal(farm.Spec)
	if err != nil {
		return predictor.Request{}, fmt.Errorf("%s: %w", *f.path, err)
	}
	if !goal.Declared {
		goal.Workload = convert.MeasuredOr(farm.Status, goal.Workload)
	}
	goal.Pinned = cmp.Or(goal.Pinned, int(farm.Status.Servers.Desired))
	goal.Running = convert.RunningPolicy(farm.Status.Routing)
	*f.read = farmInFile{name: farm.Name, goal: goal}
	return goal.Request, nil
}

// goal is that of the file, once request has read it, or else of a spec that states nothing.
func (f fileFlags) goal() (autoscale.Goal, error) {
	if f.cmd.Flags().Changed("filename") {
		return f.read.goal, nil
	}
	return convert.Goal(v1alpha1.ServerFarmSpec{})
}

func podCPUFlag(cmd *cobra.Command) *value[float64] {
	return addFlag(cmd, "pod-cpu", "CORES", "CPU that a server requests, such as 2 or 500m (default: the file's, or else its parallelism)", func(text string) (float64, error) {
		quantity, err := resource.ParseQuantity(text)
		if cores := quantity.AsApproximateFloat64(); err == nil && cores > 0 && cores <= predictor.MaxParallelism {
			return cores, nil
		}
		return 0, fmt.Errorf("give cores above 0 and up to %d, such as 2 or 500m", predictor.MaxParallelism)
	})
}
