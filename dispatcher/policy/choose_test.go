package policy

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"
)

func checkShares(t *testing.T, got []float64, margin float64, want ...float64) {
	t.Helper()
	if !cmp.Equal(got, want, cmpopts.EquateApprox(0, margin)) {
		t.Errorf("the shares are %.3f, want %.3f", got, want)
	}
}

func TestGJSQTakesTheLeastExpectedDelay(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		speeds := rapid.SliceOfN(rapid.SampledFrom([]float64{1, 1.3, 2}), 1, 8).Draw(t, "speeds")
		r := loneRouter(Config{Name: GJSQ}, speeds...)
		own, others := make([]int, len(speeds)), make([]int, len(speeds))
		delay := func(s int) float64 { return float64(own[s]+others[s]+1) / speeds[s] }
		var tickets []Ticket
		t.Repeat(map[string]func(*rapid.T){
			"pick": func(t *rapid.T) {
				ticket, _ := r.Pick(0, Request{})
				for s := range speeds {
					if delay(s) < delay(int(ticket.Server))-1e-9 {
						t.Fatalf("took server %d over %d", ticket.Server, s)
					}
				}
				own[ticket.Server]++
				tickets = append(tickets, ticket)
			},
			"done": func(*rapid.T) {
				if len(tickets) > 0 {
					r.Done(0, tickets[0], Outcome{})
					own[tickets[0].Server]--
					tickets = tickets[1:]
				}
			},
			"report": func(t *rapid.T) {
				s := rapid.IntRange(0, len(speeds)-1).Draw(t, "server")
				others[s] = rapid.IntRange(0, 100).Draw(t, "load")
				r.Receive(0, ServerID(s), Message{kind: loadMessage, value: uint64(others[s])})
			},
		})
	})
}

func TestTiesAreBrokenAtRandom(t *testing.T) {
	for _, name := range []Name{JSQ, GJSQ, JIQ, Random, RoundRobin, PowerOfTwo, LeastOutstanding, LeastWorkLeft, Opt0} {
		t.Run(string(name), func(t *testing.T) {
			checkShares(t, shares(t, loneRouter(Config{Name: name}, alike(4)...), 0, 8000, Request{}), 0.02, 0.25, 0.25, 0.25, 0.25)
		})
	}
	t.Run("across speeds", func(t *testing.T) {
		r := loneRouter(Config{Name: GJSQ}, 1, 1, 2)
		r.Receive(0, 2, Message{kind: loadMessage, value: 1})
		checkShares(t, shares(t, r, 0, 8000, Request{}), 0.02, 1.0/3, 1.0/3, 1.0/3)
	})
}

func TestPowerOfTwoDrawsDifferentServers(t *testing.T) {
	r := loneRouter(Config{Name: PowerOfTwo}, alike(3)...)
	for s, outstanding := range []int{0, 1, 2} {
		for range outstanding {
			mustPick(t, r, 0, Request{Avoid: slices.Delete([]ServerID{0, 1, 2}, s, s+1)})
		}
	}
	checkShares(t, shares(t, r, 0, 8000, Request{}), 0.02, 2.0/3, 1.0/3, 0)
}

func TestJIQUsesListingsInOrder(t *testing.T) {
	for order, want := range map[Order][]ServerID{FIFO: {3, 1, 2}, LIFO: {3, 2, 1}} {
		r := loneRouter(Config{Name: JIQ, Order: order}, 1, 1, 1, 2)
		for serial, s := range []ServerID{1, 0, 3, 2} {
			r.Receive(0, s, Message{kind: listMessage, value: uint64(serial + 1)})
		}
		r.Receive(0, 0, Message{kind: withdrawMessage, value: 2})
		var got []ServerID
		for r.Surplus() > 0 {
			got = append(got, mustPick(t, r, 0, Request{}).Server)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want the fast server first: %v", order, got, want)
		}
	}
}

