package gauge

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// CPUTime sums the user and system time of a process's threads, to the nanosecond.
func CPUTime(pid int) (total time.Duration, err error) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))
	for _, path := range threads {
		var used time.Duration
		if text, err := os.ReadFile(path); err == nil { // a thread may have just ended
			_, _ = fmt.Sscan(string(text), &used)
		}
		total += used
	}
	if total == 0 {
		return 0, fmt.Errorf("no CPU time for process %d: this benchmark needs Linux's /proc", pid)
	}
	return total, nil
}

// PeakMiB is the most resident memory that a process has had, the pages of its program included.
func PeakMiB(pid int) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kiB float64
	_, err = fmt.Sscan(rest, &kiB)
	return kiB / 1024, err
}
