package dispatcher

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"runtime/debug"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
)

// The containers' default limits.
const (
	dispatcherMemory = 512 << 20
	sidecarMemory    = 256 << 20
)

// leastMemory is too little for any load, and so more likely a number in another unit.
const leastMemory = 16 << 20

// processOptions say what the container allows the process.
type processOptions struct {
	memory int64
	grace  time.Duration
}

func (o *processOptions) register(command *cobra.Command, memory int64) {
	flags := command.Flags()
	flags.Int64Var(&o.memory, "memory-limit", 0, fmt.Sprintf("`bytes` of memory to stay within (default: the container's limit, else %d MiB)", memory>>20))
	flags.DurationVar(&o.grace, "grace-period", 0, "time that a drain or a stop may take (default 5m, or the request timeout if that is longer)")
}

// apply takes the memory to stay within if neither a flag nor the container sets a limit.
func (o *processOptions) apply(memory int64) error {
	if o.memory != 0 && o.memory < leastMemory {
		return fmt.Errorf("--memory-limit is %d bytes: give at least %d (%d MiB)", o.memory, leastMemory, leastMemory>>20)
	}
	if o.grace < 0 {
		return fmt.Errorf("--grace-period is %v: give a positive time, such as 90s", o.grace)
	}
	o.memory = cmp.Or(o.memory, containerMemory(os.DirFS("/sys/fs/cgroup")), memory)
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(o.memory / 4 * 3)
	}
	return nil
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
