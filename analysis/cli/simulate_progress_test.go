package cli

import (
	"strings"
	"testing"
	"time"
)

func TestProgressShowsOnlyOnLongRuns(t *testing.T) {
	for terminal, want := range map[bool]string{
		false: "running: 50% of 4 million requests\n",
		true:  "\rrunning: 50% of 4 million requests\x1b[K\r\x1b[K",
	} {
		var out strings.Builder
		p := newProgress(&out)
		now := p.next.Add(-time.Millisecond)
		p.now, p.terminal = func() time.Time { return now }, terminal
		report := p.of("running")
		report(1e6, 4e6)
		now = now.Add(time.Second)
		report(2e6, 4e6)
		report(3e6, 4e6)
		if p.clear(); out.String() != want {
			t.Errorf("got %q, want %q", out.String(), want)
		}
	}
}
