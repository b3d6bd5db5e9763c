package sidecar

import (
	"container/list"
	"context"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/internal/measure"
)

// stay is one request's time in the pod.
type stay struct {
	visit    policy.Visit
	metered  measure.Request
	timeout  time.Duration
	place    *list.Element // in the queue, or nil
	admitted chan struct{}
}

func (s *Sidecar) serve(x *proxy.Exchange) {
	if result := s.Forward(x, proxy.Attempt{Mark: x.Mark}); result.Status == 0 {
		status, text := result.Failure.Reply()
		x.Refuse(status, text, result.Failure)
	}
}

// Forward takes a request to the app, as proxy.Upstream does, under the sidecar's own timeout.
func (s *Sidecar) Forward(x *proxy.Exchange, attempt proxy.Attempt) proxy.Result {
	st := new(stay)
	if failure := s.enter(x.Context(), st, attempt.Mark); failure != "" {
		return proxy.Result{Failure: failure}
	}
	result := s.app.Forward(x, proxy.Attempt{Timeout: st.timeout, OnStream: func(atHead bool) {
		now := s.lock()
		s.leave(now, st, false)
		s.streams++
		s.unlock()
		if attempt.OnStream != nil {
			attempt.OnStream(atHead)
		}
	}})
	now := s.lock()
	defer s.unlock()
	if result.Stream {
		s.streams--
	} else {
		// A quick error says nothing of how long the work takes.
		s.leave(now, st, result.Failure == "" && !result.Faulty)
	}
	return result
}

// enter returns when the app has room for the request.
func (s *Sidecar) enter(ctx context.Context, st *stay, mark string) proxy.Failure {
	token, stamp := control.ParseMark(mark)
	now := s.lock()
	if s.phase == drained {
		s.unlock()
		return proxy.Unreachable
	}
	if from := s.byToken[token]; from != nil {
		st.visit = s.agent.Arrive(now, from.id, stamp)
	} else {
		st.visit = s.agent.Arrive(now, policy.NoDispatcher, policy.Stamp{})
	}
	st.timeout = s.settings.RequestTimeout
	switch {
	case s.inApp < s.settings.MaxConcurrency:
		s.admit(now, st)
		s.unlock()
		return ""
	case s.queue.Len() >= s.settings.MaxQueue:
		s.refused++
		s.agent.Finish(now, st.visit)
		s.unlock()
		return proxy.Overloaded
	}
	st.place, st.admitted = s.queue.PushBack(st), make(chan struct{})
	patience := min(s.settings.QueueTimeout, s.settings.RequestTimeout)
	s.unlock()
	return s.wait(ctx, st, patience)
}

func (s *Sidecar) wait(ctx context.Context, st *stay, patience time.Duration) proxy.Failure {
	expired := time.NewTimer(patience)
	defer expired.Stop()
	select {
	case <-st.admitted:
		return ""
	case <-ctx.Done():
	case <-expired.C:
	}
	now := s.lock()
	defer s.unlock()
	if st.place == nil {
		return ""
	}
	s.queue.Remove(st.place)
	s.agent.Finish(now, st.visit)
	if ctx.Err() != nil {
		return proxy.ClientLeft
	}
	s.refused++
	return proxy.Overloaded
}

func (s *Sidecar) admit(now time.Duration, st *stay) {
	s.inApp++
	s.meter.Start(now, &st.metered)
}

func (s *Sidecar) admitQueued() {
	for s.queue.Len() > 0 && s.inApp < s.settings.MaxConcurrency {
		st, _ := s.queue.Remove(s.queue.Front()).(*stay)
		st.place = nil
		s.admit(time.Since(s.origin), st)
		close(st.admitted)
	}
}

func (s *Sidecar) leave(now time.Duration, st *stay, served bool) {
	s.inApp--
	if served {
		s.meter.Finish(now, &st.metered)
	} else {
		s.meter.Abandon(now, &st.metered)
	}
	s.agent.Finish(now, st.visit)
}
