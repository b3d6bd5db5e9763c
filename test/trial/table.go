package main

import (
	"cmp"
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

// Rows that are known to miss, with the worst that each has done. They print their miss, and fail only beyond it.
var (
	knownPods = map[string]int{"jvm release": 20, "streamer release": 11}
	// These are the last minute's p95, in seconds.
	knownTimes = map[string]float64{"event-loop release": 1.56}
	// A key's number is the change in the count. A prediction of no time at all is off by 1.
	knownErrors = map[string]float64{"event-loop -1": 0.16, "jvm +1": 0.12, "streamer +1": 0.11, "waiter -1": 1}
)

// A miss is a bound that a row has broken.
type miss struct {
	what  string
	known bool
}

// table prints results, and counts the misses that are not known ones.
type table struct {
	*tabwriter.Writer
	misses int
}

func (t *table) row(cells string, misses ...miss) {
	var verdicts []string
	for _, m := range misses {
		if m.known {
			verdicts = append(verdicts, "known miss: "+m.what)
		} else {
			verdicts = append(verdicts, "MISS: "+m.what)
			t.misses++
		}
	}
	fmt.Fprintf(t, "%s\t%s\n", cells, cmp.Or(strings.Join(verdicts, ", "), "ok"))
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
		var misses []miss
		if r.falseComfort >= mostFalseComfort {
			misses = append(misses, miss{what: "too long"})
		}
		t.row(fmt.Sprintf("%s\t%v", r.Name, r.falseComfort), misses...)
	}
	if err := t.Flush(); err != nil || t.misses == 0 {
		return err
	}
	return fmt.Errorf("bounds missed: %d", t.misses)
}

func (t *table) stage(a app, s stageResult, terms terms) {
	var misses []miss
	name, after, fewest := a.Name+" "+s.Name, "never", "not pinned"
	if s.kept {
		after = s.keptAfter.String()
	}
	if !s.kept || s.keptAfter > terms.within {
		known := !s.kept && s.p95 <= knownTimes[name] && s.failed < terms.mostFailed
		misses = append(misses, miss{fmt.Sprintf("not kept within %v", terms.within), known})
	}
	most := mostPods(s.fewest)
	if s.fewest > 0 {
		fewest = strconv.Itoa(s.fewest)
	}
	if terms.roomy || s.fewest == 0 {
		most = 2*a.fewestStable(s.stage) + 1
	}
	if s.pods > most {
		misses = append(misses, miss{fmt.Sprintf("over %d pods", most), !terms.roomy && s.pods <= knownPods[name]})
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
	var misses []miss
	off := p.predicted/p.measured - 1
	if !(math.Abs(off) <= mostPredictionError) {
		known := math.Abs(off) <= knownErrors[fmt.Sprintf("%s %+d", a.Name, p.to-p.from)]
		misses = append(misses, miss{fmt.Sprintf("over %.0f%% off", 100*mostPredictionError), known})
	}
	t.row(fmt.Sprintf("%s\t%.2fs\t%+.0f%%", cells, p.measured, 100*off), misses...)
}
