package policy

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/serverfarm-operator/serverfarm/test/kit/proptest"
)

func TestMain(m *testing.M) { proptest.Main(m, 100) }

func drawConfig(t *rapid.T) Config {
	return Config{
		Name:      rapid.SampledFrom(append(Names(), JIQ, JIQ, JIQ, JIQ, JSQ)).Draw(t, "policy"),
		Threshold: rapid.IntRange(0, 1).Draw(t, "threshold"),
		Choices:   rapid.IntRange(0, 3).Draw(t, "choices"),
		Order:     rapid.SampledFrom([]Order{FIFO, LIFO}).Draw(t, "order"),
		Fallback:  rapid.SampledFrom([]Fallback{FallbackRandom, FallbackLeastOutstanding, FallbackWait}).Draw(t, "fallback"),
		WarmUp:    rapid.SampledFrom([]time.Duration{0, 3 * time.Second}).Draw(t, "warm-up"),
	}
}

// chaos does anything to a farm that can happen to one, in any order.
type chaos struct {
	*farm
	travelling, served []*call
}

const chaosDispatchers, chaosServers = 3, 4

func drawPair(t *rapid.T) (dispatcher, server int) {
	return rapid.IntRange(0, chaosDispatchers-1).Draw(t, "dispatcher"), rapid.IntRange(0, chaosServers-1).Draw(t, "server")
}

func takeAny(t *rapid.T, calls *[]*call, then func(*call)) {
	if len(*calls) > 0 {
		i := rapid.IntRange(0, len(*calls)-1).Draw(t, "call")
		c := (*calls)[i]
		*calls = slices.Delete(*calls, i, i+1)
		then(c)
	}
}

func (c *chaos) pick(t *rapid.T) {
	d, avoid := drawPair(t)
	r := c.routers[d]
	request := Request{Key: rapid.Uint64Range(0, 5).Draw(t, "key"), Waited: time.Hour, Avoid: []ServerID{ServerID(avoid)}}
	others := slices.ContainsFunc(r.servers, func(s *server) bool { return s.available && int(s.id) != avoid })
	ticket, ok := r.Pick(c.now, request)
	switch {
	case ok != (others || r.servers[avoid].available):
		t.Fatalf("Pick reported %v", ok)
	case ok && (!r.servers[ticket.Server].available || others && int(ticket.Server) == avoid):
		t.Fatalf("server %d is unavailable or avoided", ticket.Server)
	case ok:
		c.travelling = append(c.travelling, &call{dispatcher: d, ticket: ticket})
	}
}

func (c *chaos) lose(lost *call) {
	c.routers[lost.dispatcher].Done(c.now, lost.ticket, Outcome{Unsent: true})
}

func (c *chaos) actions() map[string]func(*rapid.T) {
	arrive := func(t *rapid.T) {
		takeAny(t, &c.travelling, func(one *call) { c.arrive(one); c.served = append(c.served, one) })
	}
	return map[string]func(*rapid.T){
		"pick": c.pick, "pick again": c.pick, "arrive": arrive,
		"lose":       func(t *rapid.T) { takeAny(t, &c.travelling, c.lose) },
		"finish":     func(t *rapid.T) { takeAny(t, &c.served, c.finish) },
		"deliver":    func(t *rapid.T) { c.deliver(drawPair(t)) },
		"connect":    func(t *rapid.T) { c.connect(drawPair(t)) },
		"disconnect": func(t *rapid.T) { c.disconnect(drawPair(t)) },
		"wait":       func(*rapid.T) { c.pass(time.Second) },
		"hold": func(t *rapid.T) {
			d, held := drawPair(t)
			c.routers[d].SetBacklog(c.now, held)
		},
		"eject or restore": func(t *rapid.T) {
			d, s := drawPair(t)
			c.routers[d].SetAvailable(c.now, ServerID(s), rapid.Bool().Draw(t, "available"))
		},
		"change speed": func(t *rapid.T) {
			d, s := drawPair(t)
			c.routers[d].SetSpeed(ServerID(s), rapid.SampledFrom([]float64{1, 2}).Draw(t, "speed"))
		},
		"replace": func(t *rapid.T) {
			d, s := drawPair(t)
			c.disconnect(d, s)
			c.routers[d].Remove(ServerID(s))
			c.routers[d].Add(c.now, Server{})
		},
		"configure": func(t *rapid.T) {
			d, s := drawPair(t)
			config, parallelism := drawConfig(t), rapid.IntRange(1, 3).Draw(t, "parallelism")
			c.routers[d].Configure(config, parallelism)
			c.agents[s].Configure(c.now, config, parallelism)
		},
	}
}

