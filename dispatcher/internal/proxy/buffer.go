package proxy

import (
	"errors"
	"io"
	"sync"

	"github.com/serverfarm-operator/serverfarm/dispatcher/internal/budget"
)

type (
	smallBuffer [4 << 10]byte
	largeBuffer [32 << 10]byte
)

var (
	smallBuffers = sync.Pool{New: func() any { return new(smallBuffer) }}
	largeBuffers = sync.Pool{New: func() any { return new(largeBuffer) }}
	largeCost    = budget.Spare(int64(len(largeBuffer{})))
)

// copyBuffer is large while a body moves in large pieces and the budget has room, and small otherwise.
type copyBuffer struct {
	budget *budget.Budget
	sized  bool // the body's length is known, so it is no stream of small messages
	small  *smallBuffer
	large  *largeBuffer
}

// borrowBuffer takes the body's length, which is negative if it is unknown.
func borrowBuffer(from *budget.Budget, length int64) copyBuffer {
	b := copyBuffer{budget: from, sized: length >= 0}
	if length < 0 {
		b.grow(budget.Guess)
	} else if length > int64(len(smallBuffer{})) {
		b.grow(budget.Bulk)
	}
	return b
}

func (b *copyBuffer) bytes() []byte {
	if b.large != nil {
		return b.large[:]
	}
	if b.small == nil {
		b.small, _ = smallBuffers.Get().(*smallBuffer)
	}
	return b.small[:]
}

// fit prepares for a read like the last one, whose bytes must have been used.
func (b *copyBuffer) fit(read int) {
	switch {
	case b.sized:
	case read >= len(smallBuffer{})/2:
		b.grow(budget.Bulk)
	default:
		b.shrink()
	}
}

func (b *copyBuffer) grow(rank budget.Rank) {
	if b.large == nil && b.budget.Take(rank, largeCost) {
		b.large, _ = largeBuffers.Get().(*largeBuffer)
	}
}

func (b *copyBuffer) shrink() {
	if b.large != nil {
		largeBuffers.Put(b.large)
		b.budget.Return(largeCost)
		b.large = nil
	}
}

func (b *copyBuffer) release() {
	b.shrink()
	if b.small != nil {
		smallBuffers.Put(b.small)
	}
}

// copyBody is io.CopyBuffer, and releases the buffer.
func copyBody(to io.Writer, from io.Reader, buffer copyBuffer) (size int64, err error) {
	defer buffer.release()
	for {
		data := buffer.bytes()
		n, err := from.Read(data)
		if n > 0 {
			if _, err := to.Write(data[:n]); err != nil {
				return size, err
			}
		}
		if size += int64(n); errors.Is(err, io.EOF) {
			return size, nil
		} else if err != nil {
			return size, err
		}
		buffer.fit(n)
	}
}
