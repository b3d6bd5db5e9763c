package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var releasedFiles = map[string]string{
	"go.mod":     "module example.test/shop\n\ngo 1.26\n",
	"lib/lib.go": "package lib\n\nfunc Price(items int) int { return items }\n\nfunc Weigh(grams int) {}\n",
	"README.md":  "Weigh it, and call `lib.Price`.\n",
	"internal/out/out.go": "package out\n\nfunc Hidden() {}\n\ntype report struct {\n" +
		"Total int `json:\"total\"`\nName string `json:\"name\"`\n}\n",
	"cmd/shop/main.go": "package main\n\nimport \"flag\"\n\nfunc main() { flag.Int(\"port\", 0, \"\"); flag.Parse() }\n",
	"config/crd/serverfarm.io_shops.yaml": `spec: {names: {kind: Shop}, versions: [{name: v1, served: true, schema: {openAPIV3Schema: {required: [],
  properties: {size: {type: integer, maximum: 9, default: 1}, modes: {type: array, items: {type: string, enum: [A, B]}}}}}}]}`,
}

func writeTree(t *testing.T, edits ...string) string {
	t.Helper()
	tree := t.TempDir()
	for name, text := range releasedFiles {
		path := filepath.Join(tree, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(strings.NewReplacer(edits...).Replace(text)), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return tree
}

func TestBreaksAreFoundAndAdditionsAreNot(t *testing.T) {
	released := writeTree(t)
	for name, c := range map[string]struct {
		check          func(released, current string) ([]string, error)
		from, to, want string
	}{
		"changed function":  {brokenSource, "items int)", "items, more int)", "Price: changed"},
		"new function":      {brokenSource, "func Price", "func Tax() {}\nfunc Price", ""},
		"unshown function":  {brokenSource, "grams int", "", ""},
		"internal function": {brokenSource, "Hidden", "Other", ""},
		"renamed key":       {brokenSource, `"total"`, `"sum"`, `lost the number "total"`},
		"retyped key":       {brokenSource, "Total int", "Total string", `lost the number "total"`},
		"embedded key":      {brokenSource, "Name string", "named\n}\ntype named struct {\nName string", ""},
		"renamed flag":      {brokenFlags, `"port"`, `"listen"`, "`shop -port` is gone"},
		"new flag":          {brokenFlags, "flag.Parse", `flag.Int("more", 0, ""); flag.Parse`, ""},
		"renamed field":     {brokenFields, "size:", "count:", "Shop.size is gone"},
		"lower maximum":     {brokenFields, "maximum: 9", "maximum: 8", "Shop.size has tighter bounds"},
		"higher maximum":    {brokenFields, "maximum: 9", "maximum: 10", ""},
		"other default":     {brokenFields, "default: 1", "default: 2", "another default"},
		"fewer values":      {brokenFields, "[A, B]", "[A]", "Shop.modes[] takes fewer values"},
		"more values":       {brokenFields, "[A, B]", "[A, B, C]", ""},
		"required field":    {brokenFields, "required: []", "required: [modes]", "Shop.modes is newly required"},
		"unserved version":  {brokenFields, "served: true", "served: false", "v1 Shop is gone"},
	} {
		broken, err := c.check(released, writeTree(t, c.from, c.to))
		if got := strings.Join(broken, "\n"); err != nil || !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%s: got %q and %v, want %q", name, got, err, c.want)
		}
	}
}

func TestCobrasHelpIsRead(t *testing.T) {
	flags, subcommands := parseHelp("Available Commands:\n  fit    Fit\n  plan   Plan\n\nFlags:\n  -f, --file string   a file\n      --rate float    or --other\n")
	if got := strings.Join(append(flags, subcommands...), " "); got != "-f --file --rate fit plan" {
		t.Errorf("got %s", got)
	}
}
