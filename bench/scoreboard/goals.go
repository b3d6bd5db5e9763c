package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
)

// goal bounds the mean of a figure over the seeds. Its limit says what is right, and never what was seen.
type goal struct {
	name   string
	most   float64
	figure func(outcome) float64
	// compares says that it needs a peer.
	compares bool
}

// unreached lists, by row, the goals that are printed as misses and fail nothing. Every other goal is held.
var unreached = map[string][]string{
	"uneven day, quick pods":  {asCalm.name},
	"uneven day, slow pods":   {asCalm.name},
	"uneven day, restarts":    {asCalm.name},
	"burst every ten minutes": {"minutes missed"},
	"one blip, slow pods":     {noFalseCause.name},
	"steady climb, slow pods": {noFalseCause.name},
	"event loop, flood":       {noFalseCause.name},
	"step":                    {asCalm.name},
	"first byte":              {"pods over the fewest"},
	"first byte, release":     {"pods over the fewest"},
}

var (
	noFalseCause = goal{name: "decisions with a false cause", figure: func(o outcome) float64 { return float64(o.blamed) }}
	asCheap      = goal{"cores over the peer's", 1.1, func(o outcome) float64 { return o.CoreHours / o.peer.CoreHours }, true}
	asCalm       = goal{"changes over the peer's", 1.5, func(o outcome) float64 { return float64(o.ScalingEvents) / float64(max(o.peer.ScalingEvents, 1)) }, true}
	keepsMinutes = goal{name: "percent of minutes missed", most: 1, figure: func(o outcome) float64 { return 100 * (1 - o.Attainment) }}
)

func missesAtMost(minutes float64, from int) goal {
	return goal{name: "minutes missed", most: minutes, figure: func(o outcome) float64 { return o.missedFrom(from) }}
}

func runsAtMost(pods float64, from int) goal {
	return goal{name: "most pods", most: pods, figure: func(o outcome) float64 { return float64(slices.Max(o.countsFrom(from))) }}
}

// settledBy asks that from a minute on the target is kept, on at most one pod more than the fewest.
func settledBy(minute int) []goal {
	return []goal{
		{name: "percent late", most: allowedLate, figure: func(o outcome) float64 { return o.latePercent(minute) }},
		{name: "pods over the fewest", most: 1, figure: func(o outcome) float64 { return float64(slices.Max(o.countsFrom(minute)) - o.fewest) }},
		noFalseCause,
	}
}

func (s score) mean(figure func(outcome) float64) (mean float64) {
	for _, o := range s.outcomes {
		mean += figure(o)
	}
	return mean / float64(len(s.outcomes))
}

// verdict lists the goals that are missed, and counts those of them that are held.
func (s score) verdict() (text string, failed int) {
	var words []string
	for _, g := range s.goals {
		if g.compares && s.outcomes[0].peer.Requests == 0 {
			continue
		}
		figure, open := s.mean(g.figure), slices.Contains(unreached[s.name], g.name)
		miss := fmt.Sprintf("%s %.3g, goal %g", g.name, figure, g.most)
		switch met := figure <= g.most; {
		case met && open:
			words = append(words, "now met, so hold it: "+miss)
		case open:
			words = append(words, "miss: "+miss)
		case !met:
			words, failed = append(words, "FAIL: "+miss), failed+1
		}
	}
	return cmp.Or(strings.Join(words, "; "), "ok"), failed
}

func printScores(out io.Writer, scores []score) error {
	table, failed := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0), 0
	fmt.Fprintln(table, "ROW\tCORE-HOURS\tMINUTES MISSED\tREQUESTS LATE\tCHANGES\tLAST PODS (FEWEST)\tGOALS")
	for _, s := range scores {
		cell := func(format string, figure func(outcome) float64) string {
			text := fmt.Sprintf(format, s.mean(figure))
			if s.outcomes[0].peer.Requests > 0 {
				text += fmt.Sprintf(" ("+format+")", s.mean(func(o outcome) float64 { return figure(outcome{Result: o.peer}) }))
			}
			return text
		}
		pods := fmt.Sprintf("%.1f", s.mean(func(o outcome) float64 { return float64(o.counts[len(o.counts)-1]) }))
		if fewest := s.outcomes[0].fewest; fewest > 0 {
			pods += fmt.Sprintf(" (%d)", fewest)
		}
		verdict, failures := s.verdict()
		failed += failures
		fmt.Fprintln(table, strings.Join([]string{
			s.name, cell("%.1f", func(o outcome) float64 { return o.CoreHours }), cell("%.1f", func(o outcome) float64 { return o.missedFrom(0) }),
			cell("%.1f%%", func(o outcome) float64 { return o.latePercent(0) }), cell("%.0f", func(o outcome) float64 { return float64(o.ScalingEvents) }),
			pods, verdict,
		}, "\t"))
	}
	fmt.Fprintln(table, "\nFigures are means over the seeds. In brackets is the best peer, tuned with hindsight to keep as many minutes.")
	if err := table.Flush(); err != nil || failed == 0 {
		return err
	}
	return fmt.Errorf("held goals that were missed: %d", failed)
}