func TestJIQFallsBackInProportionToSpeed(t *testing.T) {
	r := loneRouter(Config{Name: JIQ, Fallback: FallbackRandom}, 1, 1, 2, 4)
	checkShares(t, shares(t, r, 0, 8000, Request{}), 0.02, 0.125, 0.125, 0.25, 0.5)
}

func TestColdServerRampsUpAlsoAfterARestart(t *testing.T) {
	for _, name := range []Name{JSQ, RoundRobin, LeastWorkLeft} {
		t.Run(string(name), func(t *testing.T) {
			r := loneRouter(Config{Name: name, WarmUp: 10 * time.Second}, alike(4)...)
			checkShares(t, shares(t, r, 0, 4000, Request{}), 0.03, 0.25, 0.25, 0.25, 0.25)
			r.SetAvailable(time.Minute, 3, false)
			r.SetAvailable(time.Minute, 3, true)
			for _, age := range []time.Duration{0, 3 * time.Second, 10 * time.Second} {
				r.Tick(time.Minute + age)
				weight := 0.1 + 0.09*age.Seconds()
				got, want := shares(t, r, time.Minute+age, 4000, Request{})[3], weight/(3+weight)
				if math.Abs(got-want) > 0.12*want {
					t.Errorf("after %v its share is %.3f, want %.3f", age, got, want)
				}
			}
		})
	}
}

func TestColdServerIsShieldedWhileTheOthersAreBusy(t *testing.T) {
	r := loneRouter(Config{Name: JSQ, WarmUp: time.Second}, 1)
	cold, taken := r.Add(time.Minute, Server{}), 0
	for range 110 {
		if mustPick(t, r, time.Minute, Request{}).Server == cold {
			taken++
		}
	}
	if taken < 9 || taken > 12 {
		t.Errorf("it took %d of 110 requests, want a tenth of the other's", taken)
	}
}

func TestValidateNamesTheField(t *testing.T) {
	for says, config := range map[string]Config{
		"policy": {Name: "fastest"}, "threshold": {Name: JIQ, Threshold: -1}, "choices": {Name: JIQ, Choices: -1},
		"order": {Name: JIQ, Order: "FILO"}, "fallback": {Name: JIQ, Fallback: "drop"},
		"wait": {Name: JIQ, MaxWait: -1}, "warm-up": {Name: JSQ, WarmUp: -1},
	} {
		if err := config.Validate(); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want an error that names %s", err, says)
		}
	}
}

// cycle routes a request with half the servers busy, and ends the oldest. Under JIQ its server lists again.
func cycle(tb testing.TB, name Name, servers int) func() {
	tb.Helper()
	r := loneRouter(Config{Name: name}, alike(servers)...)
	list := func(s ServerID) {
		if name == JIQ {
			r.Receive(0, s, Message{kind: listMessage, value: 1})
		}
	}
	for s := range servers {
		list(ServerID(s))
	}
	running, turn := make([]Ticket, servers/2), 0
	for i := range running {
		running[i] = mustPick(tb, r, 0, Request{Size: time.Millisecond})
	}
	return func() {
		oldest := &running[turn]
		turn = (turn + 1) % len(running)
		r.Done(0, *oldest, Outcome{})
		list(oldest.Server)
		*oldest, _ = r.Pick(0, Request{Size: time.Millisecond})
	}
}

func TestPickAllocatesNothing(t *testing.T) {
	for _, name := range Names() {
		step := cycle(t, name, 16)
		batch := func() {
			for range 2000 {
				step()
			}
		}
		// AllocsPerRun rounds down, so it is given one long run.
		batch()
		if allocations := testing.AllocsPerRun(1, batch); allocations > 0 {
			t.Errorf("%s allocated %.0f times", name, allocations)
		}
	}
}

func BenchmarkPick(b *testing.B) {
	for _, name := range Names() {
		for _, servers := range []int{16, 10_000} {
			b.Run(fmt.Sprintf("%s/%d", name, servers), func(b *testing.B) {
				step := cycle(b, name, servers)
				b.ReportAllocs()
				for b.Loop() {
					step()
				}
			})
		}
	}
}
