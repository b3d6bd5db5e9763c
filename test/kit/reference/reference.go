// Package reference holds values that were computed apart from this code, for the tests of the models and the simulator.
package reference

import (
	"bytes"
	_ "embed"
	"encoding/json"
	"math"
	"testing"
)

var (
	// Farms holds response times from a separate simulator.
	//go:embed testdata/farms.jsonl
	Farms []byte
	// MeanField holds fixed points of JIQ's mean field.
	//go:embed testdata/jiq-mean-field.jsonl
	MeanField []byte
	// TwoServerChains holds exact results for GJSQ on two servers.
	//go:embed testdata/gjsq-two-servers.jsonl
	TwoServerChains []byte
)

// Rows decodes one JSON object a line.
func Rows[Row any](tb testing.TB, data []byte) []Row {
	tb.Helper()
	var rows []Row
	for line := range bytes.Lines(data) {
		var row Row
		if err := json.Unmarshal(line, &row); err != nil {
			tb.Fatalf("row %d: %v", len(rows)+1, err)
		}
		rows = append(rows, row)
	}
	if len(rows) == 0 {
		tb.Fatal("there are no rows")
	}
	return rows
}

// Near fails the test unless got is within a relative tolerance of want.
func Near(tb testing.TB, what string, got, want, tolerance float64) {
	tb.Helper()
	if !(math.Abs(got-want) <= tolerance*math.Abs(want)) {
		tb.Errorf("%s is %.6g, want %.6g within %.3g%% (off by %+.2f%%)", what, got, want, 100*tolerance, 100*(got/want-1))
	}
}
