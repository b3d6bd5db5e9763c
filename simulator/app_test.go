package simulator

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
)

const ms = time.Millisecond

// diary is a Session that notes how and when each request ends.
type diary struct {
	*Session
	times map[EventKind][]time.Duration
}

func newDiary(app App, servers int) *diary {
	d := &diary{times: map[EventKind][]time.Duration{}}
	d.Session = NewSession(SessionOptions{Seed: 1}, d)
	d.Watch(func(event Event) {
		d.times[event.Kind] = append(d.times[event.Kind], event.Elapsed.Round(time.Microsecond))
	})
	d.Route(Routes{Policy: policy.Config{Name: policy.JSQ}, Dispatchers: 1})
	for range servers {
		d.AddApp(1, app)
	}
	return d
}

func (*diary) Admitted(time.Duration, int, int, time.Duration) {}

func (d *diary) Completed(_ time.Duration, _, _ int, responseTime time.Duration) {
	d.times[completed] = append(d.times[completed], responseTime.Round(time.Microsecond))
}

func (d *diary) offerPoisson(rate float64, requests int, size func(*rand.Rand) float64) {
	rng, at := rand.New(rand.NewPCG(1, 2)), 0.0
	for range requests {
		at += rng.ExpFloat64() / rate
		d.RunUntil(time.Duration(at * float64(time.Second)))
		d.Offer(time.Duration(size(rng) * float64(time.Second)))
	}
}

// The figures come from a separate simulation of 150,000 requests under JSQ. All times are lognormal with σ 0.5.
func TestAppsMatchASeparateSimulation(t *testing.T) {
	lognormal := mustSizes(t, "lognormal", math.Exp(0.25)-1)
	around := func(mean float64) func(*rand.Rand) float64 {
		return func(rng *rand.Rand) float64 { return mean * lognormal.Sample(rng) }
	}
	for name, c := range map[string]struct {
		app  App
		size func(*rand.Rand) float64
		rate float64
		p95  map[int]float64
	}{
		"event loop": {
			App{Discipline: predictor.FCFS, WaitTime: 80 * ms, Waits: lognormal}, around(0.025), 600,
			map[int]float64{24: 0.204, 21: 0.209, 19: 0.214, 18: 0.219, 17: 0.231},
		},
		"two shared cores": {
			App{Parallelism: 2, WaitTime: 60 * ms, Waits: lognormal}, around(0.04), 600,
			map[int]float64{20: 0.181, 17: 0.191, 15: 0.206, 14: 0.220, 13: 0.258},
		},
		"token streamer": {
			App{Parallelism: 16, Step: 20 * ms, StepPerRequest: 2 * ms}, around(50 * 0.022), 60,
			map[int]float64{18: 3.06, 15: 3.41, 13: 3.78, 12: 4.09, 11: 4.46},
		},
		"four workers with mixed routes": {
			App{Parallelism: 4, Discipline: predictor.FCFS},
			func(rng *rand.Rand) float64 {
				return around([]float64{0.001, 0.08, 0.6}[draw([]float64{0.15, 0.9, 1}, rng)])(rng)
			},
			450, map[int]float64{22: 0.528, 18: 0.533, 16: 0.526, 15: 0.539},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for servers, want := range c.p95 {
				d := newDiary(c.app, servers)
				d.offerPoisson(c.rate, int(length(60_000, 1_000_000)), c.size)
				times := d.times[completed]
				slices.Sort(times)
				checkWithin(t, "p95", times[len(times)*95/100].Seconds(), want, 0.05*want)
			}
		})
	}
}

