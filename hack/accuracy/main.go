// Command accuracy measures the predictor against the simulator, and writes the table and plot of docs/models.md.
// Run it from the repository's root.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"math"
	"os"
	"regexp"
	"slices"

	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

const (
	samplesPath = "predictor/testdata/simulated.jsonl"
	pagePath    = "docs/models.md"
)

// sample is a farm and what the simulator gave for it.
type sample struct {
	Family    string                 `json:"family"`
	Farm      predictor.Farm         `json:"farm"`
	Simulated predictor.ResponseTime `json:"simulated"`
	CI95      predictor.ResponseTime `json:"ci95"`
	predicted predictor.ResponseTime
}

// relativeError is in percent.
func (s sample) relativeError(statistic predictor.Statistic) float64 {
	return 100 * (s.predicted.Of(statistic)/s.Simulated.Of(statistic) - 1)
}

func main() {
	again := flag.Bool("simulate", false, "simulate the farms again, which takes minutes")
	flag.Parse()
	log.SetFlags(0)
	if *again {
		if err := simulate(); err != nil {
			log.Fatal(err)
		}
	}
	if err := publish(); err != nil {
		log.Fatal(err)
	}
}

func simulate() error {
	var lines bytes.Buffer
	for seed, fam := range families() {
		log.Println("simulating", fam.name)
		for _, farm := range fam.draw(uint64(seed)) {
			scenario := simulator.Scenario{Farm: farm, Requests: 2_000_000, Seed: 1}
			result, err := simulator.Run(context.Background(), scenario, simulator.Options{Precision: 0.01, MaxRequests: 12_000_000})
			if err != nil {
				return fmt.Errorf("simulating %+v: %w", farm, err)
			}
			s := sample{Family: fam.name, Farm: farm, Simulated: rounded(result.ResponseTime), CI95: rounded(result.ResponseTimeCI95)}
			if err := json.NewEncoder(&lines).Encode(s); err != nil {
				return err
			}
		}
	}
	return os.WriteFile(samplesPath, lines.Bytes(), 0o644)
}

func rounded(r predictor.ResponseTime) predictor.ResponseTime {
	for _, x := range []*float64{&r.Mean, &r.P50, &r.P90, &r.P95, &r.P99, &r.P999} {
		*x = math.Round(*x*1e4) / 1e4
	}
	return r
}

func publish() error {
	data, err := os.ReadFile(samplesPath)
	if err != nil {
		return err
	}
	var samples []sample
	for line := range bytes.Lines(data) {
		var s sample
		if err := json.Unmarshal(line, &s); err != nil {
			return fmt.Errorf("%s: %w", samplesPath, err)
		}
		p, err := predictor.Predict(s.Farm)
		if err != nil {
			return err
		}
		s.predicted = p.ResponseTime
		samples = append(samples, s)
	}
	page, err := os.ReadFile(pagePath)
	if err != nil {
		return err
	}
	table := errorTable(samples)
	fmt.Print(string(table))
	page = regexp.MustCompile(`(?m)^\| Farms \|.*\n(\|.*\n)*`).ReplaceAllLiteral(page, table)
	if err := os.WriteFile(pagePath, page, 0o644); err != nil {
		return err
	}
	return drawErrors(samples)
}

// errorTable gives each family's median and worst error.
func errorTable(samples []sample) []byte {
	table := []byte("| Farms | Mean | p95 | p99 |\n| --- | --- | --- | --- |\n")
	for group := range slices.Chunk(samples, farmsEach) {
		table = fmt.Appendf(table, "| %s |", group[0].Family)
		for _, statistic := range []predictor.Statistic{predictor.Mean, predictor.P95, predictor.P99} {
			var sizes []float64
			for _, s := range group {
				sizes = append(sizes, math.Abs(s.relativeError(statistic)))
			}
			slices.Sort(sizes)
			table = fmt.Appendf(table, " %.1f%% / %.1f%% |", sizes[len(sizes)/2], sizes[len(sizes)-1])
		}
		table = append(table, '\n')
	}
	return table
}
