package cli_test

import (
	"bytes"
	"encoding/json"
	"math"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/serverfarm-operator/serverfarm/analysis/cli"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"serverfarm": func() { os.Exit(cli.Main()) }})
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:  "testdata/script",
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"near": near},
		Setup: func(env *testscript.Env) error {
			// A race-enabled process otherwise sleeps for a second as it exits.
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return nil
		},
	})
}

// near checks a number in the last command's JSON: `near responseTime.mean 1.43 3%`.
func near(ts *testscript.TestScript, negated bool, args []string) {
	if negated || len(args) != 3 {
		ts.Fatalf("usage: near KEY.KEY VALUE PERCENT%%")
	}
	node := json.RawMessage(ts.ReadFile("stdout"))
	for key := range strings.SplitSeq(args[0], ".") {
		if index, err := strconv.Atoi(key); err == nil {
			var list []json.RawMessage
			ts.Check(json.Unmarshal(node, &list))
			node = list[index]
			continue
		}
		var object map[string]json.RawMessage
		ts.Check(json.Unmarshal(node, &object))
		node = object[key]
	}
	number := func(text string) float64 {
		x, err := strconv.ParseFloat(text, 64)
		ts.Check(err)
		return x
	}
	got, want := number(string(bytes.TrimSpace(node))), number(args[1])
	if math.Abs(got-want) > want*number(strings.TrimSuffix(args[2], "%"))/100 {
		ts.Fatalf("%s is %g, want %g within %s", args[0], got, want, args[2])
	}
}
