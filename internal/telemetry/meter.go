package telemetry

import (
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/telemetry/histogram"
)

// Meter follows the requests in flight at one app, in bounded time for each.
//
// A request's size is the service that it got, not its duration, and that depends on the
// app's discipline. The meter works it out both ways, and the operator picks one.
type Meter struct {
	counts   *Service
	now      time.Duration
	inFlight int
	// share is the service, in seconds, that a request in flight all along would have got by sharing.
	share float64
	// Requests are linked from oldest to newest. Those from firstWaiting on are beyond the parallelism.
	oldest, newest, firstWaiting *Request
	// started counts all requests, of which the first came at firstAt.
	started int
	firstAt time.Duration
}

// Request is a meter's record of one request. The caller provides the memory, and may
// use it again after Finish, Shed or Abandon.
type Request struct {
	older, newer *Request
	shareAtStart float64
	startedAt    time.Duration
	servedFrom   time.Duration
	// found is the number of requests in flight when it came.
	found             int
	waiting, answered bool
}

// NewMeter returns a meter for a pod of the given revision, which supposes a parallelism of 1.
func NewMeter(now time.Duration, revision string) *Meter {
	return &Meter{now: now, counts: &Service{Group: Group{Revision: revision, Parallelism: 1, Young: true}}}
}

// Young says that the app may still be warming up. Most runtimes have compiled their hot paths and filled their caches
// after a minute's work. Under thin traffic that takes longer, but a farm can't wait long to be measured.
func (m *Meter) Young() bool {
	const requests, shortest, longest = 100, time.Minute, 3 * time.Minute
	age := m.now - m.firstAt
	return m.started == 0 || age < shortest || m.started < requests && age < longest
}

// Start counts a request as it is passed to the app.
func (m *Meter) Start(now time.Duration, request *Request) {
	m.advance(now)
	if m.started++; m.started == 1 {
		m.firstAt = m.now
	}
	m.counts.level(m.inFlight).Arrivals++
	*request = Request{
		older: m.newest, shareAtStart: m.share, startedAt: m.now, servedFrom: m.now, found: m.inFlight,
		waiting: m.inFlight >= m.counts.Parallelism,
	}
	if m.newest != nil {
		m.newest.newer = request
	} else {
		m.oldest = request
	}
	m.newest = request
	if request.waiting && m.firstWaiting == nil {
		m.firstWaiting = request
	}
	m.inFlight++
}

// Answer takes a request's response time now, for a target that ends at the first byte. It stays in flight.
func (m *Meter) Answer(now time.Duration, request *Request) {
	m.advance(now)
	if !request.answered {
		request.answered = true
		m.counts.addTimes(Band(request.found), func(times *histogram.Coarse) { times.Add((m.now - request.startedAt).Seconds()) })
	}
}

// Finish counts a request whose reply the app has completed.
func (m *Meter) Finish(now time.Duration, request *Request) {
	m.Answer(now, request)
	m.counts.level(m.inFlight).Completions++
	if m.inFlight <= MostPlaces {
		m.counts.level(request.place()).Places++
	}
	if request.waiting {
		m.counts.Overtakes++
	}
	m.end(request)
}

// end counts the time and the service that a request had.
func (m *Meter) end(request *Request) {
	m.counts.level(request.found).Stays += (m.now - request.startedAt).Seconds()
	m.counts.SharedSizes.Add(m.share - request.shareAtStart)
	if !request.waiting {
		m.counts.QueuedSizes.Add((m.now - request.servedFrom).Seconds())
	}
	m.remove(request)
}

// place is 1 for the oldest request in flight.
func (r *Request) place() int {
	place := 0
	for ; r != nil; r = r.older {
		place++
	}
	return place
}

// Attained is the service that a request in flight has had so far: if the app shares itself,
// and if it serves the oldest first. The second is zero while the request would still be in line.
func (m *Meter) Attained(now time.Duration, request *Request) (shared, queued time.Duration) {
	m.advance(now)
	if !request.waiting {
		queued = m.now - request.servedFrom
	}
	return time.Duration((m.share - request.shareAtStart) * float64(time.Second)), queued
}

// Shed counts a request that the app refused as too many. Its work has yet to be done.
func (m *Meter) Shed(now time.Duration, request *Request) {
	m.advance(now)
	m.counts.level(request.found).Sheds++
	m.remove(request)
}

// Abandon counts a request that failed, was cancelled, or turned into a subscription.
// The time that it took counts as its work, but not as a response time.
func (m *Meter) Abandon(now time.Duration, request *Request) {
	m.advance(now)
	m.counts.level(m.inFlight).Unfinished++
	m.end(request)
}

// Hold counts a request's wait at the sidecar for room in the app, once that has ended.
func (m *Meter) Hold(wait time.Duration) { m.counts.HeldSeconds += wait.Seconds() }

// Take returns the counts since the last Take, and goes on supposing the given parallelism.
func (m *Meter) Take(now time.Duration, parallelism int) Service {
	taken := m.counts
	m.CountInto(now, &Service{Group: Group{Revision: taken.Revision, Parallelism: max(parallelism, 1), Young: m.Young()}})
	return *taken
}

// CountInto brings the present counts up to now, and goes on in the given ones, supposing their
// parallelism. Meters that are used in turn may share them.
func (m *Meter) CountInto(now time.Duration, counts *Service) {
	m.advance(now)
	supposed := m.counts.Parallelism
	if m.counts = counts; counts.Parallelism != supposed {
		m.redrawLine()
	}
}

func (m *Meter) advance(now time.Duration) {
	// Callers read the clock before they get their lock, so it may seem to step back.
	if now <= m.now {
		return
	}
	elapsed := (now - m.now).Seconds()
	m.now = now
	m.counts.level(m.inFlight).Seconds += elapsed
	if m.inFlight > 0 {
		m.share += elapsed * min(1, float64(m.counts.Parallelism)/float64(m.inFlight))
	}
}

func (m *Meter) remove(request *Request) {
	if next := m.firstWaiting; next == request {
		m.firstWaiting = request.newer
	} else if next != nil && !request.waiting {
		next.waiting, next.servedFrom = false, m.now
		m.firstWaiting = next.newer
	}
	if request.older != nil {
		request.older.newer = request.newer
	} else {
		m.oldest = request.newer
	}
	if request.newer != nil {
		request.newer.older = request.older
	} else {
		m.newest = request.older
	}
	request.older, request.newer = nil, nil
	m.inFlight--
}

func (m *Meter) redrawLine() {
	m.firstWaiting = nil
	place := 0
	for request := m.oldest; request != nil; request = request.newer {
		request.waiting = place >= m.counts.Parallelism
		if place == m.counts.Parallelism {
			m.firstWaiting = request
		}
		place++
	}
}
