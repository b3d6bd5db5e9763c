package sidecar

import (
	"context"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
)

// load is the requests in the pod.
type load struct {
	inApp, streams int
	queue          admission.Queue[*stay]
	refused        uint64
}

// stay is one request's time in the pod. It is the proxy.Watcher of its way to the app.
type stay struct {
	sidecar *Sidecar
	watcher proxy.Watcher // that of a dispatcher in the same process, or nil
	terms   proxy.Attempt
	visit   policy.Visit
	metered telemetry.Request
	sized   bool // the policy learns sizes, and so key is set
	key     uint64
	size    time.Duration
	left    bool
	// timesFirst says that the next byte of the body ends the response time.
	timesFirst bool
	// held is nil unless the request has had to wait.
	held *hold
}

// hold is a request's wait for room in the app.
type hold struct {
	admission.Request[*stay]
	since    time.Duration
	admitted chan struct{}
}

// Head implements proxy.Watcher.
func (st *stay) Head(verdict proxy.Verdict) {
	st.timesFirst = st.timesFirst && verdict == proxy.Served
	if st.watcher != nil {
		st.watcher.Head(verdict)
	}
}

// Data implements proxy.Watcher.
func (st *stay) Data() {
	if s := st.sidecar; st.timesFirst {
		st.timesFirst = false
		if now := s.lock(); !st.left {
			s.meter.Answer(now, &st.metered)
		}
		s.unlock()
	}
	if st.watcher != nil {
		st.watcher.Data()
	}
}

// Subscribed implements proxy.Watcher.
func (st *stay) Subscribed() {
	s := st.sidecar
	now := s.lock()
	s.meter.Abandon(now, &st.metered)
	s.leave(now, st)
	s.streams++
	s.unlock()
	if st.watcher != nil {
		st.watcher.Subscribed()
	}
}

func (s *Sidecar) serve(x *proxy.Exchange) {
	if !s.admits(x) {
		// A dispatcher that has not heard from us yet takes it elsewhere.
		x.HandBack(proxy.Result{Failure: proxy.Unreachable})
		return
	}
	if result := s.forward(x, proxy.Attempt{Mark: x.Mark}, true); result.Status == 0 {
		x.HandBack(result)
	}
}

// Forward takes a request to the app for a dispatcher in the same process, as proxy.Upstream would.
func (s *Sidecar) Forward(x *proxy.Exchange, attempt proxy.Attempt) proxy.Result {
	return s.forward(x, attempt, false)
}

// Keeps says whether a dispatcher in the same process should keep a new request here.
func (s *Sidecar) Keeps() bool {
	s.lock()
	defer s.unlock()
	return s.phase == serving && s.inApp < s.settings.MaxConcurrency && s.agent.Keeps()
}

func (s *Sidecar) forward(x *proxy.Exchange, asked proxy.Attempt, remote bool) proxy.Result {
	st := &stay{sidecar: s, watcher: asked.Watcher}
	if failure := s.enter(x, st, asked.Mark); failure != "" {
		return proxy.Result{Failure: failure, Size: st.size}
	}
	if st.sized && remote {
		st.terms.Size = func() time.Duration {
			now := s.lock()
			defer s.unlock()
			if st.left {
				return 0
			}
			return s.sizeOf(now, st)
		}
	}
	result := s.app.Forward(x, st.terms)
	now := s.lock()
	defer s.unlock()
	if result.Stream {
		s.streams--
		return result
	}
	switch {
	case result.Failure == "" && result.Verdict == proxy.Served:
		if st.sized {
			result.Size = s.sizeOf(now, st)
			s.agent.Learn(st.key, result.Size)
		}
		s.meter.Finish(now, &st.metered)
	case result.Verdict.Sheds(s.settings.TooManyRequests):
		s.meter.Shed(now, &st.metered)
	default:
		// A quick error says nothing of how long the work takes.
		s.meter.Abandon(now, &st.metered)
	}
	s.cold = s.cold || result.Failure == proxy.Unreachable
	s.leave(now, st)
	return result
}

// sharingMemory is how long one overtaking is taken to show that the app shares itself among its requests.
const sharingMemory = time.Minute

// sizeOf is the service that a request being answered has had, scaled to speed 1.
func (s *Sidecar) sizeOf(now time.Duration, st *stay) time.Duration {
	shared, size := s.meter.Attained(now, &st.metered)
	if size == 0 {
		s.sharingUntil = now + sharingMemory
	}
	if now < s.sharingUntil {
		size = shared
	}
	return time.Duration(float64(size) * s.speed)
}

// enter returns when the app has room for the request.
func (s *Sidecar) enter(x *proxy.Exchange, st *stay, mark string) proxy.Failure {
	token, stamp := control.ParseMark(mark)
	now := s.lock()
	if s.phase == drained {
		s.unlock()
		return proxy.Unreachable
	}
	from := policy.NoDispatcher
	if p := s.byToken[token]; p != nil {
		from = p.id
	} else {
		stamp = policy.Stamp{}
	}
	if st.sized = s.settings.Routing.UsesKeys(); st.sized {
		st.key = x.URLKey()
		// A body may be too large for the dispatcher to send again.
		if size, pass := s.agent.PassOn(st.key, stamp); pass && x.Request.ContentLength == 0 {
			st.size = size
			s.unlock()
			return proxy.Misplaced
		}
	}
	st.visit = s.agent.Arrive(now, from, stamp)
	st.terms = proxy.Attempt{Timeout: s.settings.RequestTimeout, Streams: s.settings.Streams, Watcher: st}
	st.timesFirst = s.settings.Until == contract.UntilFirstByte
	if s.inApp < s.settings.MaxConcurrency {
		s.admit(now, st)
		s.unlock()
		return ""
	}
	st.held = &hold{since: now, admitted: make(chan struct{})}
	st.held.Begin(st, now-x.Age())
	bounds := s.settings.Admission()
	if !s.queue.Hold(&st.held.Request, bounds) {
		s.refused++
		s.agent.Finish(now, st.visit)
		s.unlock()
		return proxy.Overloaded
	}
	s.unlock()
	return s.wait(x.Context(), st, st.held.Expiry(bounds)-now)
}

func (s *Sidecar) wait(ctx context.Context, st *stay, patience time.Duration) proxy.Failure {
	expired := time.NewTimer(patience)
	defer expired.Stop()
	select {
	case <-st.held.admitted:
		return ""
	case <-ctx.Done():
	case <-expired.C:
	}
	now := s.lock()
	defer s.unlock()
	if !s.queue.Remove(&st.held.Request) {
		return ""
	}
	s.meter.Hold(now - st.held.since)
	s.agent.Finish(now, st.visit)
	if ctx.Err() != nil {
		return proxy.ClientLeft
	}
	s.refused++
	return proxy.Overloaded
}

func (s *Sidecar) admit(now time.Duration, st *stay) {
	if s.cold {
		s.cold, s.warmingSince = false, now
	}
	s.inApp++
	s.meter.Start(now, &st.metered)
}

func (s *Sidecar) admitQueued() {
	for s.queue.Len() > 0 && s.inApp < s.settings.MaxConcurrency {
		st, now := s.queue.Pop().Handle, time.Since(s.origin)
		s.meter.Hold(now - st.held.since)
		s.admit(now, st)
		close(st.held.admitted)
	}
}

func (s *Sidecar) leave(now time.Duration, st *stay) {
	st.left = true
	s.inApp--
	s.agent.Finish(now, st.visit)
}