// calm ends all requests and faults, under one config.
func (c *chaos) calm(config Config, parallelism int) {
	for _, one := range c.travelling {
		c.lose(one)
	}
	for _, one := range c.served {
		c.finish(one)
	}
	for s, a := range c.agents {
		a.Configure(c.now, config, parallelism)
		for d, r := range c.routers {
			r.Configure(config, parallelism)
			r.SetBacklog(c.now, 0)
			r.SetAvailable(c.now, ServerID(s), true)
			c.connect(d, s)
		}
	}
	c.pass(5 * time.Minute)
}

func TestNothingLeaksWhateverHappens(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := &chaos{farm: newFarm(drawConfig(t), chaosDispatchers, chaosServers, 2)}
		for range 4 {
			t.Repeat(c.actions())
		}
		last := Config{Name: rapid.SampledFrom([]Name{JSQ, JIQ, Opt0}).Draw(t, "last")}
		c.calm(last, 2)
		for _, r := range c.routers {
			// A pick wakes servers that were resting.
			if ticket, ok := r.Pick(c.now, Request{}); ok {
				one := &call{dispatcher: slices.Index(c.routers, r), ticket: ticket}
				c.arrive(one)
				c.finish(one)
			}
		}
		c.settle()
		for _, r := range c.routers {
			for _, s := range r.servers {
				if s.level != 0 || s.outstanding != 0 || s.work != nil && len(s.work.ends) > 0 {
					t.Fatalf("an idle server has level %d and %d outstanding", s.level, s.outstanding)
				}
			}
		}
		if want := map[Name]int{JIQ: 2 * chaosServers}[last.Name]; c.listings() != want {
			t.Fatalf("there are %d listings, want %d", c.listings(), want)
		}
	})
}

func TestServerEjectedWhileWarmingIsNotLeftResting(t *testing.T) {
	r := loneRouter(Config{Name: JSQ, WarmUp: time.Minute}, 1, 1)
	cold := r.Add(time.Hour, Server{})
	shares(t, r, time.Hour, 10, Request{})
	r.SetAvailable(time.Hour, cold, false)
	shares(t, r, time.Hour, 1, Request{})
	r.Configure(Config{Name: JSQ}, 1)
	r.SetAvailable(time.Hour, cold, true)
	if got := shares(t, r, time.Hour, 300, Request{})[cold]; got < 0.2 {
		t.Errorf("it got %.2f of the requests, want a third", got)
	}
}

func TestJSQSeesOtherDispatchersAndItsOwnUnacknowledgedSends(t *testing.T) {
	f := newFarm(Config{Name: JSQ}, 2, 6, 1)
	used := map[ServerID]bool{}
	for range 3 {
		used[f.start(t, 0).ticket.Server] = true
	}
	for range 3 {
		used[mustPick(t, f.routers[1], 0, Request{}).Server] = true
	}
	if len(used) != 6 {
		t.Errorf("six requests went to %d servers", len(used))
	}
}

func TestSidecarsCountWinsAfterAReconnection(t *testing.T) {
	f := newFarm(Config{Name: JSQ}, 2, 2, 1)
	first := f.start(t, 0)
	f.disconnect(1, 0)
	f.disconnect(1, 1)
	f.finish(first)
	f.routers[0].SetAvailable(0, first.ticket.Server, false)
	busy := f.start(t, 0).ticket.Server
	f.connect(1, 0)
	f.connect(1, 1)
	f.settle()
	if got := shares(t, f.routers[1], 0, 20, Request{})[busy]; got != 0 {
		t.Errorf("the server that became busy unseen got %.2f of the requests", got)
	}
}

func TestServerListsByTheRuleForItsParallelismAndThreshold(t *testing.T) {
	const parallelism = 3
	for threshold := range 3 {
		f := newFarm(Config{Name: JIQ, Threshold: threshold}, 1, 1, parallelism)
		var calls []*call
		for range 7 {
			calls = append(calls, f.start(t, 0))
		}
		for i, c := range calls {
			f.finish(c)
			f.settle()
			left := len(calls) - i - 1
			if want := min(parallelism, max(parallelism+threshold-left, 0)); f.listings() != want {
				t.Errorf("threshold %d, %d requests: %d listings, want %d", threshold, left, f.listings(), want)
			}
		}
	}
}

