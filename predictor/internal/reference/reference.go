// Package reference helps the models' tests compare with independent values.
package reference

import (
	"bytes"
	"encoding/json"
	"math"
	"os"
	"testing"
)

// Rows reads a file with one JSON object a line.
func Rows[Row any](tb testing.TB, path string) []Row {
	tb.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	var rows []Row
	for line := range bytes.Lines(data) {
		var row Row
		if err := json.Unmarshal(line, &row); err != nil {
			tb.Fatalf("%s: %v", path, err)
		}
		rows = append(rows, row)
	}
	if len(rows) == 0 {
		tb.Fatalf("%s has no rows", path)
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