// Each case gives one server three requests of 100 ms at once.
func TestThreeRequestsEndAsWorkedOutByHand(t *testing.T) {
	type ends = map[EventKind][]time.Duration
	fixed := mustSizes(t, "deterministic", 0)
	inOrder := App{Discipline: predictor.FCFS}
	// It completes 10 a second alone, and from two in flight 15.
	profile := &predictor.Profile{Levels: []predictor.Level{{InFlight: 1, Rate: 10}, {InFlight: 2, Rate: 15}}}
	for name, c := range map[string]struct {
		app    App
		limits Limits
		want   ends
		busy   time.Duration
	}{
		"waits overlap": {
			app:  App{Discipline: predictor.FCFS, WaitTime: 50 * ms, Waits: fixed},
			want: ends{completed: {150 * ms, 250 * ms, 350 * ms}}, busy: 300 * ms,
		},
		"a batch of two takes steps of 25 ms for 20 ms": {
			app:  App{Parallelism: 2, Step: 15 * ms, StepPerRequest: 5 * ms},
			want: ends{FirstByte: {25 * ms, 25 * ms, 145 * ms}, completed: {125 * ms, 125 * ms, 225 * ms}}, busy: 175 * ms,
		},
		"thrashing": {
			app:  App{Discipline: predictor.FCFS, Thrashing: 0.5},
			want: ends{completed: {200 * ms, 350 * ms, 450 * ms}}, busy: 450 * ms,
		},
		"shedding":     {app: App{ShedAt: 2}, want: ends{Shed: {ms}, completed: {200 * ms, 200 * ms}}, busy: 200 * ms},
		"errors":       {app: App{ErrorShare: 1}, want: ends{Failed: {300 * ms, 300 * ms, 300 * ms}}, busy: 300 * ms},
		"quick errors": {app: App{ErrorShare: 1, FailsFast: true}, want: ends{Failed: {ms, ms, ms}}},
		"a profile shared": {
			app: App{Profile: profile}, want: ends{completed: {200 * ms, 200 * ms, 200 * ms}}, busy: 200 * ms,
		},
		"a profile in order serves the second at half speed": {
			app:  App{Profile: profile, Discipline: predictor.FCFS},
			want: ends{completed: {100 * ms, 150 * ms, 225 * ms}}, busy: 200 * ms,
		},
		"a limit keeps a shedder from shedding": {
			app: App{ShedAt: 2}, limits: Limits{Settings: admission.Settings{MaxConcurrency: 2}},
			want: ends{Started: {0, 0, 200 * ms}, completed: {200 * ms, 200 * ms, 300 * ms}}, busy: 300 * ms,
		},
		"the queue timeout": {
			limits: Limits{Settings: admission.Settings{MaxConcurrency: 1, QueueTimeout: 150 * ms}},
			want:   ends{Started: {0, 100 * ms}, Missed: {150 * ms}, completed: {100 * ms, 200 * ms}}, busy: 200 * ms,
		},
		"work goes on after the request timeout": {
			limits: Limits{Settings: admission.Settings{RequestTimeout: 150 * ms}}, want: ends{Missed: {150 * ms, 150 * ms, 150 * ms}}, busy: 300 * ms,
		},
		"the request timeout ends at the first byte": {
			app: App{Parallelism: 3, Step: 20 * ms}, limits: Limits{Settings: admission.Settings{RequestTimeout: 50 * ms}},
			want: ends{FirstByte: {20 * ms, 20 * ms, 20 * ms}, completed: {100 * ms, 100 * ms, 100 * ms}}, busy: 100 * ms,
		},
		"a client leaves": {
			app: inOrder, limits: Limits{Patience: 250 * ms},
			want: ends{Abandoned: {250 * ms}, completed: {100 * ms, 200 * ms}}, busy: 300 * ms,
		},
		"an app cancels": {
			app: App{Discipline: predictor.FCFS, Cancels: true}, limits: Limits{Patience: 250 * ms},
			want: ends{Abandoned: {250 * ms}, completed: {100 * ms, 200 * ms}}, busy: 250 * ms,
		},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDiary(c.app, 1)
			d.SetLimits(c.limits)
			for range 3 {
				d.Offer(100 * ms)
			}
			d.RunUntil(time.Minute)
			if c.want[Started] == nil {
				c.want[Started] = []time.Duration{0, 0, 0}
			}
			if diff := cmp.Diff(c.want, d.times); diff != "" {
				t.Error(diff)
			}
			checkWithin(t, "the busy time", d.Busy(), c.busy.Seconds(), 1e-9)
		})
	}
}

