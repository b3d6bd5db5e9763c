package proxy

import (
	"time"

	"golang.org/x/sys/unix"
)

// unacknowledged is how many of the bytes written the peer has not confirmed, or zero if that is unknown.
func (s socket) unacknowledged() (n int) {
	s.control(func(fd uintptr) { n, _ = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ) })
	return n
}

// unread is how many bytes have arrived and wait in the kernel, or zero if that is unknown.
func (s socket) unread() (n int) {
	s.control(func(fd uintptr) { n, _ = unix.IoctlGetInt(int(fd), unix.SIOCINQ) })
	return n
}

// hungUp says that the peer has closed the connection, even if what it sent before is still unread.
func (s socket) hungUp() bool { return s.has(unix.POLLRDHUP) }

// readable says, of a listener, that a connection waits to be accepted.
func (s socket) readable() bool { return s.has(unix.POLLIN) }

func (s socket) has(event int16) (found bool) {
	s.control(func(fd uintptr) {
		ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: event}}, 0)
		found = ready > 0
	})
	return found
}

func (s socket) limitUnsent() { s.set(unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, unsentBytes) }

// limitUnacknowledged breaks the connection if the peer takes no data for so long. Zero lifts the limit.
func (s socket) limitUnacknowledged(limit time.Duration) {
	s.set(unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(limit.Milliseconds()))
}

// bindLate leaves the choice of a port to connect, which can share one among peers and reuse one that has just closed.
func (s socket) bindLate() { s.set(unix.IPPROTO_IP, unix.IP_BIND_ADDRESS_NO_PORT, 1) }
