package policy

import (
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// only makes a request go to one of two servers.
func only(server ServerID) []ServerID { return []ServerID{1 - server} }

// totalResponseTime plays processor sharing out, one completion at a time.
func totalResponseTime(sizes []float64, parallelism int) (total float64) {
	now, attained := 0.0, 0.0
	for i, size := range slices.Sorted(slices.Values(sizes)) {
		now += (size - attained) * max(1, float64(len(sizes)-i)/float64(parallelism))
		attained, total = size, total+now
	}
	return total
}

func TestOpt0MinimizesTotalResponseTime(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		speeds, parallelism := []float64{1, 1, 1.5}, rapid.IntRange(1, 3).Draw(t, "parallelism")
		r := loneRouter(Config{Name: Opt0}, speeds...)
		r.Configure(Config{Name: Opt0}, parallelism)
		held := make([][]float64, len(speeds))
		for _, size := range rapid.SliceOfN(rapid.Float64Range(1, 100), 8, 20).Draw(t, "seconds") {
			added := func(s ServerID) float64 {
				return (totalResponseTime(append(slices.Clone(held[s]), size), parallelism) - totalResponseTime(held[s], parallelism)) / speeds[s]
			}
			ticket, _ := r.Pick(0, Request{Size: time.Duration(size * 1e9)})
			if least := min(added(0), added(1), added(2)); added(ticket.Server) > least+1e-6 {
				t.Fatalf("it added %g, where %g was possible", added(ticket.Server), least)
			}
			held[ticket.Server] = append(held[ticket.Server], size)
		}
	})
}

func TestLeastWorkLeftLearnsSizesAndCountsThemDown(t *testing.T) {
	const small, large = 1, 2
	r := loneRouter(Config{Name: LeastWorkLeft}, 1, 1)
	for range 500 {
		r.Done(0, mustPick(t, r, 0, Request{Key: small}), Outcome{Size: time.Second})
		r.Done(0, mustPick(t, r, 0, Request{Key: large}), Outcome{Size: 10 * time.Second})
	}
	mustPick(t, r, 0, Request{Key: large, Avoid: only(0)})
	for range 3 {
		if got := mustPick(t, r, 6500*time.Millisecond, Request{Key: small}).Server; got != 1 {
			t.Fatal("a request joined 3.5 s of work, and not at most 2 s")
		}
	}
	mustPick(t, r, 6500*time.Millisecond, Request{Key: small, Avoid: only(1)})
	if got := mustPick(t, r, 6500*time.Millisecond, Request{Key: small}).Server; got != 0 {
		t.Error("a request joined 4 s of work, and not 3.5 s")
	}
}

func TestTablesOfURLsAreBounded(t *testing.T) {
	sizes, locality := loneRouter(Config{Name: LeastWorkLeft}, 1), loneRouter(Config{Name: LARD}, 1)
	for key := range uint64(maxKeys + 100) {
		for _, r := range []*Router{sizes, locality} {
			r.Done(0, mustPick(t, r, 0, Request{Key: key}), Outcome{Size: 1})
		}
	}
	if sizes.sizes.byKey.Len() != maxKeys || locality.holders.Len() != maxKeys {
		t.Errorf("they hold %d and %d", sizes.sizes.byKey.Len(), locality.holders.Len())
	}
}

// workShares routes sizes uniform up to largest, and returns each server's share of the work.
func workShares(t *testing.T, r *Router, requests int, largest time.Duration) []float64 {
	t.Helper()
	rng, got := seeded(3), make([]float64, len(r.servers))
	for range requests {
		size := time.Duration(rng.Int64N(int64(largest))) + 1
		ticket := mustPick(t, r, 0, Request{Size: size})
		r.Done(0, ticket, Outcome{})
		got[ticket.Server] += 2 * float64(size) / float64(largest) / float64(requests)
	}
	return got
}

func TestEquiloadFollowsTrafficAndServers(t *testing.T) {
	r := loneRouter(Config{Name: Equiload}, 1, 1, 2)
	checkShares(t, workShares(t, r, 10_000, time.Second), 0.02, 0.25, 0.25, 0.5)
	// Uniform sizes up to x bring x² of the work, so the boundaries are at 0.5 and 0.71.
	for want, size := range []time.Duration{450, 600, 750} {
		if got := mustPick(t, r, 0, Request{Size: size * time.Millisecond}).Server; int(got) != want {
			t.Errorf("a request of %d ms went to server %d", size, got)
		}
	}
	workShares(t, r, 30_000, 200*time.Millisecond)
	checkShares(t, workShares(t, r, 10_000, 200*time.Millisecond), 0.03, 0.25, 0.25, 0.5)
	r.SetAvailable(0, 2, false)
	checkShares(t, workShares(t, r, 10_000, 200*time.Millisecond), 0.03, 0.5, 0.5, 0)
}

