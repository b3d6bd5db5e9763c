// Command findings reproduces the papers' findings by simulation, and writes their tables and plots into the docs.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/serverfarm-operator/serverfarm/analysis/fit"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// A study is a table of simulations, and a plot with a line for each column.
type study struct {
	name, rowsAre, measure string
	rows, columns          []string
	// scenario describes one cell.
	scenario func(row, column int) simulator.Scenario
	// plotted is false for a table that needs no plot.
	plotted, logarithmic bool
	// note adds to a cell's mean response time.
	note func(simulator.Result) string
}

func main() {
	docs := flag.String("docs", "docs", "the folder of findings.md")
	trace := flag.String("trace", "", "a web server's trace, with sizes and URLs")
	only := flag.String("only", "", "run only the studies whose names start with this")
	flag.Parse()
	log.SetFlags(0)
	if err := run(*docs, *trace, *only); err != nil {
		log.Fatal("findings: ", err)
	}
}

func run(docs, tracePath, only string) error {
	studies := syntheticStudies()
	if tracePath == "" {
		log.Print("no trace was given, so the tables for one stay as they are")
	} else {
		trace, err := readTrace(tracePath)
		if err != nil {
			return err
		}
		studies = append(studies, traceStudies(trace)...)
	}
	for _, s := range studies {
		if !strings.HasPrefix(s.name, only) {
			continue
		}
		results, err := s.run()
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		if err := s.publish(docs, results); err != nil {
			return err
		}
	}
	return nil
}

// readTrace makes service times proportional to bytes.
func readTrace(path string) (simulator.Trace, error) {
	traffic, err := fit.Read(context.Background(), fit.Input{Paths: []string{path}, Rows: true})
	if err != nil {
		return simulator.Trace{}, err
	}
	service, err := traffic.Service(fit.Costs{PerByte: 1e-6})
	if err != nil {
		return simulator.Trace{}, err
	}
	return traffic.Trace(service)
}

// run leaves nil where a farm is unstable.
func (s study) run() ([][]*simulator.Result, error) {
	results := make([][]*simulator.Result, len(s.rows))
	for row := range s.rows {
		log.Printf("%s: row %d of %d", s.name, row+1, len(s.rows))
		results[row] = make([]*simulator.Result, len(s.columns))
		for column := range s.columns {
			result, err := simulator.Run(context.Background(), s.scenario(row, column), simulator.Options{})
			if err == nil {
				results[row][column] = &result
			} else if !errors.Is(err, simulator.ErrUnstable) {
				return nil, err
			}
		}
	}
	return results, nil
}

// publish replaces what stands between the study's two marks.
func (s study) publish(docs string, results [][]*simulator.Result) error {
	block := s.table(results)
	if s.plotted {
		image := "findings/" + s.name + ".svg"
		if err := s.plot(filepath.Join(docs, image), results); err != nil {
			return err
		}
		block += fmt.Sprintf("\n![%s by %s](%s)\n", s.measure, strings.ToLower(s.rowsAre), image)
	}
	path := filepath.Join(docs, "findings.md")
	page, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	start, end := "<!-- "+s.name+" -->\n", "<!-- end -->"
	before, rest, _ := strings.Cut(string(page), start)
	_, after, found := strings.Cut(rest, end)
	if !found {
		return fmt.Errorf("%s has no place for %s: add the lines %q and %q", path, s.name, start, end)
	}
	return os.WriteFile(path, []byte(before+start+block+end+after), 0o644)
}

func (s study) table(results [][]*simulator.Result) string {
	var table strings.Builder
	fmt.Fprintf(&table, "| %s | %s |\n| --- |%s\n", s.rowsAre, strings.Join(s.columns, " | "), strings.Repeat(" ---: |", len(s.columns)))
	for row, label := range s.rows {
		cells := []string{label}
		for _, result := range results[row] {
			cells = append(cells, s.cell(result))
		}
		fmt.Fprintf(&table, "| %s |\n", strings.Join(cells, " | "))
	}
	return table.String()
}

func (s study) cell(r *simulator.Result) string {
	if r == nil {
		return "unstable"
	}
	decimals := 0
	for limit := 100.0; r.ResponseTime.Mean < limit && decimals < 3; limit /= 10 {
		decimals++
	}
	cell := fmt.Sprintf("%.*f ± %.*f", decimals, r.ResponseTime.Mean, decimals, r.ResponseTimeCI95.Mean)
	if s.note != nil {
		cell += " (" + s.note(*r) + ")"
	}
	return cell
}
