package replay

import (
	"context"
	"errors"
)

// Baseline is an autoscaler with one figure to set.
type Baseline struct {
	Name string
	// Stock is the setting that it ships with, and Settings those that are worth trying, cheapest first.
	Stock    float64
	Settings []float64
	At       func(setting float64) Autoscaler
}

// Peers lists the autoscalers that a team could run in place of ServerFarm.
func Peers() []Baseline {
	// Knative counts waiting requests, so targets above 1 make sense.
	crowded := settings(3, 2.5, 2, 1.7, 1.5, 1.3, 1.2, 1.1, 1)
	return []Baseline{
		HPA{}.Baseline("hpa"),
		LeastRequest.Baseline("hpa-balanced"),
		{"knative", 0.7, crowded, func(x float64) Autoscaler { return Knative{Target: x, Limit: true} }},
		{"knative-unlimited", 0.7, crowded, func(x float64) Autoscaler { return Knative{Target: x} }},
		{"latency", 0.55, settings(1.2, 1), func(x float64) Autoscaler { return Feedback{Upper: x} }},
	}
}

// settings goes on from the given settings in steps that change the cost by about 7%, and then by more.
func settings(first ...float64) []float64 {
	return append(first,
		0.9, 0.85, 0.8, 0.75, 0.7, 0.65, 0.6, 0.56, 0.52, 0.48, 0.45, 0.42, 0.39, 0.36, 0.34, 0.32, 0.3, 0.28, 0.26, 0.24, 0.22, 0.2,
		0.17, 0.14, 0.11, 0.08, 0.05)
}

// Tune returns the result of the first setting that reaches the attainment, giving up on each other
// as soon as it can't. If none does, it returns the result of the last.
func (b Baseline) Tune(ctx context.Context, s Scenario, attainment float64) (Result, error) {
	last := len(b.Settings) - 1
	for _, setting := range b.Settings[:last] {
		if result, err := RunAbove(ctx, s, b.At(setting), attainment); !errors.Is(err, ErrHopeless) {
			return result, err
		}
	}
	return Run(ctx, s, b.At(b.Settings[last]))
}
