package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/internal/figure"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// output is the -o flag.
type output struct{ format *value[string] }

func addOutput(cmd *cobra.Command) output {
	v := &value[string]{kind: "FORMAT", parse: func(text string) (string, error) {
		if text = strings.ToLower(text); text == "table" || text == "json" {
			return text, nil
		}
		return "", errors.New("use table or json")
	}}
	cmd.Flags().VarP(v, "output", "o", "table (the default), or json with times in seconds")
	complete(cmd, "output", []string{"table", "json"})
	return output{format: v}
}

// report is a command's result. Its fields are the JSON output.
type report interface{ fill(t *table) }

func (o output) print(w io.Writer, r report) error {
	if o.format.v == "json" {
		encoder := json.NewEncoder(w)
		encoder.SetIndent("", "  ")
		return encoder.Encode(r)
	}
	var t table
	r.fill(&t)
	aligned := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	if _, err := io.WriteString(aligned, t.text.String()); err != nil {
		return err
	}
	return aligned.Flush()
}

// table collects rows. A row with one cell or none ends the alignment of those before it.
type table struct{ text strings.Builder }

func (t *table) row(cells ...string) { t.text.WriteString(strings.Join(cells, "\t") + "\n") }

// responseHeader names the cells of responseCells.
func responseHeader(first ...string) []string {
	return append(first, "MEAN", "P50", "P90", "P95", "P99", "P99.9")
}

func responseCells(r predictor.ResponseTime, first ...string) []string {
	for _, s := range []float64{r.Mean, r.P50, r.P90, r.P95, r.P99, r.P999} {
		first = append(first, figure.Seconds(s))
	}
	return first
}

// formatNumber keeps three significant digits, and all before the point.
func formatNumber(x float64) string {
	if math.Abs(x) >= 100 {
		return fmt.Sprintf("%.0f", x)
	}
	return fmt.Sprintf("%.3g", x)
}

func formatPercent(share float64) string { return formatNumber(100*share) + "%" }

func formatPolicy(c policy.Config) string {
	if c.Name == policy.PowerOfTwo && c.Choices > 0 {
		return fmt.Sprintf("%s (choices %d)", c.Name, c.Choices)
	}
	if c.Name != policy.JIQ {
		return string(c.Name)
	}
	return fmt.Sprintf("jiq (threshold %d, choices %d, order %s, fallback %s)", c.Threshold, c.Choices, c.Order, c.Fallback)
}
