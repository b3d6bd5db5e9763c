package datafile_test

import (
	"bytes"
	"compress/gzip"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/serverfarm-operator/serverfarm/analysis/input/datafile"
)

func TestAFileThatAnotherRepeatsIsLeftOut(t *testing.T) {
	t.Chdir(t.TempDir())
	start := strings.Repeat("a line\n", 20)
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	if _, err := w.Write([]byte(start + "end\n")); err != nil || w.Close() != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{"log": start + "end\n", "log.gz": packed.String(), "early": start + "en", "other": start + "more\n"} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	kept, notes := datafile.Distinct([]string{"early", "log", "./log", "other", "log.gz", "missing", "-", "-"})
	if !slices.Equal(kept, []string{"log", "other", "missing", "-"}) || len(notes) != 4 {
		t.Errorf("kept %q, with the notes %q", kept, notes)
	}
}
