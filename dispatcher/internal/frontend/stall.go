package frontend

import (
	"iter"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
)

const (
	// A long wait for a reply's head is stallFactor times the mean, and at least leastStall.
	leastStall  = 2 * time.Second
	stallFactor = 10
	replyMemory = 256 // requests
	// A server that has sent nothing for that long has stalled once the requests that it ignores weigh
	// stallWeight. Two suffice if other servers serve their URLs. Of unknown URLs, which may be slow anywhere, it takes six.
	stallWeight, servedURLWeight, newURLWeight = 6, 3, 1
	// pollMemory outlasts the usual long poll.
	pollMemory = 5 * time.Minute
)

// silence weighs the requests that a server has left unanswered since it last sent anything.
type silence struct {
	since  time.Duration // when the first was sent
	weight int
	urls   recentURLs
}

func (s *silence) add(v *visit, record *urlRecord) {
	if s.weight == 0 || v.sent < s.since {
		s.since = v.sent
	}
	if isNew := s.urls.add(v.url); record.servedElsewhere(v) {
		s.weight += servedURLWeight
	} else if isNew {
		s.weight += newURLWeight
	}
}

// replies is how the farm as a whole has been answering.
type replies struct {
	count int           // up to replyMemory
	mean  time.Duration // to the head
	last  time.Duration
	// polls is the most requests that a server was lately seen to keep waiting while it answered others.
	polls   int
	pollsAt time.Duration
}

func (r *replies) longWait() time.Duration { return max(leastStall, stallFactor*r.mean) }

// heard is when the server last sent any part of a reply.
func (m *member) heard() time.Duration { return time.Duration(m.heardAt.Load()) }

// givenUp weighs the requests that ended unanswered, which stay counted until the server sends something.
func (m *member) givenUp() *silence {
	if m.heard() > m.silence.since {
		m.silence = silence{}
	}
	return &m.silence
}

// waiting yields the requests sent by a given time that are waiting for the server alone, oldest first.
func (m *member) waiting(sentBy time.Duration) iter.Seq[*visit] {
	return func(yield func(*visit) bool) {
		for e := m.requests.Front(); e != nil; e = e.Next() {
			v, _ := e.Value.(*visit)
			if v.sent > sentBy || v.headAfter.Load() == 0 && !v.exchange.Uploading() && !yield(v) {
				return
			}
		}
	}
}

// noteAnswer notes whether an attempt that is no longer load had a reply, of any status.
func (d *Frontend) noteAnswer(now time.Duration, v *visit) {
	m, r := v.grant.member, &d.replies
	if took := time.Duration(v.headAfter.Load()); took > 0 {
		r.count = min(r.count+1, replyMemory)
		r.mean += (took - r.mean) / time.Duration(r.count)
		r.last, m.answeredSent = now, max(m.answeredSent, v.sent)
	} else if ending(v.result) == admission.GivenUp && v.sent >= m.heard() && !v.exchange.Uploading() {
		m.givenUp().add(v, &d.urls)
	}
}

// findStalls takes out servers that hang while others answer, long before their requests time out. One that
// comes back still silent is taken out again with its first request, so that it costs few clients their reply.
func (d *Frontend) findStalls(now time.Duration) {
	long := d.replies.longWait()
	if d.replies.count == 0 || now-d.replies.last > long/2 {
		return
	}
	d.countPolls(now, long)
	for _, m := range d.members {
		if d.gate.Overloaded() {
			// Clients leave healthy servers too, which may then go on with their requests unseen.
			m.silence = silence{}
		}
		heard := m.heard()
		if !m.available || m.requests.Len() == 0 || now-heard < long {
			continue
		}
		ignored := *m.givenUp()
		for v := range m.waiting(now - long) {
			if v.sent >= heard {
				ignored.add(v, &d.urls)
			}
		}
		if now-ignored.since >= long && ignored.weight >= stallWeight*(1+d.replies.polls) {
			d.eject(now, m, stalled, "ejected a server that has stopped answering")
		}
	}
}

// countPolls learns how many long waits are usual. It takes half the time that findStalls does, so as to know first.
func (d *Frontend) countPolls(now, long time.Duration) {
	r := &d.replies
	for _, m := range d.members {
		polls := 0
		for range m.waiting(m.answeredSent - long/2) {
			polls++
		}
		if polls >= r.polls || now-r.pollsAt > pollMemory {
			r.polls, r.pollsAt = polls, now
		}
	}
}
