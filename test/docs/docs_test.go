// Package docs_test holds the manual to the product.
package docs_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/serverfarm-operator/serverfarm/analysis/cli"
)

const root = "../.."

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"serverfarm": func() { os.Exit(cli.Main()) }})
}

func TestTheWorkflowRunsEveryCheck(t *testing.T) {
	targets := func(path, pattern string) (all []string) {
		text, err := os.ReadFile(filepath.Join(root, path))
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(text, -1) {
			all = append(all, strings.Fields(string(match[1]))...)
		}
		return slices.Sorted(slices.Values(all))
	}
	script, workflow := targets(".ci/run", `all=\((.*)\)`), targets(".github/workflows/ci.yaml", `(?m)^ {10}- ([a-z0-9 -]+)$`)
	if diff := cmp.Diff(script, workflow); diff != "" || len(script) == 0 {
		t.Errorf("the script has %d targets, and the workflow differs: %s", len(script), diff)
	}
}

var (
	codeBlock   = regexp.MustCompile("(?s)```.*?```")
	link        = regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]+))?\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.+)$`)
	notInAnchor = regexp.MustCompile(`[^\w -]`)
	example     = regexp.MustCompile("(?s)```\n\\$ (serverfarm [^\n]+)\n(.*?)```")
)

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// anchors are a page's headings, as GitHub names them.
func anchors(page string) (names []string) {
	for _, found := range heading.FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1) {
		names = append(names, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(found[1]), ""), " ", "-"))
	}
	return names
}

func TestEveryLinkLeadsSomewhere(t *testing.T) {
	pages, err := filepath.Glob(filepath.Join(root, "docs/*.md"))
	if err != nil || len(pages) == 0 {
		t.Fatal("no pages:", err)
	}
	for _, page := range append(pages, filepath.Join(root, "README.md"), filepath.Join(root, "CONTRIBUTING.md")) {
		for _, found := range link.FindAllStringSubmatch(codeBlock.ReplaceAllString(read(t, page), ""), -1) {
			target, anchor := page, found[2]
			if found[1] != "" {
				target = filepath.Join(filepath.Dir(page), found[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if anchor != "" && !slices.Contains(anchors(read(t, target)), anchor) {
				t.Errorf("%s: %s has no heading for #%s", page, target, anchor)
			}
		}
	}
}

// The simulator's examples are left out: they take long, and another processor's rounding would change their figures.
func TestExamplesShowWhatTheCommandsPrint(t *testing.T) {
	examples := example.FindAllStringSubmatch(read(t, filepath.Join(root, "docs/cli.md")), -1)
	if len(examples) == 0 {
		t.Fatal("no examples")
	}
	for _, found := range examples {
		words := strings.Fields(found[1])
		command := exec.CommandContext(t.Context(), words[0], words[1:]...)
		command.Dir = root
		printed, err := command.CombinedOutput()
		if diff := cmp.Diff(found[2], string(printed)); diff != "" || err != nil {
			t.Errorf("%s: %v (-shown +printed)\n%s", found[1], err, diff)
		}
	}
}
