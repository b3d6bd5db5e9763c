package proxy

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// subscriptions are the exchanges that will not end by themselves, and whose clients expect to connect again.
type subscriptions struct {
	mu   sync.Mutex
	open map[*pace]struct{}
}

func (s *subscriptions) add(p *pace) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == nil {
		s.open = map[*pace]struct{}{}
	}
	s.open[p] = struct{}{}
}

func (s *subscriptions) remove(p *pace) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.open, p)
}

// EndSubscriptions breaks off those that are open, except for gRPC calls whose own deadline comes before the given one.
// A stream that is work is left alone, however long it has run.
func (s *subscriptions) EndSubscriptions(deadline time.Time) {
	s.mu.Lock()
	open := slices.Collect(maps.Keys(s.open))
	s.mu.Unlock()
	for _, p := range open {
		p.dismiss(deadline)
	}
}

func (p *pace) dismiss(deadline time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.phase == finished {
		return
	}
	if own := p.exchange.deadline; own.IsZero() || own.After(deadline) {
		p.dismissed.Store(true)
		p.link.interrupt()
	}
}
