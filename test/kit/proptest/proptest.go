// Package proptest makes a package's property tests repeatable.
package proptest

import (
	"flag"
	"strconv"
	"testing"

	// Its flags must exist before they can be set.
	_ "pgregory.net/rapid"
)

// Main runs the tests with so many checks of each property. -rapid.seed and -rapid.checks still override it.
func Main(m *testing.M, checks int) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": strconv.Itoa(checks), "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	m.Run()
}
