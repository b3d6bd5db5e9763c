package convert

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/serverfarm-operator/serverfarm/api/v1alpha1"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// ProfileOf writes a profile to three digits. No profile gives nil.
func ProfileOf(profile *predictor.Profile) *v1alpha1.Profile {
	if profile == nil {
		return nil
	}
	written := &v1alpha1.Profile{
		Percentiles:    joined(profile.Shares, func(share float64) string { return strconv.FormatFloat(100*share, 'g', 6, 64) }),
		MaxConcurrency: int32(profile.Limit), FirstByte: profile.FirstByte,
	}
	for _, level := range profile.Levels {
		written.Levels = append(written.Levels, v1alpha1.ProfileLevel{
			InFlight: int32(level.InFlight), CompletionsPerSecond: significant(level.Rate), MeanResponseTime: Seconds(level.Mean),
			ResponseTimes: joined(level.Times, func(seconds float64) string { return Seconds(max(seconds, 1e-9)) }),
		})
	}
	return written
}

// significant writes a number to four digits, however small it is.
func significant(value float64) string { return strconv.FormatFloat(value, 'g', 4, 64) }

func joined(values []float64, write func(float64) string) string {
	words := make([]string, len(values))
	for i, value := range values {
		words[i] = write(value)
	}
	return strings.Join(words, " ")
}

// ReadProfile reads and checks a profile. No profile gives nil.
func ReadProfile(written *v1alpha1.Profile) (*predictor.Profile, error) {
	if written == nil {
		return nil, nil
	}
	var faults error
	number := func(field, text string) float64 {
		value, err := strconv.ParseFloat(text, 64)
		if err != nil {
			faults = errors.Join(faults, fmt.Errorf("%s has %q: write a decimal number, such as 99.5", field, text))
		}
		return value
	}
	seconds := func(field, text string) float64 {
		value, err := time.ParseDuration(text)
		if err != nil {
			faults = errors.Join(faults, fmt.Errorf("%s has %q: write a time with a unit, such as 120ms", field, text))
		}
		return value.Seconds()
	}
	profile := &predictor.Profile{Limit: int(written.MaxConcurrency), FirstByte: written.FirstByte}
	for word := range strings.FieldsSeq(written.Percentiles) {
		// Dividing whole numbers gives the very number that 0.999 is, which 99.9/100 is not.
		profile.Shares = append(profile.Shares, math.Round(number("percentiles", word)*1e6)/1e8)
	}
	for i, stated := range written.Levels {
		field := fmt.Sprintf("levels[%d].", i)
		level := predictor.Level{InFlight: int(stated.InFlight), Rate: number(field+"completionsPerSecond", stated.CompletionsPerSecond)}
		for word := range strings.FieldsSeq(stated.ResponseTimes) {
			level.Times = append(level.Times, seconds(field+"responseTimes", word))
		}
		if stated.MeanResponseTime != "" {
			level.Mean = seconds(field+"meanResponseTime", stated.MeanResponseTime)
		}
		profile.Levels = append(profile.Levels, level)
	}
	if faults != nil {
		return nil, faults
	}
	if err := (predictor.Workload{Rate: 1, ServiceTime: time.Second, Profile: profile}).Validate(); err != nil {
		return nil, err
	}
	return profile, nil
}
