package cli

import (
	"strings"
	"testing"
)

func TestEveryCommandHasAnExampleWhoseFlagsExist(t *testing.T) {
	for _, cmd := range newRoot().Commands() {
		if !strings.Contains(cmd.Example, "serverfarm "+cmd.Name()) {
			t.Errorf("%s has no example", cmd.Name())
		}
		for line := range strings.Lines(cmd.Example) {
			_, arguments, _ := strings.Cut(line, "serverfarm "+cmd.Name())
			if err := cmd.ParseFlags(strings.Fields(arguments)); err != nil {
				t.Errorf("%s: %v", line, err)
			}
		}
	}
}
