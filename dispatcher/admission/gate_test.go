package admission_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/serverfarm-operator/serverfarm/dispatcher/admission"
	"github.com/serverfarm-operator/serverfarm/dispatcher/policy"
	"github.com/serverfarm-operator/serverfarm/test/kit/proptest"
)

func TestMain(m *testing.M) { proptest.Main(m, 200) }

// driver is a caller that keeps to the Gate's contract, and its own record of each request.
type driver struct {
	t          *rapid.T
	settings   admission.Settings
	router     *policy.Router
	gate       *admission.Gate[int]
	now        time.Duration
	held, sent []*admission.Request[int]
	up         [3]bool
}

func (d *driver) arrive(r *admission.Request[int]) {
	if d.gate.Arrive(d.now, r) {
		d.sent = append(d.sent, r)
	} else {
		d.held = append(d.held, r)
	}
}

func (d *driver) settle() {
	for r, verdict := d.gate.Next(d.now); r != nil; r, verdict = d.gate.Next(d.now) {
		at := slices.Index(d.held, r)
		if at < 0 {
			d.t.Fatalf("request %d left the queue, and was not in it", r.Handle)
		}
		if d.held = slices.Delete(d.held, at, at+1); verdict == admission.Send {
			d.sent = append(d.sent, r)
		}
	}
}

// pass lets time go by, and calls the Gate only when it has asked for that.
func (d *driver) pass(time time.Duration) {
	for end := d.now + time; d.now < end; d.settle() {
		if d.gate.Due() <= d.now {
			d.t.Fatalf("at %v the gate is due at %v", d.now, d.gate.Due())
		}
		d.now = min(end, d.gate.Due())
	}
	d.gate.Tick(d.now)
}

func take(rng *rand.Rand, from *[]*admission.Request[int]) *admission.Request[int] {
	at := rng.IntN(len(*from))
	r := (*from)[at]
	*from = slices.Delete(*from, at, at+1)
	return r
}

func (d *driver) step(rng *rand.Rand, number int) {
	switch n := rng.IntN(20); {
	case n < 8:
		r := new(admission.Request[int])
		r.Begin(number, d.now)
		d.arrive(r)
	case n < 13 && len(d.sent) > 0:
		d.gate.Done(d.now, take(rng, &d.sent), admission.Ending(rng.IntN(3)), policy.Outcome{})
	case n == 13 && len(d.sent) > 0:
		r := take(rng, &d.sent)
		d.gate.Done(d.now, r, admission.Other, policy.Outcome{Unsent: true})
		d.arrive(r)
	case n == 14 && len(d.held) > 0:
		if !d.gate.Leave(d.now, take(rng, &d.held)) {
			d.t.Fatal("a held request could not leave")
		}
	case n == 15:
		id := rng.IntN(len(d.up))
		d.up[id] = !d.up[id]
		d.router.SetAvailable(d.now, policy.ServerID(id), d.up[id])
	default:
		d.pass(time.Duration(rng.ExpFloat64() * float64(300*ms)))
	}
	d.settle()
}

func (d *driver) check() {
	s := d.settings
	if len(d.held) != d.gate.Held() || len(d.held) > s.MaxQueue {
		d.t.Fatalf("%d are held, the gate counts %d, and the bound is %d", len(d.held), d.gate.Held(), s.MaxQueue)
	}
	var load [len(d.up)]int
	for _, r := range d.sent {
		if load[r.Ticket.Server]++; load[r.Ticket.Server] > s.MaxConcurrency {
			d.t.Fatalf("a server has more than %d", s.MaxConcurrency)
		}
	}
	if room := d.router.Room(); room < 1 || room > s.MaxConcurrency {
		d.t.Fatalf("a server has room for %d", room)
	}
	const lateness = 5 * ms // the gate looks no more often
	for _, r := range d.held {
		if r.Cold() && d.now > r.Arrived+s.ColdStartTimeout+lateness || !r.Cold() && d.now > r.Expiry(s)+lateness {
			d.t.Fatalf("at %v, request %d of %v is still held", d.now, r.Handle, r.Arrived)
		}
	}
}

func TestEveryRequestLeavesTheQueueOnceAndWithinItsBounds(t *testing.T) {
	timeout := rapid.SampledFrom([]time.Duration{0, 100 * ms, 4 * time.Second})
	rapid.Check(t, func(t *rapid.T) {
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		d := &driver{t: t, up: [3]bool{true, true, true}, settings: admission.Settings{
			MaxConcurrency: rapid.IntRange(1, 8).Draw(t, "limit"), MaxQueue: rapid.IntRange(1, 40).Draw(t, "queue"),
			MaxServers: rapid.IntRange(0, 6).Draw(t, "servers"), FixedWorkers: rapid.Bool().Draw(t, "workers"), Target: timeout.Draw(t, "target"),
			QueueTimeout: timeout.Draw(t, "queue timeout"), ColdStartTimeout: timeout.Draw(t, "cold start"), RequestTimeout: 10 * time.Second,
		}}
		config := policy.Config{Name: rapid.SampledFrom(policy.Names()).Draw(t, "policy"), Fallback: policy.FallbackWait}
		d.router = policy.NewRouter(config, 1, rng, func(policy.ServerID, policy.Message) {})
		for range d.up {
			d.router.Add(0, policy.Server{})
		}
		d.gate = admission.NewGate[int](d.router)
		d.gate.Configure(d.settings)
		for number := range 1000 {
			d.step(rng, number)
			d.check()
		}
	})
}
