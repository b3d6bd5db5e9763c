// Command promises fails if the working tree breaks what a release promised its users: the Go names in its manual,
// resource fields, commands, flags and JSON keys. The end-to-end upgrade test does the same for metrics.
//
// Usage: promises RELEASED_TREE WORKING_TREE
package main

import (
	"fmt"
	"log"
	"os"
	"slices"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 3 {
		log.Fatal("usage: promises RELEASED_TREE WORKING_TREE")
	}
	broken := 0
	for _, check := range []func(released, current string) ([]string, error){brokenFields, brokenSource, brokenFlags} {
		found, err := check(os.Args[1], os.Args[2])
		if err != nil {
			log.Fatal(err)
		}
		slices.Sort(found)
		for _, promise := range slices.Compact(found) {
			fmt.Println(promise)
			broken++
		}
	}
	if broken > 0 {
		log.Fatalf("Those %d changes break programs written for the last release. Redesign around the names that its manual shows.", broken)
	}
}

// both reads the same thing from the released tree and the working one.
func both[T any](read func(tree string) (T, error), released, current string) (was, is T, err error) {
	if was, err = read(released); err == nil {
		is, err = read(current)
	}
	return was, is, err
}
