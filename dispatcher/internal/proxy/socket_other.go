//go:build !linux

package proxy

// unacknowledged is known only on Linux. Zero supposes that the peer has everything.
func (*socket) unacknowledged() int { return 0 }
