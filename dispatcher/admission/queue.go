package admission

import (
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// Request is what admission knows of one. The caller provides the memory, and keeps it in place while it is held or sent.
type Request[T any] struct {
	// Handle is the caller's own record.
	Handle T
	// Arrived is when it reached the farm.
	Arrived time.Duration
	// Routing is what the policy is told, and Ticket its answer, once a Gate has sent the request.
	Routing policy.Request
	Ticket  policy.Ticket

	// A request is in one list at a time: of those held, or of those that take room at a server.
	prev, next *Request[T]
	in         *list[T]
	// excused is its wait for a cold start, and inApps its time in attempts that apps saw.
	excused, inApps time.Duration
	sent, firstByte time.Duration
	tried, cold     bool
}

// Begin readies the memory for another request, which is quicker than clearing it.
func (r *Request[T]) Begin(handle T, arrived time.Duration) {
	r.Handle, r.Arrived, r.excused, r.inApps, r.tried, r.cold = handle, arrived, 0, 0, false, false
}

// Answer notes the first byte of its reply.
func (r *Request[T]) Answer(now time.Duration) { r.firstByte = now }

// Excused is the time that the request waited for a cold start. No timeout or measurement counts it.
func (r *Request[T]) Excused() time.Duration { return r.excused }

// Cold says that the request found no server, and that no app has seen it since.
func (r *Request[T]) Cold() bool { return r.cold }

// Waited is the time that counts against the queue timeout.
func (r *Request[T]) Waited(now time.Duration) time.Duration { return now - r.waitingSince() }

func (r *Request[T]) began() time.Duration { return r.Arrived + r.excused }

func (r *Request[T]) waitingSince() time.Duration { return r.began() + r.inApps }

// Expiry is when a held request has waited too long, by the timeouts alone.
func (r *Request[T]) Expiry(s Settings) time.Duration {
	return min(after(r.waitingSince(), s.QueueTimeout), after(r.began(), s.RequestTimeout))
}

// Queue holds requests in order of arrival. The zero value is empty.
type Queue[T any] struct{ list[T] }

// Hold reports false if the queue is full. The caller removes the request at its Expiry.
func (q *Queue[T]) Hold(r *Request[T], s Settings) bool {
	if s.MaxQueue > 0 && q.length >= s.MaxQueue {
		return false
	}
	q.insert(r, nil)
	return true
}

// Len counts the requests held.
func (q *Queue[T]) Len() int { return q.length }

// Pop takes out the oldest request. There must be one.
func (q *Queue[T]) Pop() *Request[T] {
	r := q.first
	q.Remove(r)
	return r
}

// list links the requests themselves, so that holding one allocates nothing.
type list[T any] struct {
	first, last *Request[T]
	length      int
}

// insert puts a request ahead of another, or last.
func (l *list[T]) insert(r, ahead *Request[T]) {
	r.in, r.next = l, ahead
	if ahead == nil {
		r.prev, l.last = l.last, r
	} else {
		r.prev, ahead.prev = ahead.prev, r
	}
	if r.prev == nil {
		l.first = r
	} else {
		r.prev.next = r
	}
	l.length++
}

// Remove reports whether the request was there.
func (l *list[T]) Remove(r *Request[T]) bool {
	if r.in != l {
		return false
	}
	if r.prev == nil {
		l.first = r.next
	} else {
		r.prev.next = r.next
	}
	if r.next == nil {
		l.last = r.prev
	} else {
		r.next.prev = r.prev
	}
	r.prev, r.next, r.in = nil, nil, nil
	l.length--
	return true
}
