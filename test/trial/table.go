package main

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
)

const (
	// Nearer to saturation, a small error in the load makes any prediction far off.
	mostPredictedLoad   = 0.9
	mostPredictionError = 0.1
	mostFalseComfort    = 2 * time.Minute
)

// table prints results, and counts the bounds that they miss.
type table struct {
	*tabwriter.Writer
	misses int
}

func (t *table) row(cells string, misses ...string) {
	verdict := "ok"
	if t.misses += len(misses); len(misses) > 0 {
		verdict = "MISS: " + strings.Join(misses, ", ")
	}
	fmt.Fprintf(t, "%s\t%s\n", cells, verdict)
}

func printResults(out io.Writer, results []result, terms terms) error {
	t := &table{Writer: tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)}
	fmt.Fprintln(t, "APP\tSTAGE\tTARGET\tKEPT AFTER\tP95 SINCE\tFAILED SINCE\tFAILED IN ALL\tPODS\tFEWEST\t")
	for _, r := range results {
		for _, s := range r.stages {
			t.stage(r.app, s, terms)
		}
	}
	heading := "\nAPP\tPODS\tLOAD\tPREDICTED\tMEASURED\tERROR\t\n"
	for _, r := range results {
		for _, p := range r.predictions {
			fmt.Fprint(t, heading)
			heading = ""
			t.prediction(r.app, p)
		}
	}
	fmt.Fprintln(t, "\nAPP\tLONGEST FALSE TargetMet\t")
	for _, r := range results {
		var misses []string
		if r.falseComfort >= mostFalseComfort {
			misses = append(misses, "too long")
		}
		t.row(fmt.Sprintf("%s\t%v", r.Name, r.falseComfort), misses...)
	}
	if err := t.Flush(); err != nil || t.misses == 0 {
		return err
	}
	return fmt.Errorf("bounds missed: %d", t.misses)
}

func (t *table) stage(a app, s stageResult, terms terms) {
	var misses []string
	after, fewest := "never", "not pinned"
	if s.kept {
		after = s.keptAfter.String()
	}
	if !s.kept || s.keptAfter > terms.within {
		misses = append(misses, fmt.Sprintf("not kept within %v", terms.within))
	}
	most := mostPods(s.fewest)
	if s.fewest > 0 {
		fewest = strconv.Itoa(s.fewest)
	}
	if terms.roomy || s.fewest == 0 {
		most = 2*a.fewestStable(s.stage) + 1
	}
	if s.pods > most {
		misses = append(misses, fmt.Sprintf("over %d pods", most))
	}
	t.row(fmt.Sprintf("%s\t%s\t%v\t%s\t%.2fs\t%.2f%%\t%.1f%%\t%d\t%s",
		a.Name, s.Name, a.Target, after, s.p95, 100*s.failed, 100*s.failedInAll, s.pods, fewest), misses...)
}

func (t *table) prediction(a app, p prediction) {
	cells := fmt.Sprintf("%s\t%d to %d\t%.2f\t%.2fs", a.Name, p.from, p.to, p.load, p.predicted)
	if p.load >= mostPredictedLoad {
		fmt.Fprintf(t, "%s\t\t\tnot tried at this load\n", cells)
		return
	}
	var misses []string
	off := p.predicted/p.measured - 1
	if !(math.Abs(off) <= mostPredictionError) {
		misses = append(misses, fmt.Sprintf("over %.0f%% off", 100*mostPredictionError))
	}
	t.row(fmt.Sprintf("%s\t%.2fs\t%+.0f%%", cells, p.measured, 100*off), misses...)
}
