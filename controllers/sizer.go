package controllers

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/serverfarm-operator/serverfarm/autoscale"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

// sizer simulates the policies that have no model. It does so off the reconcile path, one
// run at a time, and all farms share its cache.
type sizer struct {
	cache *simulator.Evaluator
	turn  chan struct{}
}

func newSizer() *sizer { return &sizer{cache: simulator.NewEvaluator(), turn: make(chan struct{}, 1)} }

// evaluator serves one farm, which may have one run waiting. It answers from the cache or not at all.
func (s *sizer) evaluator(lifetime context.Context) autoscale.Evaluator {
	cachedOnly, cancel := context.WithCancel(lifetime)
	cancel()
	var waiting atomic.Bool
	return func(request predictor.Request) func(predictor.Farm) (predictor.Prediction, error) {
		return func(farm predictor.Farm) (predictor.Prediction, error) {
			prediction, err := s.cache.For(cachedOnly, request)(farm)
			if !errors.Is(err, context.Canceled) {
				return prediction, err
			}
			if waiting.CompareAndSwap(false, true) {
				go func() {
					defer waiting.Store(false)
					s.turn <- struct{}{}
					defer func() { <-s.turn }()
					// The result is read from the cache at a later reconcile.
					_, _ = s.cache.For(lifetime, request)(farm)
				}()
			}
			return prediction, autoscale.ErrPending
		}
	}
}
