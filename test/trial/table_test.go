package main

import (
	"strings"
	"testing"
)

func TestAKnownMissIsPrintedAndFailsOnlyIfItGetsWorse(t *testing.T) {
	pods, p95 := knownPods["jvm release"], knownTimes["event-loop release"]
	for name, c := range map[string]struct {
		app     string
		got     stageResult
		verdict string
		fails   bool
	}{
		"within the bound":       {"jvm", stageResult{kept: true, pods: 9}, "ok", false},
		"as many pods as known":  {"jvm", stageResult{kept: true, pods: pods}, "known miss: over 9 pods", false},
		"more pods than known":   {"jvm", stageResult{kept: true, pods: pods + 1}, "MISS: over 9 pods", true},
		"another app":            {"gunicorn", stageResult{kept: true, pods: 10}, "MISS: over 9 pods", true},
		"as slow as known":       {"event-loop", stageResult{p95: p95}, "known miss: not kept within 5m0s", false},
		"slower than known":      {"event-loop", stageResult{p95: p95 + 0.1}, "MISS: not kept within 5m0s", true},
		"as slow, with failures": {"event-loop", stageResult{p95: p95, failed: 0.02}, "MISS: not kept within 5m0s", true},
	} {
		var out strings.Builder
		c.got.Name, c.got.fewest = "release", 8
		err := printResults(&out, []result{{app: app{Name: c.app}, stages: []stageResult{c.got}}}, fullTerms)
		if row := strings.Split(out.String(), "\n")[1]; !strings.HasSuffix(row, c.verdict) || (err != nil) != c.fails {
			t.Errorf("%s: got %q and %v", name, row, err)
		}
	}
}
