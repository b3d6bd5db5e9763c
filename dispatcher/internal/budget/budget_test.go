package budget

import "testing"

// fill takes a cost until it is refused, and returns how often it was not.
func fill(b *Budget, rank Rank, cost Cost) (taken int) {
	for b.Take(rank, cost) {
		taken++
	}
	return taken
}

func TestEachRankFindsRoomWhenThoseBeforeItHaveNone(t *testing.T) {
	b := New(1600, 1600)
	for _, step := range []struct {
		rank Rank
		cost Cost
	}{{Guess, Spare(1)}, {Bulk, Spare(1)}, {Newcomer, Cost{Bytes: 1}}, {Connection, Cost{Bytes: 1}}, {Served, Cost{Bytes: 1}}} {
		if fill(b, step.rank, step.cost) == 0 {
			t.Errorf("rank %d got nothing", step.rank)
		}
	}
	if b.Used().Bytes != 1600 || b.Fullness() != 1 {
		t.Errorf("a full budget of 1,600 holds %+v", b.Used())
	}
}

func TestConnectionsLeaveFilesForTheirRequests(t *testing.T) {
	b, file := New(1<<30, 1600), Cost{Files: 1}
	connections, newcomers, served := fill(b, Connection, file), fill(b, Newcomer, file), fill(b, Served, file)
	if connections < 800 || newcomers == 0 || served == 0 || connections+newcomers+served != 1600 {
		t.Errorf("%d connections, then %d and %d requests", connections, newcomers, served)
	}
}

func TestTheKernelsShareKeepsOutOnlyNewcomers(t *testing.T) {
	b, sockets, request := New(1600, 1600), Cost{Kernel: 5000}, Cost{Bytes: 1}
	if b.Charge(sockets); b.Take(Newcomer, request) || !b.Take(Served, request) {
		t.Error("beside full sockets, a newcomer was let in or a regular was not")
	}
	if b.Return(sockets); !b.Take(Newcomer, request) {
		t.Error("a newcomer was refused once they had emptied")
	}
}
