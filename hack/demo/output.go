package main

import (
	"cmp"
	"fmt"
	"os"
	"regexp"
	"strings"
	"text/tabwriter"

	"github.com/serverfarm-operator/serverfarm/controllers/convert"
	"github.com/serverfarm-operator/serverfarm/test/kit/rig"
)

// steadyTable keeps the columns of kubectl's rows in place, though each row was laid out alone.
type steadyTable struct{ started bool }

var heading = regexp.MustCompile(`\S+\s*`)

func (t *steadyTable) print(header, row, phase string) {
	var headings, cells strings.Builder
	for _, span := range heading.FindAllStringIndex(header+strings.Repeat(" ", len(row)), -1) {
		name := strings.TrimSpace(header[span[0]:min(span[1], len(header))])
		cell := strings.TrimSpace(row[min(span[0], len(row)):min(span[1], len(row))])
		width := max(len(name), len("unbounded")) + 1
		fmt.Fprintf(&headings, "%-*s", width, name)
		fmt.Fprintf(&cells, "%-*s", width, cell)
	}
	if !t.started {
		fmt.Println(strings.TrimSpace(headings.String()))
		t.started = true
	}
	fmt.Printf("%s(%s)\n", cells.String(), phase)
}

func summarise(reports []rig.PhaseReport) error {
	fmt.Println("\nObserved is what the load generator itself measured.")
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "PHASE\tRPS\tTARGET\tPREDICTED\tOBSERVED\tSERVERS\tDISPATCHERS\tFAILED")
	var answered uint64
	var failed int
	var firstFailure string
	for _, report := range reports {
		answered, failed = answered+report.ResponseTimes.Count(), failed+report.Failed
		firstFailure = cmp.Or(firstFailure, report.FirstFailure)
		if status := report.Last(); rig.IsPlateau(report.Phase) {
			fmt.Fprintf(table, "%s\t%g\t%s\t%s\t%s\t%d\t%d\t%d\n", report.Phase.Name, report.Phase.To, status.Target,
				convert.Seconds(report.Predicted()), convert.Seconds(report.ResponseTimes.Quantile(0.95)),
				status.Servers.Desired, status.Dispatchers.Desired, report.Failed)
		}
	}
	if err := table.Flush(); err != nil {
		return err
	}
	fmt.Printf("In the whole run, %d requests were answered and %d failed.\n", answered, failed)
	if failed > 0 {
		return fmt.Errorf("the first failure was: %s", firstFailure)
	}
	return nil
}