func TestAPlainServerChangesWithItsWorkHalfDone(t *testing.T) {
	d := newDiary(App{}, 1)
	d.Offer(100 * ms)
	d.Offer(200 * ms)
	d.RunUntil(100 * ms)
	d.SetApp(0, 0.5, App{Discipline: predictor.FCFS})
	d.RunUntil(time.Second)
	if want := []time.Duration{200 * ms, 500 * ms}; !slices.Equal(d.times[completed], want) {
		t.Errorf("the requests took %v, want %v", d.times[completed], want)
	}
}

// Erlang's loss formula holds for any distribution of sizes.
func TestAShedderLosesErlangsShare(t *testing.T) {
	const requests, erlangB = 100_000, 0.2061 // 3 erlangs on 4 slots
	d := newDiary(App{Parallelism: 4, ShedAt: 4, ErrorShare: 0.1}, 1)
	d.offerPoisson(30, requests, func(*rand.Rand) float64 { return 0.1 })
	checkWithin(t, "the share shed", float64(len(d.times[Shed]))/requests, erlangB, 0.005)
	checkWithin(t, "the share failed", float64(len(d.times[Failed]))/requests, 0.1*(1-erlangB), 0.005)
}

// Under random routing a server is a product-form network, so the mean is the wait plus that of M/G/1-PS.
func TestAWaitAddsToTheMeanAndNotToTheLoad(t *testing.T) {
	s := atLoad(policy.Random, 4, 0.6)
	s.WaitTime, s.Sizes, s.Requests = 40*time.Second, mustSizes(t, "lognormal", 0.3), 200_000
	result := mustRun(t, s)
	checkWithin(t, "the mean", result.ResponseTime.Mean, 40+1/(1-0.6), 0.3)
	checkWithin(t, "the utilization", result.Utilization, 0.6, 0.01)
}

func twoSlots(limit int) *predictor.Profile {
	return &predictor.Profile{Shares: []float64{0, 1}, Limit: limit, Levels: []predictor.Level{
		{InFlight: 1, Rate: 1, Times: []float64{0.1, 0.3}}, {InFlight: 2, Rate: 2, Times: []float64{0.1, 0.3}},
	}}
}

func TestAProfileOfTwoSlotsIsTheMM2Queue(t *testing.T) {
	const load = 0.6
	const mean = 1 / (1 - load*load)
	for name, c := range map[string]struct {
		discipline predictor.Discipline
		limit      int
		firstByte  bool
		want       float64
	}{
		"shared":     {discipline: predictor.PS, want: mean},
		"in order":   {discipline: predictor.FCFS, want: mean},
		"limited":    {discipline: predictor.PS, limit: 2, want: mean},
		"first byte": {discipline: predictor.PS, limit: 2, firstByte: true, want: mean - 1 + 0.2},
	} {
		s := atLoad(policy.Random, 1, 2*load)
		// The service time must not matter.
		s.ServiceTime, s.Discipline, s.Profile, s.Requests = 700*ms, c.discipline, twoSlots(c.limit), 200_000
		s.Profile.FirstByte = c.firstByte
		result := mustRun(t, s)
		checkWithin(t, name+": the mean", result.ResponseTime.Mean, c.want, 0.04)
		checkWithin(t, name+": the utilization", result.Utilization, load, 0.01)
	}
}

func TestTheEvaluatorKeepsAWaitAndAProfileInScale(t *testing.T) {
	waiting, profiled := atLoad(policy.Random, 1, 1).Farm, atLoad(policy.Random, 1, 1).Farm
	waiting.Rate, waiting.ServiceTime, waiting.WaitTime = 30, 10*ms, 50*ms
	profiled.Rate, profiled.ServiceTime, profiled.Profile = 0.6, 300*ms, twoSlots(0)
	evaluate := NewEvaluator().For(t.Context(), predictor.Request{})
	for want, farm := range map[float64]predictor.Farm{0.05 + 0.01/(1-0.3): waiting, 1 / (1 - 0.3*0.3): profiled} {
		prediction, err := evaluate(farm)
		if err != nil {
			t.Fatal(err)
		}
		checkWithin(t, "the mean", prediction.ResponseTime.Mean, want, 0.02*want)
	}
}
