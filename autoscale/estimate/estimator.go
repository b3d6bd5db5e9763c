// Package estimate turns the dispatchers' measurements into a description of the workload.
//
// It does no I/O and reads no clock: time is the sum of the intervals that it is given.
package estimate

import (
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/internal/telemetry"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Round is one reading of all dispatchers.
type Round struct {
	// Intervals holds what each dispatcher that answered has counted since its last answer.
	Intervals []telemetry.Report
	// Elapsed is the time since the last round.
	Elapsed time.Duration
	// Complete says that every ready dispatcher gave an interval. Otherwise some traffic went unseen.
	Complete bool
}

// Terms is what the farm's owner has said that bears on the estimates.
type Terms struct {
	Target predictor.Target
	// FirstByte says that response times end at a reply's first byte.
	FirstByte bool
	// Timeout is the request timeout.
	Timeout time.Duration
	// MaxConcurrency is the most requests that an app is given, or 0.
	MaxConcurrency int
}

// Estimator follows one farm. Its zero value knows nothing yet.
type Estimator struct {
	terms                  Terms
	traffic                trafficTracker
	responses              responseTracker
	service                serviceTracker
	overheads              []float64
	overhead, controlDelay time.Duration
	inFlight               float64
}

// Follow names the pod templates whose service is estimated. Until they have been measured,
// the last estimate stands.
func (e *Estimator) Follow(terms Terms, templates ...Template) {
	e.service.follow(templates, e.Service())
	if profile := e.service.server.profile.profile; profile != nil && terms.FirstByte != (e.terms.FirstByte || profile.FirstByte) {
		// The times that were measured end elsewhere.
		e.service.server.profile = profileTracker{}
	}
	if terms.MaxConcurrency != e.terms.MaxConcurrency && e.terms != (Terms{}) {
		// The owner may know better. If the app still has its limit, that is found again.
		e.service.server.limit = limitTracker{}
	}
	e.terms = terms
}

// Assume gives a description of the servers to use until there is a measurement. With the
// revision that is being followed, its parallelism is also a bound that low traffic won't lower.
func (e *Estimator) Assume(service Service) { e.service.assume(service) }

// Observe takes in one round.
func (e *Estimator) Observe(round Round) {
	var rate, held float64
	var frontend responses
	var services []telemetry.Service
	e.controlDelay, e.inFlight = 0, 0
	for _, interval := range round.Intervals {
		if interval.Seconds > 0 {
			rate += float64(interval.Arrivals) / interval.Seconds
			e.inFlight += interval.HeldSeconds / interval.Seconds
			for _, service := range interval.Services {
				e.inFlight += (curve(service.Levels).requestSeconds() + service.HeldSeconds) / interval.Seconds
			}
		}
		frontend.merge(responsesOf(interval, e.terms.Target.ResponseTime, e.service.server.limit.limit > 0))
		services, held = append(services, interval.Services...), held+interval.HeldSeconds
		e.controlDelay += duration(interval.ControlDelaySeconds / float64(len(round.Intervals)))
	}
	e.traffic.add(rate, round.Elapsed, round.Complete)
	e.responses.add(frontend, round.Elapsed, e.terms)
	e.service.add(services, round.Elapsed, e.terms, frontend.errors > 0)
	if round.Complete {
		e.noteOverhead(frontend, held, services)
	}
}

// InFlight is the mean number of requests at the servers, or held for them, in the last round.
func (e *Estimator) InFlight() float64 { return e.inFlight }

// Service describes the servers. Its service time is 0 if nothing was measured or assumed.
func (e *Estimator) Service() Service { return e.service.service(e.terms) }

// ControlDelay is the round trip between sidecars and dispatchers.
func (e *Estimator) ControlDelay() time.Duration { return e.controlDelay }

// Overhead is the time that a request spends between a dispatcher and the app, without its wait for a server.
// It is a median over rounds, because the dispatchers and the sidecars don't count the same instants.
func (e *Estimator) Overhead() time.Duration { return e.overhead }

func (e *Estimator) noteOverhead(frontend responses, heldSeconds float64, services []telemetry.Service) {
	// A median needs some 20 s, and five minutes follow a change of nodes.
	const fewestRounds, roundsKept = 10, 150
	// Two hops on a busy network take less.
	const mostOverhead = 20 * time.Millisecond
	// In a backlog, the requests that end in a round are not those that spent it waiting.
	if frontend.times.Mean() > swampedSlowdown*e.Service().Time.Seconds()+mostOverhead.Seconds() {
		return
	}
	stays, completions := heldSeconds, 0.0
	for _, service := range services {
		stays += curve(service.Levels).requestSeconds() + service.HeldSeconds
		completions += curve(service.Levels).completions()
	}
	if completions < fewestRequests || frontend.times.Count() < fewestRequests {
		return
	}
	// By Little's law, the quotient is the mean time held or at the app.
	e.overheads = append(e.overheads, frontend.times.Mean()-stays/completions)
	e.overheads = e.overheads[max(len(e.overheads)-roundsKept, 0):]
	if len(e.overheads) >= fewestRounds {
		e.overhead = duration(max(slices.Sorted(slices.Values(e.overheads))[len(e.overheads)/2], 0))
	}
}

func duration(seconds float64) time.Duration { return time.Duration(seconds * float64(time.Second)) }
