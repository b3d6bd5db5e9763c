package fit

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/serverfarm-operator/serverfarm/predictor"
)

// Known is what the user states of the pods that served the traffic. A zero field is left to find.
type Known struct {
	Pods, Parallelism int
	Discipline        predictor.Discipline
}

// Farm is what the traffic shows of the pods that served it. What it doesn't show is nil or empty.
type Farm struct {
	Pods        *Pods        `json:"pods,omitempty"`
	Balancing   Balancing    `json:"balancing,omitempty"`
	Parallelism *Parallelism `json:"parallelism,omitempty"`
	// Check is that of the likeliest model.
	Check *Check `json:"check,omitempty"`
	// Models are those that the traffic allows, the likeliest first. If the check failed, there is only the closest.
	Models []Model `json:"-"`
	// inFlight is set if there were too many for a search.
	inFlight float64
}

// mostSearched is the requests in flight beyond which a search for the model would take minutes.
const mostSearched = 2000

// Model is one account of a farm.
type Model struct {
	Parallelism int
	Discipline  predictor.Discipline
	Routing     Routing
	// ServiceTime is the mean at the peak. Narrower pods leave less of the latency to it.
	ServiceTime time.Duration
	// Profile is set for pods that a service time and a parallelism don't describe.
	Profile *predictor.Profile
}

// Learn is like [Traffic.Service], but also finds out what it can of the pods, and uses that to take queueing out of the service times.
func (t *Traffic) Learn(ctx context.Context, costs Costs, known Known) (Service, Farm, error) {
	l := learner{Traffic: t, known: known, mean: costs.Mean, farm: Farm{Pods: t.pods(known.Pods)}}
	if l.farm.Pods == nil || !t.usesDurations(costs) || t.Span() == 0 {
		service, err := t.Service(costs)
		return service, l.farm, err
	}
	sample := slices.Clone(t.sample)
	for i, one := range sample {
		if one.duration > 0 {
			sample[i].duration = max(one.duration-float64(one.proxy), 0)
		}
	}
	l.classes = t.classify(sample)
	var err error
	if l.service, err = t.fromQuietPeriods(l.classes); err != nil {
		return l.service, l.farm, err
	}
	if err := l.learn(ctx); err != nil {
		return l.service, l.farm, err
	}
	service, err := l.service.scaled(costs)
	return service, l.farm, err
}

type learner struct {
	*Traffic
	known Known
	// mean is the stated service time, or 0.
	mean    time.Duration
	classes classes
	service Service
	farm    Farm
}

func (l *learner) learn(ctx context.Context) error {
	// One address for several pods is that of a Service or a balancer.
	if !l.namesPods() || len(l.presence.byName) == 1 && l.known.Pods > 1 || len(l.excerpt.lines) == 0 {
		return l.fromLatency(ctx)
	}
	logged := cmp.Or(l.pods(0), l.farm.Pods)
	atEnd := l.excerpt.lines[0].atEnd
	before, m := *l, l.measure(l.classes, logged, atEnd)
	if m == nil {
		l.farm.Balancing = l.balancing(l.visits(l.classes, atEnd), logged)
		return l.fromLatency(ctx)
	}
	// Servers write a line when the request ends. Times that only rise are then ends, unless the lines were sorted.
	if !atEnd && !m.Settled && l.excerpt.inOrder() {
		if ends := l.measure(l.classes, logged, true); ends != nil && ends.Settled {
			m = ends
		}
	}
	l.farm.Balancing = l.balancing(m.visits, logged)
	before.farm.Balancing = l.farm.Balancing
	if err := l.fromMeasured(m); err != nil {
		return err
	}
	// A log's times may be too rough for the estimator, so a failed check overrules what it isn't sure of.
	if c := l.farm.Check; c == nil || c.Passed || m.Settled {
		return nil
	}
	if err := before.fromLatency(ctx); err != nil || before.farm.Check == nil || !before.farm.Check.Passed {
		return err
	}
	// Pods that slowed down with each request in flight are not ones in which nothing waits, whatever their means allow.
	if p := before.farm.Parallelism; m.Profile == nil || p != nil && p.High > 0 {
		*l = before
	}
	return nil
}

