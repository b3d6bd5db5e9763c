package policy

import "testing"

func TestLimitBindsEveryPolicyAndChangesAtOnce(t *testing.T) {
	for _, name := range Names() {
		r := loneRouter(Config{Name: name}, 1, 2, 1)
		var tickets []Ticket
		for _, step := range []struct{ limit, total int }{{2, 6}, {5, 15}, {1, 15}} {
			r.SetLimit(step.limit)
			for ticket, ok := r.Pick(0, Request{}); ok && len(tickets) < 100; ticket, ok = r.Pick(0, Request{}) {
				tickets = append(tickets, ticket)
			}
			if len(tickets) != step.total {
				t.Fatalf("%s: three servers with a limit of %d have %d requests", name, step.limit, len(tickets))
			}
		}
		left := 5
		for _, ticket := range tickets {
			if ticket.Server == 1 {
				r.Done(0, ticket, Outcome{})
				left--
				if next, ok := r.Pick(0, Request{}); ok != (left == 0) || ok && next.Server != 1 {
					t.Errorf("%s: with %d left at server 1 and a limit of 1, Pick gave %d, %v", name, left, next.Server, ok)
				}
			}
		}
	}
}

func fill(r *Router) (tickets []Ticket) {
	for ticket, ok := r.Pick(0, Request{}); ok && len(tickets) < 100; ticket, ok = r.Pick(0, Request{}) {
		tickets = append(tickets, ticket)
	}
	return tickets
}

func TestAFractionOfRoomHoldsOverAllServers(t *testing.T) {
	for room, want := range map[float64]int{0.01: 1, 0.5: 2, 1.5: 6, 2: 8} {
		r := loneRouter(Config{Name: Random}, 1, 1, 1, 1)
		if r.SetRoom(room); len(fill(r)) != want {
			t.Errorf("four servers with room for %v each should take %d", room, want)
		}
	}
}

func TestAnOverfullServerKeepsNoNewOneIdle(t *testing.T) {
	r := loneRouter(Config{Name: LeastOutstanding}, 1)
	fill(r)
	r.SetRoom(3)
	r.Add(0, Server{Name: "new"})
	if got := len(fill(r)); got != 3 {
		t.Errorf("the new server took %d, and has room for 3", got)
	}
}

func TestAnOverlookedRequestTakesNoRoomAndStillMeetsTheLimit(t *testing.T) {
	r := loneRouter(Config{Name: LeastOutstanding}, 1)
	r.SetLimit(3)
	r.SetRoom(2)
	polls := fill(r)
	r.Overlook(&polls[0])
	r.Overlook(&polls[1])
	if got := len(fill(r)); got != 1 {
		t.Fatalf("beside two overlooked, %d more fitted under a limit of 3", got)
	}
	r.Done(0, polls[0], Outcome{})
	r.Done(0, polls[1], Outcome{})
	if got := len(fill(r)); got != 1 {
		t.Errorf("beside one, %d more fitted in room for 2", got)
	}
}
