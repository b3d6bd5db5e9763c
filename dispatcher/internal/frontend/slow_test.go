package frontend

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

// answerInTurn has four servers answer in turn, with lognormal times. It returns the first that finds one slow, or -1.
func answerInTurn(p *pace, lags *[4]lag, replies int, scv float64, means [4]time.Duration) (at, server int) {
	rng, sigma := rand.New(rand.NewPCG(uint64(replies), 1)), math.Sqrt(math.Log1p(scv))
	for i := range replies {
		took := time.Duration(float64(means[i%4]) * math.Exp(sigma*rng.NormFloat64()-sigma*sigma/2))
		if p.note(&lags[i%4], took, 0, false) {
			return i, i % 4
		}
	}
	return -1, -1
}

const usual = 100 * time.Millisecond

var equal = [4]time.Duration{usual, usual, usual, usual}

func TestEqualServersWithLongTailsSingleOutNobodyInADay(t *testing.T) {
	for _, scv := range []float64{1, 4, 50} {
		if at, _ := answerInTurn(new(pace), new([4]lag), 24*3600*20, scv, equal); at >= 0 {
			t.Errorf("with an SCV of %v, reply %d found a slow server", scv, at)
		}
	}
}

func TestAServerThatTurnsTenTimesAsSlowIsFoundWithinFortyOfItsReplies(t *testing.T) {
	for _, scv := range []float64{0, 1} {
		p, lags := new(pace), new([4]lag)
		answerInTurn(p, lags, 1000, scv, equal)
		if at, server := answerInTurn(p, lags, 4*40, scv, [4]time.Duration{usual, 10 * usual, usual, usual}); server != 1 {
			t.Errorf("with an SCV of %v, reply %d found server %d", scv, at, server)
		}
	}
}

func TestAServerThatHasNeverBeenQuickIsLeftToWarmUp(t *testing.T) {
	if at, _ := answerInTurn(new(pace), new([4]lag), 1000, 0, [4]time.Duration{usual, 10 * usual, usual, usual}); at >= 0 {
		t.Errorf("reply %d found it slow", at)
	}
}