func TestListingsLeaveASilentDispatcher(t *testing.T) {
	f := newFarm(Config{Name: JIQ}, 2, 20, 1)
	if f.routers[1].listed < 5 {
		t.Fatalf("a new dispatcher got %d of 20 listings", f.routers[1].listed)
	}
	// So little traffic that the busy dispatcher never runs out, and only time can move a listing.
	for range 10 {
		for range 20 {
			f.finish(f.start(t, 0))
			f.settle()
		}
		f.pass(time.Second)
	}
	if stranded := f.routers[1].listed; stranded > 1 || f.listings() != 20 {
		t.Errorf("%d of %d listings are at the silent dispatcher", stranded, f.listings())
	}
}

func TestListingSpentOnALostRequestIsReplaced(t *testing.T) {
	f := newFarm(Config{Name: JIQ}, 1, 3, 1)
	f.routers[0].Done(0, mustPick(t, f.routers[0], 0, Request{}), Outcome{Unsent: true})
	if f.pass(2 * time.Second); f.listings() != 3 {
		t.Errorf("there are %d listings", f.listings())
	}
}

func TestIdleFarmIsAlmostSilent(t *testing.T) {
	f := newFarm(Config{Name: JIQ}, 2, 1, 64)
	before := f.sent
	if f.pass(time.Hour); f.sent-before > 150 {
		t.Errorf("an idle server sent %d messages in an hour", f.sent-before)
	}
}

func TestFreedSlotGoesToTheLongestBacklog(t *testing.T) {
	f := newFarm(Config{Name: JIQ, Fallback: FallbackWait, MaxWait: time.Second}, 3, 1, 1)
	holder := slices.IndexFunc(f.routers, func(r *Router) bool { return r.listed == 1 })
	running, neediest := f.start(t, holder), (holder+1)%3
	for d, r := range f.routers {
		if _, ok := r.Pick(0, Request{Waited: time.Second - 1}); ok {
			t.Fatal("a request did not wait")
		}
		r.SetBacklog(0, map[bool]int{true: 5, false: 2}[d == neediest])
	}
	f.settle()
	f.finish(running)
	if f.settle(); f.routers[neediest].listed != 1 {
		t.Error("the slot went elsewhere")
	}
	mustPick(t, f.routers[holder], 0, Request{Waited: time.Second})
}

func TestRequestsDoNotWaitForAServerThatCannotList(t *testing.T) {
	f := newFarm(Config{Name: JIQ, Fallback: FallbackWait}, 1, 1, 2)
	f.disconnect(0, 0)
	first := f.start(t, 0)
	f.start(t, 0)
	if _, ok := f.routers[0].Pick(0, Request{}); ok {
		t.Error("a full server got a third request")
	}
	f.finish(first)
	f.start(t, 0)
}

func TestPatienceFollowsTheServiceTime(t *testing.T) {
	r := loneRouter(Config{Name: JIQ, Fallback: FallbackWait}, 1)
	r.Done(3*time.Second, mustPick(t, r, 0, Request{Waited: time.Hour}), Outcome{})
	if got := r.Patience(); got != 30*time.Second {
		t.Errorf("got %v", got)
	}
}

func FuzzPeerCannotBreakEitherHalf(f *testing.F) {
	f.Add([]byte("\x01\xff\xff\xff\xff\xff\xff\xff\xff"), []byte("ffffffffffffffffffffffff"))
	f.Add([]byte("\x07\xff\xff\xff\xff\xff\xff\xff\xff"), []byte("00000001000000020003ffffmore"))
	f.Add([]byte("\x63short"), []byte("not hex, but long enough"))
	f.Fuzz(func(t *testing.T, message, text []byte) {
		var m Message
		var stamp Stamp
		if err := m.UnmarshalBinary(message); (err == nil) != (len(message) == MessageSize) {
			t.Fatalf("%d bytes gave %v", len(message), err)
		}
		if stamp.UnmarshalText(text) != nil && stamp != (Stamp{}) {
			t.Fatal("a bad stamp was partly read")
		}
		for _, name := range []Name{JSQ, JIQ, Opt0, Equiload} {
			farm := newFarm(Config{Name: name, Fallback: FallbackWait}, 2, 2, 1)
			farm.routers[0].Receive(0, 0, m)
			farm.agents[0].Receive(0, 0, m)
			farm.agents[0].PassOn(0, stamp)
			farm.agents[0].Finish(0, farm.agents[0].Arrive(0, 1, stamp))
			farm.settle()
			mustPick(t, farm.routers[0], 0, Request{Waited: time.Hour})
		}
	})
}
