package dispatcher

import (
	"cmp"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"runtime/debug"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"
	"golang.org/x/time/rate"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/budget"
)

// The containers' default limits.
const (
	dispatcherMemory = 512 << 20
	sidecarMemory    = 256 << 20
)

// programBytes is what an idle process takes, its code included.
const programBytes = 24 << 20

// leastMemory is too little for any load, and so more likely a number in another unit.
const leastMemory = 16 << 20

// processOptions are the limits that a process keeps for life.
type processOptions struct {
	memory               int64
	grace, connectionAge time.Duration
	budget               *budget.Budget // set by apply
}

func (o *processOptions) register(command *cobra.Command, memory int64) {
	flags := command.Flags()
	flags.Int64Var(&o.memory, "memory-limit", 0, fmt.Sprintf("`bytes` of memory to stay within (default: the container's limit, else %d MiB)", memory>>20))
	flags.DurationVar(&o.grace, "grace-period", 0, "time that a drain or a stop may take (default 5m, or the request timeout if that is longer)")
	flags.DurationVar(&o.connectionAge, "connection-age", time.Minute, "age at which a reply asks its client to connect again; 0 for never")
}

// apply takes the memory to stay within if neither a flag nor the container sets a limit.
func (o *processOptions) apply(memory int64) error {
	if o.memory != 0 && o.memory < leastMemory {
		return fmt.Errorf("--memory-limit is %d bytes: give at least %d (%d MiB)", o.memory, leastMemory, leastMemory>>20)
	}
	for flag, value := range map[string]time.Duration{"grace-period": o.grace, "connection-age": o.connectionAge} {
		if value < 0 {
			return fmt.Errorf("--%s is %v: give a positive time, such as 90s", flag, value)
		}
	}
	o.memory = cmp.Or(o.memory, containerMemory(os.DirFS("/sys/fs/cgroup")), memory)
	var files syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil {
		return fmt.Errorf("reading the limit on open files: %w", err)
	}
	// Each share leaves the one within it some slack: for the kernel's sockets, and for garbage.
	own := o.memory - min(programBytes, o.memory/2)
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(own / 8 * 7)
	}
	// The files left over are for the admin port, the control streams and idle connections to servers.
	o.budget = budget.New(own/4*3, int64(min(files.Cur, 1<<30))/8*7)
	return nil
}

// overBudget returns the metrics of a role's budget, and what counts a refusal in them.
func (o *processOptions) overBudget(role string) (collectors []prometheus.Collector, refused func()) {
	refusals := prometheus.NewCounter(prometheus.CounterOpts{
		Name: "serverfarm_" + role + "_over_budget_total", Help: "Requests and HTTP/2 connections refused for want of memory or files.",
	})
	fullness := prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "serverfarm_" + role + "_budget_used_ratio", Help: "The share in use of the process's memory budget, or of its files if that is more.",
	}, o.budget.Fullness)
	warning := rate.Sometimes{Interval: time.Minute}
	return []prometheus.Collector{refusals, fullness}, func() {
		refusals.Inc()
		warning.Do(func() {
			used := o.budget.Used()
			// Writing the log may block.
			go slog.Warn("refusing requests for want of memory or files", "bytes", used.Bytes+used.Kernel, "files", used.Files, "memoryLimit", o.memory)
		})
	}
}

// containerMemory is the limit of the cgroup, of version 2 or 1, that is mounted as the root. It is zero if there is none.
func containerMemory(cgroup fs.FS) int64 {
	const unlimited = 1 << 60 // version 1 has a huge number where version 2 has "max"
	for _, name := range []string{"memory.max", "memory/memory.limit_in_bytes"} {
		text, _ := fs.ReadFile(cgroup, name)
		if limit, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil && limit < unlimited {
			return limit
		}
	}
	return 0
}
