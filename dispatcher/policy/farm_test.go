package policy

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"
)

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0x9e3779b97f4a7c15)) }

// loneRouter has servers of the given speeds, and no Agents.
func loneRouter(config Config, speeds ...float64) *Router {
	r := NewRouter(config, 1, seeded(1), func(ServerID, Message) {})
	for i, speed := range speeds {
		r.Add(0, Server{Name: strconv.Itoa(i), Speed: speed})
	}
	return r
}

func alike(servers int) []float64 { return slices.Repeat([]float64{1}, servers) }

func mustPick(tb testing.TB, r *Router, now time.Duration, request Request) Ticket {
	tb.Helper()
	ticket, ok := r.Pick(now, request)
	if !ok {
		tb.Fatal("no server was picked")
	}
	return ticket
}

// shares routes requests that end at once, and returns each server's share of them.
func shares(t *testing.T, r *Router, now time.Duration, requests int, request Request) []float64 {
	t.Helper()
	got := make([]float64, len(r.servers))
	for range requests {
		ticket := mustPick(t, r, now, request)
		r.Done(now, ticket, Outcome{})
		got[ticket.Server] += 1 / float64(requests)
	}
	return got
}

// farm joins Routers to Agents by streams that deliver only when told to. Messages and stamps cross it encoded.
type farm struct {
	now     time.Duration
	routers []*Router
	agents  []*Agent
	streams [][]*stream // by dispatcher, then server
	sent    int
}

type stream struct {
	open     bool
	id       DispatcherID
	up, down []Message
}

// call is a request on its way, or at its server.
type call struct {
	dispatcher int
	ticket     Ticket
	visit      Visit
}

func newFarm(config Config, dispatchers, servers, parallelism int) *farm {
	f := &farm{streams: make([][]*stream, dispatchers)}
	for s := range servers {
		f.agents = append(f.agents, NewAgent(config, parallelism, seeded(uint64(s)), func(to DispatcherID, m Message) {
			for d := range f.routers {
				if st := f.streams[d][s]; st.open && st.id == to {
					st.up = f.carry(st.up, m)
				}
			}
		}))
	}
	for d := range dispatchers {
		f.routers = append(f.routers, NewRouter(config, parallelism, seeded(uint64(100+d)), func(to ServerID, m Message) {
			if st := f.streams[d][to]; st.open {
				st.down = f.carry(st.down, m)
			}
		}))
		for s := range servers {
			f.streams[d] = append(f.streams[d], &stream{})
			f.routers[d].Add(0, Server{Name: strconv.Itoa(s)})
		}
		for s := range servers {
			f.connect(d, s)
		}
	}
	f.settle()
	return f
}

func (f *farm) carry(queue []Message, m Message) []Message {
	f.sent++
	encoded, _ := m.AppendBinary(nil)
	var decoded Message
	if err := decoded.UnmarshalBinary(encoded); err != nil {
		panic(err)
	}
	return append(queue, decoded)
}

func (f *farm) connect(d, s int) {
	if st := f.streams[d][s]; !st.open {
		*st = stream{open: true, id: DispatcherID(slices.Index(append(slices.Clone(f.agents[s].byID), nil), nil))}
		if f.agents[s].Add(f.now) != st.id {
			panic("Add did not take the lowest free ID")
		}
	}
}

func (f *farm) disconnect(d, s int) {
	if st := f.streams[d][s]; st.open {
		id := st.id
		*st = stream{}
		f.agents[s].Remove(f.now, id)
		f.routers[d].Disconnect(ServerID(s))
	}
}

// deliver passes on one message in each direction, and reports whether there was any.
func (f *farm) deliver(d, s int) bool {
	st := f.streams[d][s]
	busy := len(st.up)+len(st.down) > 0
	if len(st.up) > 0 {
		m := st.up[0]
		st.up = st.up[1:]
		f.routers[d].Receive(f.now, ServerID(s), m)
	}
	if len(st.down) > 0 {
		m := st.down[0]
		st.down = st.down[1:]
		f.agents[s].Receive(f.now, st.id, m)
	}
	return busy
}

func (f *farm) settle() {
	for busy := true; busy; {
		busy = false
		for d := range f.routers {
			for s := range f.agents {
				busy = f.deliver(d, s) || busy
			}
		}
	}
}

// pass lets time go by, with a tick each second.
func (f *farm) pass(d time.Duration) {
	for end := f.now + d; f.now < end; f.settle() {
		f.now += time.Second
		for _, a := range f.agents {
			a.Tick(f.now)
		}
		for _, r := range f.routers {
			r.Tick(f.now)
		}
	}
}

func (f *farm) arrive(c *call) {
	from := NoDispatcher
	if st := f.streams[c.dispatcher][c.ticket.Server]; st.open {
		from = st.id
	}
	text, _ := c.ticket.Stamp.AppendText(nil)
	var stamp Stamp
	if err := stamp.UnmarshalText(text); err != nil {
		panic(err)
	}
	c.visit = f.agents[c.ticket.Server].Arrive(f.now, from, stamp)
}

func (f *farm) start(t *testing.T, dispatcher int) *call {
	t.Helper()
	c := &call{dispatcher: dispatcher, ticket: mustPick(t, f.routers[dispatcher], f.now, Request{})}
	f.arrive(c)
	f.settle()
	return c
}

func (f *farm) finish(c *call) {
	f.agents[c.ticket.Server].Finish(f.now, c.visit)
	f.routers[c.dispatcher].Done(f.now, c.ticket, Outcome{Size: time.Millisecond})
}

func (f *farm) listings() (total int) {
	for _, r := range f.routers {
		total += r.listed
	}
	return total
}
