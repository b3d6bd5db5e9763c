package secure

import (
	"log/slog"
	"sync/atomic"
	"time"
)

// complaintInterval keeps a stranger from flooding the log.
const complaintInterval = 10 * time.Second

// Failures is the trace that failed handshakes leave: a count of all, and a line in the log for some.
type Failures struct {
	count        atomic.Uint64
	complainedAt atomic.Pointer[time.Time]
}

// Note records one.
func (f *Failures) Note(peer string, cause error) {
	count, last := f.count.Add(1), f.complainedAt.Load()
	if (last == nil || time.Since(*last) >= complaintInterval) && f.complainedAt.CompareAndSwap(last, new(time.Now())) {
		slog.Warn("a TLS handshake failed", "peer", peer, "error", cause, "failures", count)
	}
}

// Count is how many there have been.
func (f *Failures) Count() uint64 { return f.count.Load() }
