package meanfield

import (
	"errors"
	"math"
	"testing"

	"github.com/serverfarm-operator/serverfarm/test/kit/reference"
)

type row struct {
	Load, ServersPerDispatcher float64
	Threshold, Choices         int
	LIFO                       bool
	Mean, EmptyIdleQueues      float64
}

func (r row) farm() JIQ {
	return JIQ{Load: r.Load, Ratio: r.ServersPerDispatcher, Threshold: r.Threshold, Choices: r.Choices, LIFO: r.LIFO}
}

func TestFixedPointMatchesTheReference(t *testing.T) {
	for _, r := range reference.Rows[row](t, reference.MeanField) {
		state := r.farm().FixedPoint()
		reference.Near(t, "mean", state.Mean()/r.Load, r.Mean, 0.00002)
		reference.Near(t, "share of empty idle queues", state.Empty, r.EmptyIdleQueues, 0.0005)
	}
}

func TestTransientSettlesAtTheReference(t *testing.T) {
	for _, r := range reference.Rows[row](t, reference.MeanField) {
		if r.Load != 0.7 {
			continue
		}
		state, err := r.farm().After(60)
		if err != nil {
			t.Fatal(err)
		}
		reference.Near(t, "mean", state.Mean()/r.Load, r.Mean, 0.0005)
	}
}

// All servers start busy, so at first the count falls at 1 - load, and idle queues fill at the ratio.
func TestTransientStartsAsTheRatesDemand(t *testing.T) {
	state, err := JIQ{Load: 0.7, Ratio: 10, Choices: 1}.After(0.0005)
	if err != nil {
		t.Fatal(err)
	}
	reference.Near(t, "fall in the count", 1-state.Mean(), 0.3*0.0005, 0.01)
	reference.Near(t, "share of filled idle queues", 1-state.Empty, 10*0.0005, 0.01)
	if _, err := (JIQ{Load: 0.7, Ratio: 10, Choices: 1}).After(1e9); !errors.Is(err, ErrTooLong) {
		t.Errorf("a huge time gave error %v", err)
	}
}

func TestOlderResults(t *testing.T) {
	reference.Near(t, "closed form", ClosedForm(0.9, 10).Mean()/0.9, 1+0.9/(0.1*11), 1e-9)
	// With two choices the mean response time is the sum of load^(2ⁿ-2).
	var want float64
	for n := 1.0; n < 20; n++ {
		want += math.Pow(0.9, math.Exp2(n)-2)
	}
	reference.Near(t, "two choices", Supermarket(0.9, 2).Mean()/0.9, want, 1e-9)
	reference.Near(t, "one choice", Supermarket(0.9, 1).Mean()/0.9, 10, 1e-9)
}
