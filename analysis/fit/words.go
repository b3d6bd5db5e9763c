package fit

import (
	"fmt"
	"strings"
	"time"
)

// Length writes a span of time in its two largest units, such as 14h52m or 5m.
func Length(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d >= 2*day:
		d = d.Round(time.Hour)
		return trimZero(fmt.Sprintf("%dd%dh", d/day, d%day/time.Hour), "d", "0h")
	case d >= time.Hour:
		return trimZero(strings.TrimSuffix(d.Round(time.Minute).String(), "0s"), "h", "0m")
	case d >= time.Minute:
		return trimZero(d.Round(time.Second).String(), "m", "0s")
	}
	return d.Round(time.Millisecond).String()
}

func trimZero(text, unit, zero string) string { return strings.Replace(text, unit+zero, unit, 1) }

// Bytes writes a size to three digits, such as 15.6kB.
func Bytes(n float64) string {
	for _, unit := range []string{"B", "kB", "MB", "GB", "TB"} {
		if n < 999.5 {
			return fmt.Sprintf("%.3g%s", n, unit)
		}
		n /= 1000
	}
	return fmt.Sprintf("%.3gPB", n)
}
