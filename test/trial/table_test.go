package main

import (
	"strings"
	"testing"
)

func TestAMissIsPrintedAndFails(t *testing.T) {
	for name, c := range map[string]struct {
		app     string
		got     stageResult
		verdict string
		fails   bool
	}{
		"one more than the fewest": {"jvm", stageResult{kept: true, pods: 9}, "ok", false},
		"two more":                 {"jvm", stageResult{kept: true, pods: 10}, "MISS: over 9 pods", true},
		"not kept":                 {"event-loop", stageResult{p95: 1.5}, "MISS: not kept within 5m0s", true},
	} {
		var out strings.Builder
		c.got.Name, c.got.fewest = "release", 8
		err := printResults(&out, []result{{app: app{Name: c.app}, stages: []stageResult{c.got}}}, fullTerms)
		if row := strings.Split(out.String(), "\n")[1]; !strings.HasSuffix(row, c.verdict) || (err != nil) != c.fails {
			t.Errorf("%s: got %q and %v", name, row, err)
		}
	}
}
