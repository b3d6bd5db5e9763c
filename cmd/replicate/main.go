// Command replicate runs one replication of a FarmSimulation, in a pod of its Job.
//
// It leaves the result in the pod's termination message, so the pod needs no API credentials.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"strconv"

	"github.com/serverfarm-operator/serverfarm/simulator"
)

func main() {
	scenario := flag.String("scenario", "", "the scenario, as JSON")
	output := flag.String("output", "/dev/termination-log", "file to write the result to")
	flag.Parse()
	if err := run(*scenario, os.Getenv("JOB_COMPLETION_INDEX"), *output); err != nil {
		fmt.Fprintln(os.Stderr, "replicate:", err)
		os.Exit(1)
	}
}

func run(scenarioJSON, indexText, output string) error {
	var scenario simulator.Scenario
	if err := json.Unmarshal([]byte(scenarioJSON), &scenario); err != nil {
		return fmt.Errorf("--scenario: %w", err)
	}
	index, err := strconv.Atoi(indexText)
	if err != nil {
		return fmt.Errorf("JOB_COMPLETION_INDEX is %q: run this in an Indexed Job, or set it to a number from 0", indexText)
	}
	replication, err := simulator.Replicate(context.Background(), scenario, index)
	if err != nil {
		return err
	}
	text, err := replication.MarshalText()
	if err != nil {
		return err
	}
	return os.WriteFile(output, text, 0o644)
}
