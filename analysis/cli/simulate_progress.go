package cli

import (
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"
)

// progress reports on a long run. On a terminal it redraws one line, and elsewhere it adds a line now and then.
type progress struct {
	w        io.Writer
	now      func() time.Time
	terminal bool
	next     time.Time
	drawn    bool
}

func newProgress(w io.Writer) *progress {
	file, isFile := w.(*os.File)
	p := &progress{w: w, now: time.Now, terminal: isFile && term.IsTerminal(int(file.Fd()))}
	p.next = p.now().Add(max(p.interval(), time.Second))
	return p
}

func (p *progress) interval() time.Duration {
	if p.terminal {
		return 200 * time.Millisecond
	}
	return 5 * time.Second
}

// of returns a function for simulator.Options.Progress.
func (p *progress) of(activity string) func(done, planned int64) {
	return func(done, planned int64) {
		p.show(fmt.Sprintf("%s: %d%% of %s million requests", activity, 100*done/planned, formatNumber(float64(planned)/1e6)))
	}
}

func (p *progress) show(line string) {
	now := p.now()
	if now.Before(p.next) {
		return
	}
	p.next, p.drawn = now.Add(p.interval()), p.terminal
	if p.terminal {
		fmt.Fprint(p.w, "\r"+line+"\x1b[K")
	} else {
		fmt.Fprintln(p.w, line)
	}
}

func (p *progress) clear() {
	if p.drawn {
		fmt.Fprint(p.w, "\r\x1b[K")
	}
	p.drawn = false
}
