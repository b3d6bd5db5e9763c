// Package budget shares a process's memory and files among its connections and requests.
package budget

import "sync/atomic"

// Cost is what something takes.
type Cost struct {
	Bytes, Files int64
	// Kernel estimates the bytes in its sockets. Nothing can refuse those, so they only keep newcomers out.
	Kernel int64
	// Spare is the part of Bytes that only makes it faster.
	Spare int64
}

// Plus is the sum of two costs.
func (c Cost) Plus(other Cost) Cost {
	return Cost{c.Bytes + other.Bytes, c.Files + other.Files, c.Kernel + other.Kernel, c.Spare + other.Spare}
}

// Spare is the cost of bytes that a request can do without.
func Spare(bytes int64) Cost { return Cost{Bytes: bytes, Spare: bytes} }

// Rank says how full a budget may be for something to be let in.
type Rank uint8

// The ranks, in the order in which memory runs out for them.
const (
	// Guess is for speed that a transfer may turn out to need.
	Guess Rank = iota
	// Bulk is for speed that a transfer does need.
	Bulk
	// Newcomer is a request on a connection that has not been served yet.
	Newcomer
	// Connection comes after Newcomer, so that a new client can still be told to come back.
	Connection
	// Served is a request on a connection that has.
	Served
)

// shares are sixteenths of the budget. Connections leave files for their requests' way to a server.
var shares = [...]struct{ bytes, files, spare int64 }{
	Guess:      {bytes: 12, spare: 2},
	Bulk:       {bytes: 12, spare: 4},
	Newcomer:   {bytes: 13, files: 14},
	Connection: {bytes: 14, files: 10},
	Served:     {bytes: 16, files: 16},
}

// Budget may be used from any goroutine.
type Budget struct {
	byteShare, fileShare        int64
	bytes, files, kernel, spare atomic.Int64
}

// New returns a budget of so many bytes and files.
func New(bytes, files int64) *Budget { return &Budget{byteShare: bytes / 16, fileShare: files / 16} }

// Unlimited returns a budget that only counts.
func Unlimited() *Budget { return New(1<<60, 1<<60) }

// Take charges a cost if its rank has room for it.
func (b *Budget) Take(rank Rank, cost Cost) bool {
	b.Charge(cost)
	share, bytes := shares[rank], b.bytes.Load()
	if rank <= Newcomer {
		bytes += b.kernel.Load()
	}
	if bytes <= share.bytes*b.byteShare &&
		(cost.Files == 0 || b.files.Load() <= share.files*b.fileShare) &&
		(cost.Spare == 0 || b.spare.Load() <= share.spare*b.byteShare) {
		return true
	}
	b.Return(cost)
	return false
}

// Charge is for a cost that cannot be refused.
func (b *Budget) Charge(cost Cost) { b.add(cost, 1) }

// Return undoes a Take or a Charge.
func (b *Budget) Return(cost Cost) { b.add(cost, -1) }

func (b *Budget) add(cost Cost, sign int64) {
	addTo(&b.bytes, sign*cost.Bytes)
	addTo(&b.files, sign*cost.Files)
	addTo(&b.kernel, sign*cost.Kernel)
	addTo(&b.spare, sign*cost.Spare)
}

func addTo(sum *atomic.Int64, n int64) {
	if n != 0 {
		sum.Add(n)
	}
}

// Used is the sum of all that has not been returned.
func (b *Budget) Used() Cost {
	return Cost{Bytes: b.bytes.Load(), Files: b.files.Load(), Kernel: b.kernel.Load(), Spare: b.spare.Load()}
}

// Fullness is the larger of the shares of the bytes and of the files that are in use.
func (b *Budget) Fullness() float64 {
	used := b.Used()
	return max(float64(used.Bytes+used.Kernel)/float64(b.byteShare), float64(used.Files)/float64(b.fileShare)) / 16
}