func (l *learner) fromMeasured(measured *measured) (err error) {
	found := maps.Clone(l.service.found)
	maps.Copy(found, measured.serviceTimes(l.levels()))
	s := Service{Basis: FreePods, Account: "Logged durations include queueing, so service times are estimated as the operator does, from what each pod had in flight."}
	if l.service, err = l.weighted(s, l.classes, found); err != nil {
		return err
	}
	routesMean := l.service.Mean.Seconds()
	l.service, l.farm.Parallelism = l.service.times(measured.Time.Seconds()/routesMean), measured.parallelism()
	m := Model{
		Parallelism: cmp.Or(l.known.Parallelism, measured.Parallelism), Discipline: cmp.Or(l.known.Discipline, measured.Discipline),
		ServiceTime: cmp.Or(l.mean, l.service.Mean),
	}
	if l.known.Parallelism == 0 && l.mean == 0 {
		m.Profile = measured.Profile
	}
	routings := l.farm.Balancing.routings()
	if periods := l.periods(l.classes, found, l.farm.Pods, float64(m.Parallelism)/m.ServiceTime.Seconds()); len(periods) > 0 {
		var trials []trial
		for _, m.Routing = range routings {
			trials = append(trials, trial{Model: m, Check: check(periods, m, m.ServiceTime.Seconds()/routesMean)})
		}
		best := closest(trials)
		if l.farm.Check = &best.Check; l.farm.Balancing != "" || !best.Passed {
			routings = []Routing{best.Model.Routing}
		}
	}
	for _, m.Routing = range routings {
		l.farm.Models = append(l.farm.Models, m)
	}
	return nil
}

func (l *learner) fromLatency(ctx context.Context) error {
	s := search{periods: l.periods(l.classes, l.service.found, l.farm.Pods, math.Inf(1)), routings: l.farm.Balancing.routings(), known: l.known}
	if s.scale = l.mean.Seconds() / l.service.Mean.Seconds(); len(s.periods) < 2 || l.Sources[0].ServiceTimes {
		return nil
	}
	if busy := s.periods[len(s.periods)-1]; busy.RequestsPerSecond*busy.mean > mostSearched {
		l.farm.inFlight = busy.RequestsPerSecond * busy.mean
		return nil
	}
	// The spread of these service times includes some queueing, so only their mean can be held to the record.
	for i := range s.periods {
		s.periods[i].Logged.P95 = 0
	}
	trials, open, err := s.run(ctx)
	if err != nil {
		return err
	}
	for i, one := range trials {
		trials[i].ServiceTime = duration(one.scale * l.service.Mean.Seconds())
	}
	best := closest(trials)
	l.farm.Check, l.farm.Models = &best.Check, []Model{best.Model}
	if !best.Passed {
		return nil
	}
	passed := slices.DeleteFunc(trials, func(one trial) bool { return !one.Passed })
	for _, one := range passed {
		if one.Model != best.Model {
			l.farm.Models = append(l.farm.Models, one.Model)
		}
	}
	if l.known.Parallelism == 0 {
		l.farm.Parallelism = new(bounds(passed, open))
	}
	if !open && l.mean == 0 && best.scale < 0.98 {
		l.service = l.service.times(best.scale)
		l.service.Account += fmt.Sprintf(" The %.0f%% that the likeliest model puts down to queueing even then is taken off.", 100*(1-best.scale))
	}
	return nil
}

// times returns the service with every time multiplied.
func (s Service) times(scale float64) Service {
	s.Mean, s.Routes = duration(scale*s.Mean.Seconds()), slices.Clone(s.Routes)
	for i, route := range s.Routes {
		if route.Kind != Stream {
			s.Routes[i].Mean *= scale
		}
	}
	return s
}

// Routing is the likeliest stand-in for the balancing.
func (f Farm) Routing() Routing {
	if f.Check != nil {
		return f.Check.Routing
	}
	return f.Balancing.routings()[0]
}

// Crowded reports whether the pods held too many requests for a model to be checked, as when the times are misread.
func (f Farm) Crowded() bool { return f.inFlight > 0 }

// Warnings are doubts about what was learnt.
func (f Farm) Warnings(known Known) (warnings []string) {
	if p := f.Parallelism; p != nil && known.Parallelism > 0 && !p.Allows(known.Parallelism) {
		warnings = append(warnings, fmt.Sprintf("the stated parallelism is %d, but the log shows pods that run %v", known.Parallelism, p))
	}
	if f.Pods != nil && f.Pods.Source == "log" && f.Pods.Peak == 1 {
		warnings = append(warnings, "the log shows one pod; if that address is a Service's or a balancer's, give the real count with --pods")
	}
	if f.inFlight > 0 {
		warnings = append(warnings, fmt.Sprintf("the times put %.0f requests in flight on %d pods, too many to check a model against: "+
			"if that is not so, check their unit, and whether they are those of streams", f.inFlight, f.Pods.Peak))
	}
	if f.Check != nil && !f.Check.Passed {
		warnings = append(warnings, "the model does not reproduce the recorded latency: "+f.Check.String())
	}
	return warnings
}
