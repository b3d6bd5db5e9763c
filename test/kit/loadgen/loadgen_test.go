package loadgen

import (
	"context"
	"errors"
	"math"
	"testing"
	"testing/synctest"
	"time"
)

func TestArrivalsFollowTheRateAndDoNotWaitForReplies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		phases := []Phase{Steady("flat", 20*time.Second, 100), {Name: "ramp", Duration: 20 * time.Second, From: 100, To: 400}}
		slowAndFailingOneInFour := func(_ context.Context, draw uint64) error {
			time.Sleep(3 * time.Second)
			if draw%4 == 0 {
				return errors.New("refused")
			}
			return nil
		}
		var results []Result
		Run(t.Context(), phases, 1, slowAndFailingOneInFour, func(r Result) { results = append(results, r) })

		for i, offered := range []float64{2000, 5000} {
			result := results[i]
			near := func(got, want float64) bool { return math.Abs(got-want) < 4*math.Sqrt(want) }
			if !near(float64(result.ResponseTimes.Count()), 0.75*offered) || !near(float64(result.Failed), 0.25*offered) {
				t.Errorf("%s: %d replies and %d failures of about %v", result.Phase.Name, result.ResponseTimes.Count(), result.Failed, offered)
			}
			if result.ResponseTimes.Mean() != 3 || result.FirstFailure != "refused" {
				t.Errorf("%s: mean %v s, first failure %q", result.Phase.Name, result.ResponseTimes.Mean(), result.FirstFailure)
			}
		}
	})
}
