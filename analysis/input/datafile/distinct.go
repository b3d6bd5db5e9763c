package datafile

import (
	"fmt"
	"os"
	"slices"
	"strings"
)

// Distinct leaves out each file that another repeats: by name, as a copy, compressed, or as the start of a longer one.
// It says which it left out. A file that cannot be read stays, for its reader to report.
func Distinct(paths []string) (kept, notes []string) {
	// Only files that start alike are compared in full.
	alike := map[string][]int{}
next:
	for _, path := range paths {
		if slices.Contains(kept, path) {
			notes = append(notes, fmt.Sprintf("%s is given twice, and counts once", path))
			continue
		}
		start := startOf(path)
		for _, i := range alike[start] {
			if whole, part, repeats := longerOf(kept[i], path); repeats {
				kept[i], notes = whole, append(notes, fmt.Sprintf("every line of %s is in %s, and counts once", part, whole))
				continue next
			}
		}
		if start != "" {
			alike[start] = append(alike[start], len(kept))
		}
		kept = append(kept, path)
	}
	return kept, notes
}

// startOf is empty for a pipe, which can be read only once.
func startOf(path string) string {
	const pastAnyHeader = 8
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || path == Stdin {
		return ""
	}
	file, err := Open(path, nil)
	if err != nil {
		return ""
	}
	defer file.Close()
	var start strings.Builder
	for _, line := range file.Peek(pastAnyHeader) {
		start.WriteString(line.Text + "\n")
	}
	return start.String()
}

// longerOf reports whether one file has all the lines of the other, in order and from its start.
func longerOf(a, b string) (whole, part string, repeats bool) {
	var files [2]*File
	for i, path := range []string{a, b} {
		var err error
		if files[i], err = Open(path, nil); err != nil {
			return "", "", false
		}
		defer files[i].Close()
	}
	for {
		first, firstGoesOn := files[0].Next()
		second, secondGoesOn := files[1].Next()
		switch {
		case !secondGoesOn:
			return a, b, files[1].Err() == nil
		case !firstGoesOn:
			return b, a, files[0].Err() == nil
		case first.Text == second.Text:
		case second.Unended && strings.HasPrefix(first.Text, second.Text):
			return a, b, true
		default:
			return b, a, first.Unended && strings.HasPrefix(second.Text, first.Text)
		}
	}
}
