package simulator

import (
	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
)

// A job is one request on its way through the farm.
type job struct {
	arrival float64
	// size is what the request needs by its nature, and work what its server made of that.
	size, work float64
	url        int32
	// dispatcher is notRouted for a request that a sidecar kept.
	dispatcher int32
	// slot numbers it for a Session's Observer.
	slot int32
	// server is -1 while a dispatcher holds it.
	server int32
	next   *job
	visit  policy.Visit
	stage  stage
	course
	// request is its record at a dispatcher, and atSidecar that in a pod, made when first needed.
	request   admission.Request[*job]
	atSidecar *admission.Request[*job]
}

// stage is where a job is.
type stage uint8

const (
	unused stage = iota
	// held is at a dispatcher, queued at a sidecar, and started in an app.
	held
	queued
	started
	// orphaned is in an app still, though the request has ended.
	orphaned
)

// course is what only a [pod] knows of a job.
type course struct {
	// outcome is how the app will end it. If refused, that takes no work.
	outcome           EventKind
	refused, answered bool
	// answerAt is the time of its first byte, if a profile gives that.
	wait, answerAt float64
}

const notRouted = -1

// line is a first-in first-out list of jobs.
type line struct {
	head, tail *job
	length     int
}

func (l *line) push(j *job) {
	j.next = nil
	if l.head == nil {
		l.head = j
	} else {
		l.tail.next = j
	}
	l.tail = j
	l.length++
}

func (l *line) pop() *job {
	j := l.head
	l.head = j.next
	l.length--
	return j
}

// A station is a server. All jobs in service advance at one rate, so it keeps one
// clock of the service that each has attained, and a job's end on that clock never moves.
type station struct {
	updated, attained float64
	// rate is how fast attained grows.
	rate, speed float64
	serving     agenda
	waiting     line
	group       *occupancy
	agent       *policy.Agent
	// pod, if set, has the station's jobs in place of serving and waiting, and open counts them.
	pod  *pod
	open int
	// For the tests of stability: the jobs admitted, and when one last found room.
	arrivals  int64
	hadRoomAt float64
}

// shape is what all stations share.
type shape struct {
	parallelism int
	// places is how many jobs are served at once: the parallelism, or no limit under processor sharing.
	places int
}

func (s *station) length() int { return len(s.serving) + s.waiting.length + s.open }

func (s *station) advance(now float64) {
	elapsed := now - s.updated
	s.attained += elapsed * s.rate
	s.group.levels[s.length()].time += elapsed
	s.updated = now
}

// admit returns the time of the next completion.
func (s *station) admit(now float64, j *job, shape shape) float64 {
	s.advance(now)
	s.group.arrive(s.length())
	s.arrivals++
	if len(s.serving) < shape.parallelism {
		s.hadRoomAt = now
	}
	if len(s.serving) < shape.places {
		s.begin(j)
	} else {
		s.waiting.push(j)
	}
	return s.nextCompletion(shape)
}

// complete returns the job that ends now, and the time of the next completion.
func (s *station) complete(now float64, shape shape) (*job, float64) {
	s.advance(now)
	done := s.serving.pop()
	if s.waiting.length > 0 {
		s.begin(s.waiting.pop())
	}
	return done, s.nextCompletion(shape)
}

func (s *station) nextCompletion(shape shape) float64 {
	n := len(s.serving)
	if n == 0 {
		s.attained = 0
		return never
	}
	s.rate = s.speed
	if n > shape.parallelism {
		s.rate *= float64(shape.parallelism) / float64(n)
	}
	if left := s.serving[0].end - s.attained; left > 0 {
		return s.updated + left/s.rate
	}
	return s.updated
}

func (s *station) begin(j *job) { s.serving.push(s.attained+j.work, j) }
