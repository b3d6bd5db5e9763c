package estimate

import (
	"math/rand/v2"
	"testing"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

func TestARestartKeepsTheLevelOfFullCapacityHoweverItRounds(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		light := predictor.Level{InFlight: 1, Rate: 1 + random.Float64()}
		full := predictor.Level{InFlight: 4, Rate: 3 + 5*random.Float64()}
		tracker := profileTracker{profile: &predictor.Profile{Levels: []predictor.Level{light, full}}}
		if tracker.restart(); len(tracker.inherited) != 1 || tracker.inherited[0].Rate != full.Rate {
			t.Fatalf("of %v and %v it kept %v", light, full, tracker.inherited)
		}
	}
}