func TestEquiloadSplitsASizeTooPopularForOneServer(t *testing.T) {
	r := loneRouter(Config{Name: Equiload}, alike(4)...)
	checkShares(t, shares(t, r, 0, 8000, Request{Size: time.Second}), 0.02, 0.25, 0.25, 0.25, 0.25)
}

func TestEquiloadPassesARequestOnAtMostOnce(t *testing.T) {
	const key, size = 7, 900 * time.Millisecond
	r := loneRouter(Config{Name: Equiload}, 1, 1)
	workShares(t, r, 2000, time.Second)
	agent := NewAgent(Config{Name: Equiload}, 1, seeded(1), func(DispatcherID, Message) {})
	wrong, right := mustPick(t, r, 0, Request{Key: key, Avoid: only(0)}), mustPick(t, r, 0, Request{Key: key, Avoid: only(1)})
	if _, pass := agent.PassOn(key, wrong.Stamp); pass {
		t.Fatal("it passed on a request whose size it does not know")
	}
	agent.Learn(key, size)
	if _, pass := agent.PassOn(key, right.Stamp); pass {
		t.Error("it passed on a request of its own interval")
	}
	told, pass := agent.PassOn(key, wrong.Stamp)
	if !pass || told != size {
		t.Fatalf("got %v, %v", told, pass)
	}
	r.Done(0, wrong, Outcome{Unsent: true, Size: told})
	for _, request := range []Request{{Key: key, Size: told}, {Key: key}} {
		again := mustPick(t, r, 0, request)
		if _, pass := agent.PassOn(key, again.Stamp); pass || again.Server != 1 {
			t.Errorf("the next pick went to server %d, and would be passed on: %v", again.Server, pass)
		}
	}
}

func TestDispatchersAgreeWhateverTheOrderOfServers(t *testing.T) {
	names := []string{"10.0.0.1:80", "10.0.0.2:80", "10.0.0.3:80", "10.0.0.4:80"}
	for _, name := range []Name{Equiload, LARD} {
		var chosen [2][]string
		for i := range chosen {
			r := loneRouter(Config{Name: name})
			slices.Reverse(names)
			for _, name := range names {
				r.Add(0, Server{Name: name})
			}
			workShares(t, r, 2000, time.Second)
			for key, size := range []time.Duration{100, 200, 300, 600, 620, 780, 950, 990} {
				ticket := mustPick(t, r, 0, Request{Key: uint64(key + 1), Size: size * time.Millisecond})
				r.Done(0, ticket, Outcome{})
				chosen[i] = append(chosen[i], names[ticket.Server])
			}
		}
		if !slices.Equal(chosen[0], chosen[1]) || len(slices.Compact(slices.Sorted(slices.Values(chosen[0])))) < 3 {
			t.Errorf("%s: they chose %v and %v", name, chosen[0], chosen[1])
		}
	}
}

func TestLARDSpreadsAURLOnlyWhileItsServerIsOverloaded(t *testing.T) {
	const threshold = 2
	r := loneRouter(Config{Name: LARD, Threshold: threshold}, alike(4)...)
	var tickets []Ticket
	for i := range threshold + 2 {
		tickets = append(tickets, mustPick(t, r, 0, Request{Key: 9}))
		if stayed := tickets[i].Server == tickets[0].Server; stayed != (i <= threshold) {
			t.Fatalf("request %d stayed: %v", i, stayed)
		}
	}
	for _, ticket := range tickets[1:] {
		r.Done(0, ticket, Outcome{})
	}
	home, second := tickets[0].Server, tickets[threshold+1].Server
	if got := mustPick(t, r, 0, Request{Key: 9}); got.Server != second {
		t.Errorf("it went to %d, not to the idle holder", got.Server)
	} else {
		r.Done(0, got, Outcome{})
	}
	shares(t, r, 0, calmRequests, Request{Key: 9})
	if got := shares(t, r, 0, 10, Request{Key: 9})[home]; math.Abs(got-1) > 1e-9 {
		t.Errorf("after a calm spell its first server gets %.1f of it", got)
	}
}
