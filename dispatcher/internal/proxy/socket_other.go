//go:build !linux

package proxy

import "time"

// Only Linux tells and takes these. Elsewhere we suppose that the peer is there, and has everything.

func (socket) unacknowledged() int               { return 0 }
func (socket) unread() int                       { return 0 }
func (socket) hungUp() bool                      { return false }
func (socket) limitUnsent()                      {}
func (socket) limitUnacknowledged(time.Duration) {}
func (socket) bindLate()                         {}
func (socket) readable() bool                    { return false }
