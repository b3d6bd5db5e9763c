package frontend

import (
	"cmp"
	"container/list"
	"hash/maphash"
	"sync/atomic"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/control"
	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/proxy"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// visit is one request's way through the frontend. It is the proxy.Watcher of its attempts.
type visit struct {
	frontend *Frontend
	exchange *proxy.Exchange
	settings *control.Settings
	request  admission.Request[*visit]
	released chan proxy.Failure // ends a wait in the gate: with no failure if it has its grant
	url      uint64             // stands for the method and the target
	attempts int
	// It gets one retry after a full sidecar, and one after an app may have seen it.
	rerouted, repeated bool
	measured           bool          // its arrival has had its outcome; guarded by the frontend's lock
	held               time.Duration // for room, over all attempts
	server             string
	result             proxy.Result

	// The rest is of the present attempt.
	grant     grant
	sent      time.Duration
	place     *list.Element // in its server's requests
	headAfter atomic.Int64  // nanoseconds from sent to the reply's head, or 0 before that
	// fairLoad says that its server had no more than others have.
	fairLoad   bool
	timesFirst bool // the next byte of the body ends the response time
}

// Serve routes one request. It is a proxy.Handler.
func (d *Frontend) Serve(x *proxy.Exchange) {
	x.AddForwarded()
	v := d.newVisit(x)
	for d.attempt(v) {
		d.metrics.retries.Inc()
	}
	if v.result.Status == 0 {
		v.result.Status = x.Refuse(v.result.Failure)
	}
	took := time.Since(x.Arrived)
	d.metrics.observe(v.result, took-x.Excused)
	if x.Excused > 0 {
		d.metrics.coldStarts.Observe(x.Excused.Seconds())
	}
	if v.settings.AccessLog {
		d.log.add(v, took)
	}
}

func (d *Frontend) newVisit(x *proxy.Exchange) *visit {
	v := &visit{frontend: d, exchange: x, settings: d.settings.Load()}
	v.url = maphash.Comparable(d.seed, [...]string{x.Request.Method, x.Request.RequestURI})
	if v.settings.Routing.UsesKeys() {
		v.request.Routing.Key, v.request.Routing.Size = x.URLKey(), statedSize(x, v.settings)
	}
	v.request.Begin(v, x.Arrived.Sub(d.origin))
	return v
}

func (v *visit) deadline() time.Time { return v.exchange.Began().Add(v.settings.RequestTimeout) }

// statedSize is zero unless the settings opt in. It is bounded, so that a client cannot claim a server for good.
func statedSize(x *proxy.Exchange, settings *control.Settings) time.Duration {
	if settings.SizeHeader == "" {
		return 0
	}
	size, _ := time.ParseDuration(x.Request.Header.Get(settings.SizeHeader))
	return min(max(size, 0), settings.RequestTimeout)
}

// attempt says whether to make another.
func (d *Frontend) attempt(v *visit) bool {
	if failure := d.acquire(v); failure != "" {
		v.result = proxy.Result{Failure: failure}
		d.lock()
		defer d.unlock()
		d.measure(v)
		return false
	}
	g := v.grant
	terms := proxy.Attempt{Timeout: v.settings.RequestTimeout, Streams: v.settings.Streams, Watcher: v}
	if g.stream != nil {
		terms.Mark = g.stream.Mark(v.request.Ticket.Stamp)
	}
	if g.member.local {
		v.result = d.config.Local.Forward(v.exchange, terms)
	} else {
		v.result = g.upstream.Forward(v.exchange, terms)
	}
	return d.settle(v)
}

// Head implements proxy.Watcher.
func (v *visit) Head(verdict proxy.Verdict) {
	now := time.Since(v.frontend.origin)
	v.headAfter.Store(int64(max(now-v.sent, 1)))
	v.grant.member.heardAt.Store(int64(now))
	v.timesFirst = v.settings.Until == contract.UntilFirstByte && verdict == proxy.Served
}

// Data implements proxy.Watcher.
func (v *visit) Data() {
	d := v.frontend
	v.grant.member.heardAt.Store(int64(time.Since(d.origin)))
	if v.timesFirst {
		v.timesFirst = false
		v.request.Answer(d.lock())
		defer d.unlock()
		d.measureFirstByte(v)
	}
}

// Subscribed implements proxy.Watcher.
func (v *visit) Subscribed() {
	d := v.frontend
	now := d.lock()
	defer d.unlock()
	d.noteSubscription(now, v)
	d.release(now, v, admission.Other, policy.Outcome{})
	d.streams++
	v.grant.member.streams++
	d.measureSubscription(v)
}

// settle accounts for an attempt, and says whether to make another.
func (d *Frontend) settle(v *visit) bool {
	now := d.lock()
	defer d.unlock()
	m := v.grant.member
	if v.result.Stream {
		d.streams--
		m.streams--
		d.judgeSubscription(now, v)
		return false
	}
	d.judge(now, v)
	d.countRevision(now, v)
	d.release(now, v, ending(v.result), outcome(now, v))
	if v.result.Failure == proxy.Misplaced && v.request.Routing.Size == 0 && v.exchange.CanRetry(proxy.Misplaced) {
		v.request.Routing.Size = max(v.result.Size, 1) // a request of known size is never handed back
		return true
	}
	if d.shouldRetry(now, v) {
		v.request.Routing.Avoid = append(v.request.Routing.Avoid, m.id)
		return true
	}
	d.measure(v)
	return false
}

func ending(result proxy.Result) admission.Ending {
	switch {
	case result.Failure == proxy.ClientLeft, result.Failure == proxy.TimedOut:
		return admission.GivenUp
	case result.Failure == "" && result.Verdict == proxy.Served:
		return admission.Served
	}
	return admission.Other
}

func outcome(now time.Duration, v *visit) policy.Outcome {
	switch result, at := v.result, v.grant.member; {
	case result.Failure == proxy.Unreachable, result.Failure == proxy.Misplaced:
		return policy.Outcome{Unsent: true, Size: result.Size}
	case result.Failure != "", result.Verdict != proxy.Served:
		return policy.Outcome{}
	case at.Control == "":
		// A plain server cannot say how much of the time was service.
		return policy.Outcome{Size: time.Duration(float64(now-v.sent) * at.speed)}
	default:
		return policy.Outcome{Size: result.Size}
	}
}

func (d *Frontend) shouldRetry(now time.Duration, v *visit) bool {
	if v.result.Status != 0 || !time.Now().Before(v.deadline()) || !v.exchange.CanRetry(v.result.Failure) {
		return false
	}
	if v.request.Cold() {
		// No app has seen it, so the farm has yet to wake.
		return time.Since(v.exchange.Arrived) < v.settings.ColdStartTimeout
	}
	switch v.result.Failure {
	case proxy.Unreachable:
		// A failed connection costs no server anything, and takes its server out for a while, so it needs no budget.
		// Those of a lost node each take seconds to fail, so every server may have its turn even after the queue timeout.
		return v.request.Waited(now) < cmp.Or(v.settings.QueueTimeout, admission.ServerTimeout) || v.attempts == 1 || v.attempts < len(d.members)
	case proxy.Broken:
		// What a lost server held adds nothing to the load that the budget guards against.
		if v.repeated || v.grant.member.health.state != lost && !d.budget.spend(now) {
			return false
		}
		v.repeated = true
		return true
	default:
		if v.rerouted || !d.budget.spend(now) {
			return false
		}
		v.rerouted = true
		return true
	}
}
