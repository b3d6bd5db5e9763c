package admission_test

import (
	"cmp"
	"math"
	"math/rand/v2"
	"time"

	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
	"github.com/serverfarm-operator/serverfarm/dispatcher/contract"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/predictor"
	"github.com/serverfarm-operator/serverfarm/simulator"
)

const ms = time.Millisecond

// setup is a farm of simulated servers behind real Gates. What is left out has the data plane's default.
type setup struct {
	seed     uint64
	servers  int
	app      simulator.App
	settings contract.Settings
	// Clients wait for patience, and try again at once after a failure, so many times.
	patience time.Duration
	retries  int
	// inOrder has the Gates only pass requests on.
	inOrder bool
}

// reply is how one attempt ended. One that failed is not ok.
type reply struct {
	at, took time.Duration
	ok       bool
}

type farm struct {
	setup
	session             *simulator.Session
	rng                 *rand.Rand
	now                 time.Duration
	replies, firstBytes []reply
	// tries has the attempts that each request in flight has had, by its time of arrival.
	tries       map[time.Duration]int
	again       []int
	longestHold time.Duration
	inApp       []int // by server
}

func newFarm(s setup) *farm {
	f := &farm{setup: s, rng: rand.New(rand.NewPCG(s.seed, 1)), tries: map[time.Duration]int{}}
	f.settings = s.settings.WithDefaults()
	// The policies know only the parallelism of the settings.
	f.session = simulator.NewSession(simulator.SessionOptions{Parallelism: f.settings.Parallelism, ControlDelay: ms / 4, Seed: s.seed}, f)
	f.session.Watch(f.follow)
	f.session.Route(simulator.Routes{Policy: f.settings.Routing, Dispatchers: max(s.settings.Dispatchers, 1)})
	limits := simulator.Limits{Settings: f.settings.Admission(), Patience: s.patience}
	if s.inOrder {
		limits.Settings = admission.Settings{RequestTimeout: f.settings.RequestTimeout}
	}
	f.session.SetLimits(limits)
	f.add(s.servers)
	return f
}

func (f *farm) add(servers int) {
	for range servers {
		f.inApp = append(f.inApp, 0)
		f.session.Describe(f.session.AddApp(1, f.app), 1, f.settings.Parallelism)
	}
}

func (f *farm) Admitted(_ time.Duration, server, _ int, held time.Duration) {
	f.longestHold = max(f.longestHold, held)
	f.inApp[server]++
}

func (f *farm) Completed(now time.Duration, server, _ int, took time.Duration) {
	f.inApp[server]--
	f.replies = append(f.replies, reply{now, took, true})
}

func (f *farm) follow(event simulator.Event) {
	if event.Kind == simulator.FirstByte {
		f.firstBytes = append(f.firstBytes, reply{event.Now, event.Elapsed, true})
	}
	if event.Kind == simulator.Started || event.Kind == simulator.FirstByte {
		return
	}
	if event.Server >= 0 {
		f.inApp[event.Server]--
	}
	f.replies = append(f.replies, reply{event.Now, event.Elapsed, false})
	if tried := f.tries[(event.Now - event.Elapsed).Round(time.Microsecond)]; tried <= f.retries && f.retries > 0 {
		f.again = append(f.again, tried)
	}
}

type sizes func(*rand.Rand) time.Duration

func fixed(size time.Duration) sizes { return func(*rand.Rand) time.Duration { return size } }

// lognormal has the given mean and squared coefficient of variation.
func lognormal(mean time.Duration, scv float64) sizes {
	variance := math.Log1p(scv)
	return func(rng *rand.Rand) time.Duration {
		return time.Duration(float64(mean) * math.Exp(math.Sqrt(variance)*rng.NormFloat64()-variance/2))
	}
}

func (f *farm) offer(size time.Duration, tried int) {
	f.now += time.Microsecond
	f.session.RunUntil(f.now)
	if f.retries > 0 {
		f.tries[f.now] = tried + 1
	}
	f.session.Offer(size)
}

// run offers Poisson traffic, and returns the attempts that ended meanwhile.
func (f *farm) run(length time.Duration, rate float64, size sizes) []reply {
	from := len(f.replies)
	for end := f.now + length; f.now < end; {
		gap := time.Duration(min(f.rng.ExpFloat64()/rate, 1e6) * float64(time.Second)).Round(time.Microsecond)
		f.now = min(f.now+gap, end)
		f.session.RunUntil(f.now)
		if f.now < end {
			f.offer(size(f.rng), 0)
		}
		again := f.again
		f.again = nil
		for _, tried := range again {
			f.offer(size(f.rng), tried)
		}
	}
	return f.replies[from:]
}

func count(replies []reply, is func(reply) bool) (n float64) {
	for _, r := range replies {
		if is(r) {
			n++
		}
	}
	return n
}

func failed(r reply) bool { return !r.ok }

func within(limit time.Duration) func(reply) bool {
	return func(r reply) bool { return r.ok && r.took <= limit }
}

func workers(n int) simulator.App { return simulator.App{Parallelism: n, Discipline: predictor.FCFS} }

func sharing(cores int) simulator.App {
	return simulator.App{Parallelism: cores, Discipline: predictor.PS}
}

// waiter has no limit to speak of.
var waiter = sharing(1 << 20)

func routed(name policy.Name, dispatchers int) contract.Settings {
	return contract.Settings{Routing: policy.Config{Name: cmp.Or(name, policy.LeastOutstanding)}, Dispatchers: dispatchers}
}
