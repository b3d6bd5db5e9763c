// Package figure writes numbers and times for people, to three significant digits.
package figure

import (
	"math"
	"strconv"
	"time"
)

// Decimal writes a number that is not negative, with no exponent and at most three decimals.
func Decimal(value float64) string {
	return strconv.FormatFloat(math.Round(round(value)*1000)/1000, 'f', -1, 64)
}

// Unbounded is the response time of a farm that can't keep up.
const Unbounded = "unbounded"

// Seconds writes a time as [time.ParseDuration] reads it, such as 171ms. One of over thirty years is Unbounded.
func Seconds(seconds float64) string {
	if seconds > 1e9 {
		return Unbounded
	}
	return time.Duration(math.Round(round(seconds * 1e9))).String()
}

func round(value float64) float64 {
	if value <= 0 {
		return 0
	}
	unit := math.Pow(10, math.Floor(math.Log10(value))-2)
	return math.Round(value/unit) * unit
}
