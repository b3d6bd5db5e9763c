package convert

import "github.com/serverfarm-operator/serverfarm/internal/figure"

// Seconds writes a time for a status, where zero is unknown and has no text.
func Seconds(seconds float64) string {
	if seconds <= 0 {
		return ""
	}
	return figure.Seconds(seconds)
}
