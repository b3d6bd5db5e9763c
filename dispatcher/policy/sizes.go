package policy

import (
	"math"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// maxKeys is how many URLs a table remembers, in about 4 MiB.
const maxKeys = 1 << 15

func newKeyTable[V any]() *simplelru.LRU[uint64, V] {
	table, _ := simplelru.NewLRU[uint64, V](maxKeys, nil) // fails only for a size below 1
	return table
}

// average is a plain mean of its first values, and then forgets exponentially.
type average struct {
	value, count float64
}

func (a *average) add(x, memory float64) {
	a.count = min(a.count+1, memory)
	a.value += (x - a.value) / a.count
}

// How many requests the averages remember: of one URL, and of all.
const (
	keyMemory     = 16
	trafficMemory = 4096
)

// sizeBook learns request sizes, in nanoseconds, from replies.
type sizeBook struct {
	byKey *simplelru.LRU[uint64, average]
	// miss is the mean absolute error of an estimate.
	mean, miss average
}

func newSizeBook() *sizeBook {
	return &sizeBook{byKey: newKeyTable[average](), mean: average{value: float64(time.Millisecond)}}
}

// estimate reports false if it had to fall back on the mean of all requests.
func (b *sizeBook) estimate(key uint64, stated time.Duration) (float64, bool) {
	if stated > 0 {
		return float64(stated), true
	}
	if learned, ok := b.byKey.Get(key); ok {
		return learned.value, true
	}
	return b.mean.value, false
}

func (b *sizeBook) learn(key uint64, size float64) {
	learned, _ := b.byKey.Peek(key)
	learned.add(size, keyMemory)
	b.byKey.Add(key, learned)
}

// score compares an estimate with the size that the request turned out to have.
func (b *sizeBook) score(estimate, size float64) {
	b.mean.add(size, trafficMemory)
	b.miss.add(math.Abs(size-estimate), trafficMemory)
}
